// Tests that no two columns of a file share a heading, whatever names the model uses.
import { tableFromIPC } from 'apache-arrow';
import { expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { createLibrary } from '../../src/hosts/library.js';
import { encodeArrow } from '../../src/report/arrow.js';
import { encodeCsv } from '../../src/report/csv.js';
import { formatResult } from '../../src/report/format.js';
import { sde } from '../support/models.js';

const library = createLibrary({ cpu: cpuBackend('CPU'), device: async () => 'This test has no adapter.' });
const OPTIONS = { paths: 16, method: 'euler', step: 1, backend: 'cpu' } as const;
const MODEL = sde({ X: 0 }, 'dX = k*dt + dW', {
  parameters: { k: 1, value: 1, residual: 1 },
  observe: { time: 'value*X', index: 'residual*X', X: 'X' },
});

const headerOf = async (result) => (await formatResult(result, 'csv')).split('\n')[0];

async function collect(pieces) {
  const all = [];
  for await (const piece of pieces) all.push(Buffer.from(piece));
  return Buffer.concat(all);
}

test('observables of paths', async () => {
  const expected = 'index,time,observe.time,observe.index,X';
  expect(await headerOf(await library.simulatePaths(MODEL, [0], OPTIONS))).toBe(expected);
  const blocks = () => library.streamPaths(MODEL, [0], OPTIONS);
  expect(String(await collect(encodeCsv(blocks()))).split('\n')[0]).toBe(expected);
  const { schema } = tableFromIPC(await collect(encodeArrow(blocks())));
  expect(schema.fields.map(({ name }) => name).join()).toBe(expected);
});

test('parameters of a sweep', async () => {
  const result = await library.sweep(MODEL, { k: [1, 2], value: [1, 2] }, OPTIONS);
  expect(await headerOf(result)).toMatch(/^k,parameters\.value,time,observable,statistic,of,value,/);
});

test("parameters of a fit's data", async () => {
  const data = [1, 2].map((residual) => ({ time: 1, observable: 'index', value: residual, set: { residual } }));
  const result = await library.fit(MODEL, { ...OPTIONS, sampling: 'random', data, free: 'k' });
  expect(await headerOf(result)).toMatch(/,statistic,parameters\.residual,value,.*,residual$/);
});
