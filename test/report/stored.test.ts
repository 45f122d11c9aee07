import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { InputError } from '../../src/util/errors.js';
import { formatJson } from '../../src/report/format.js';
import { readStored } from '../../src/stored/read-result.js';
import { decay, oddlyNamed, QUICK, simulate, simulatePaths, sweep } from './support.js';

const result = await simulate(decay(), { ...QUICK, quantiles: [0.1], sensitivity: ['k'] });
const changed = (change) => {
  const copy = structuredClone(result);
  change(copy);
  return formatJson(copy);
};

test('every kind of result reads back as it was, NaN and odd names included', async () => {
  const others = [
    await simulate(oddlyNamed(), { ...QUICK, paths: 1 }),
    await sweep(decay(), { k: [1, 2] }, QUICK),
    await simulatePaths(decay(), [4], QUICK),
  ];
  for (const own of [result, ...others]) expect(readStored(formatJson(own), 'a.json')).toEqual(own);
});

test('a byte-order mark, UTF-16 and CRLF change nothing', () => {
  const text = `\ufeff${formatJson(result).replaceAll('\n', '\r\n')}`;
  for (const encoding of ['utf8', 'utf16le']) expect(readStored(Buffer.from(text, encoding), 'a.json')).toEqual(result);
});

test.each([
  [/a.json is not valid JSON/, formatJson(result).slice(0, 500)],
  [/a.json is not valid JSON/, ''],
  [/a.json is not a result/, '[1]'],
  [/a.json has format 2.*Upgrade/, changed((own) => (own.format = 2))],
  [/a.json is damaged at "observables.X.mean": expected 5 numbers/, changed((own) => own.observables.X.mean.pop())],
  [/"observables.X.quantiles.0.1.shortfall"/, changed((own) => delete own.observables.X.quantiles[0.1].shortfall)],
  [/"times": expected increasing/, changed((own) => own.times.reverse())],
  [/"seed"/, changed((own) => (own.seed = '1'))],
  [/"observables"/, changed((own) => (own.observables = {}))],
  [/"sweep"/, '{"format": 1, "sweep": []}'],
  [
    /"sweep.1"/,
    `{"format": 1, "sweep": [${formatJson(result)}, ${changed((own) => delete own.observables.X.quantiles)}]}`,
  ],
])('refuses with %s', (message, text) => {
  expect(() => readStored(text, 'a.json')).toThrow(message);
  expect(() => readStored(text, 'a.json')).toThrow(InputError);
});

test('run warns of a wrong closed form, and report draws its result later', () => {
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
