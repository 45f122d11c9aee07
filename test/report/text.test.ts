// Tests the text formats: numbers, terminal tables and plots, and CSV.
import { expect, test } from 'vitest';
import { formatBias, formatWithError } from '../../src/report/number-format.js';
import { formatResult } from '../../src/report/format.js';
import { terminalPlot } from '../../src/report/terminal-plot.js';
import { downsample } from '../../src/report/downsample.js';
import { decay, decayWithUnsafeNames, QUICK, simulate, simulatePaths, sweep } from './support.js';

const parseCsv = (csv) =>
  csv
    .trimEnd()
    .split('\n')
    .map((line) => line.split(','));

test.each([
  [10.45678, 0.0123, ['10.457', '0.012']],
  [-0.00004, 0.02, ['0.000', '0.020']],
  [444561, 2345, ['444600', '2300']],
  [1.23456e-8, 2e-11, ['1.2346e-8', '2.0e-11']],
  [0.5, 0, ['0.5', '0']],
])('%d ± %d has the digits that its error justifies', (value, error, text) =>
  expect(formatWithError(value, error)).toEqual(text),
);

test('a bias is shown as a value, as an upper bound, or as missing', () => {
  expect([formatBias(0.03, 0.001), formatBias(-0.001, 0.002), formatBias(null, null)]).toEqual([
    '+0.03',
    '<0.005',
    '-',
  ]);
});

test('an uncertain bias of many standard errors is shown with its error, and not as a bound', () => {
  expect([formatBias(-0.5, 0.6, 0.004), formatBias(-0.5, 0.6, 0.4)]).toEqual(['-0.5±0.6', '<1.7']);
});

test('a table has the exact value, the deviation in standard errors, and a plot', async () => {
  const result = await simulate(decay(), QUICK);
  const { mean, meanError } = result.observables.X;
  const text = await formatResult(result);
  const cells = text
    .split('\n')
    .find((line) => /^ +1 .*±/.test(line))
    .trim()
    .split(/ +/);
  expect(cells[5]).toBe('0.13534');
  expect(Number(cells[6])).toBeCloseTo((mean[4] - Math.exp(-2)) / meanError[4], 1);
  expect(text).toMatch(/┤.*[\u2801-\u28ff]/);
});

test('a long table shows only some outputs, including the last', async () => {
  const text = await formatResult(await simulate(decay(), { ...QUICK, paths: 10, every: 0.001 }));
  expect(text).toContain('These are 11 of 1,001 outputs');
  expect(text).toMatch(/^ +1 .*±/m);
});

test('CSV has every output in full precision', async () => {
  const result = await simulate(decay(), { ...QUICK, quantiles: [0.1], sensitivity: ['k'] });
  const rows = parseCsv(await formatResult(result, 'csv'));
  const { X } = result.observables;
  expect(rows).toHaveLength(1 + 5 * 5);
  expect(rows[5]).toEqual(
    [1, 'X', 'mean', '', X.mean[4], X.meanError[4], X.meanBias[4], X.meanBiasError[4], X.exactMean[4]].map(String),
  );
  expect(rows.at(-1).slice(2, 5)).toEqual(['shortfall', '0.1', String(X.quantiles[0.1].shortfall[4])]);
});

test('the rows of a sweep start with its parameter, and those of paths with their index', async () => {
  const swept = await sweep(decay(), { k: [1, 3] }, QUICK);
  expect(parseCsv(await formatResult(swept, 'csv')).map(([k]) => k)).toEqual(['k', ...'11111111113333333333']);
  expect(await formatResult(swept)).toMatch(/1 +final mean against k +3/);
  const paths = await simulatePaths(decay(), [7], QUICK);
  expect(parseCsv(await formatResult(paths, 'csv'))[5]).toEqual([
    '7',
    '1',
    String(paths.trajectories[0].observables.X[4]),
  ]);
  expect(await formatResult(paths)).toContain('path 7');
});

test('names are escaped in CSV and in the terminal', async () => {
  const result = await simulate(decayWithUnsafeNames(), QUICK);
  const csv = await formatResult(result, 'csv');
  for (const cell of [",'=1+1,", ',"a,""b""",', ',__proto__,']) expect(csv).toContain(cell);
  // A model cannot have such a name, but a stored result can.
  const stored = { ...result, model: '\u001b[2J', observables: { '\u001b[31m': result.observables['=1+1'] } };
  for (const format of ['table', 'csv']) expect(await formatResult(stored, format)).not.toContain('\u001b');
  expect(await formatResult(result)).toContain('\n__proto__\n');
});

test('a terminal plot draws a rising line from the bottom left to the top right', () => {
  const lines = terminalPlot([{ x: [0, 1], y: [1000, 1000.5] }], 'y').split('\n');
  expect(lines[0]).toMatch(/^ +1000.5 ┤ {45,}\S+$/);
  expect(lines[5]).toMatch(/^ +1000 ┤\S+$/);
  expect(terminalPlot([{ x: [0, 1, 2], y: [3, 3, NaN] }], 'y')).toMatch(/3 ┤\S{30,31}$/m);
  expect(terminalPlot([{ x: [0], y: [1] }], 'y')).toBeUndefined();
});

test('downsampling keeps the ends and every spike', () => {
  const values = Array.from({ length: 100_000 }, (_, i) => (i === 31_415 ? 9 : i === 77_777 ? -9 : Math.sin(i)));
  expect(downsample([values]).length).toBeLessThan(250);
  expect(downsample([values])).toEqual(expect.arrayContaining([0, 31_415, 77_777, 99_999]));
});
