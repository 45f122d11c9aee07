// Tests reading a result back from its JSON, as `sdegpu report` does.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { InputError } from '../../src/util/errors.js';
import { formatJson } from '../../src/report/format.js';
import { readStored } from '../../src/stored/read-result.js';
import { decay, decayWithUnsafeNames, QUICK, simulate, simulatePaths, sweep } from './support.js';

const result = await simulate(decay(), { ...QUICK, quantiles: [0.1], sensitivity: ['k'] });
/** Returns the JSON of a copy of `result` that `change` has modified. */
const modifiedJson = (change) => {
  const copy = structuredClone(result);
  change(copy);
  return formatJson(copy);
};

test('every kind of result is read back unchanged, including NaN and unusual names', async () => {
  const others = [
    await simulate(decayWithUnsafeNames(), { ...QUICK, paths: 1 }),
    await sweep(decay(), { k: [1, 2] }, QUICK),
    await simulatePaths(decay(), [4], QUICK),
  ];
  for (const original of [result, ...others]) expect(readStored(formatJson(original), 'a.json')).toEqual(original);
});

test('a byte-order mark, UTF-16 and CRLF change nothing', () => {
  const text = `\ufeff${formatJson(result).replaceAll('\n', '\r\n')}`;
  for (const encoding of ['utf8', 'utf16le']) expect(readStored(Buffer.from(text, encoding), 'a.json')).toEqual(result);
});

test.each([
  [/a.json is not valid JSON/, formatJson(result).slice(0, 500)],
  [/a.json is not valid JSON/, ''],
  [/a.json is not a result/, '[1]'],
  [/a.json has format 2.*Upgrade/, modifiedJson((copy) => (copy.format = 2))],
  [
    /a.json is damaged at "observables.X.mean": expected 5 numbers/,
    modifiedJson((copy) => copy.observables.X.mean.pop()),
  ],
  [
    /"observables.X.quantiles.0.1.shortfall"/,
    modifiedJson((copy) => delete copy.observables.X.quantiles[0.1].shortfall),
  ],
  [/"times": expected increasing/, modifiedJson((copy) => copy.times.reverse())],
  [/"seed"/, modifiedJson((copy) => (copy.seed = '1'))],
  [/"observables"/, modifiedJson((copy) => (copy.observables = {}))],
  [/"sweep"/, '{"format": 1, "sweep": []}'],
  [
    /"sweep.1"/,
    `{"format": 1, "sweep": [${formatJson(result)}, ${modifiedJson((copy) => delete copy.observables.X.quantiles)}]}`,
  ],
])('an invalid file is rejected with %s', (message, text) => {
  expect(() => readStored(text, 'a.json')).toThrow(message);
  expect(() => readStored(text, 'a.json')).toThrow(InputError);
});

test('run and report both warn about a wrong closed form, and report needs only the stored result', () => {
  const cwd = mkdtempSync(join(tmpdir(), 'sdegpu-report-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const sdegpu = (line) =>
    spawnSync(process.execPath, [resolve('dist/cli.js'), ...line.split(' ')], { cwd, encoding: 'utf8' });
  writeFileSync(join(cwd, 'm.yaml'), decay({ exact: { X: { variance: 's^2*t' } } }).source);
  const warned = {
    status: 0,
    stderr: expect.stringMatching(/^warning: The variance of X is .* below its closed form/m),
  };
  expect(sdegpu('run m.yaml --paths 1000 --step 0.1 --backend cpu --out r.json')).toMatchObject(warned);
  rmSync(join(cwd, 'm.yaml'));
  expect(sdegpu('report r.json --out r.html')).toMatchObject(warned);
  expect(readFileSync(join(cwd, 'r.html'), 'utf8')).toContain('Sample paths of X');
  expect(sdegpu('report r.html')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('r.html is not valid JSON'),
  });
  expect(sdegpu('report r.json --format html --out r.json').status).toBe(2);
});
