// The bundled models that no case covers, against the references in their files.
import { expect, test } from 'vitest';
import { warningsOf } from '../../src/report/result-warnings.js';
import { compareWithClosedForms } from '../../src/report/closed-form-comparison.js';
import { onGpu } from '../support/gpu.js';
import { expectMeans } from '../support/known.js';
import { bundled } from '../support/models.js';
import { sized } from '../support/power.js';

const run = (name) => onGpu.simulate(bundled(name), { paths: sized({ quick: 4096, full: 65_536 }) });

test.each(
  Object.entries({
    decision: { correct: 0.8807971, wait: 0.7615942 },
    neuron: { spikes: 3.824922 },
    'local-volatility': { call: 9.672086, knockOut: 8.63031 },
    autocallable: { note: 94.87178 },
  }),
)('%s matches the reference values in its file', async (name, means) => {
  for (const value of Object.values(means)) expect(bundled(name).source).toContain(String(value));
  const result = await run(name);
  expectMeans(result, means);
  expect(warningsOf(result)).toEqual([]);
});

test.each([
  ['dosing', 2],
  ['gene-expression', 4],
  ['heat', 4],
])('%s follows its closed forms', async (name, curves) => {
  expect(compareWithClosedForms(await run(name)).map(({ verdict }) => verdict?.passed)).toEqual(new Array(curves).fill(true));
});
