// Tests the parsing of flag values: numbers, sweeps and path indices.
import { expect, test } from 'vitest';
import { parseIndices, parseNumber, parseSweepAxis } from '../../src/cli/flags.js';

test.each([
  ['1e7', 1e7],
  ['1_000_000', 1e6],
  ['−0.5', -0.5],
  ['1/12', 1 / 12],
  ['2^-3', 0.125],
  ['-2^2', -4],
  ['1/2^3', 0.125],
])('%s has the same value as it has in a model', (text, value) => expect(parseNumber(text)).toBe(value));

test.each(['', 'ten', '0x10', '1e', '1,5', 'Infinity', '1/', '1/2/3'])('"%s" is rejected as not a number', (text) => {
  expect(() => parseNumber(text)).toThrow(/number/);
});

test.each([
  ['K=80:120:20', [80, 100, 120]],
  ['K=0:0.3:0.1', [0, 0.1, 0.2, 0.3]],
  ['K=0.3:-0.3:-0.3', [0.3, 0, -0.3]],
  ['K=-0.3:0.1:0.1', [-0.3, -0.2, -0.1, 0, 0.1]],
  ['K=0.3:-0.1:-0.1', [0.3, 0.2, 0.1, 0, -0.1]],
  ['K=0:1:0.4', [0, 0.4, 0.8, 1]],
  ['K=5:5:1', [5]],
  ['K=80, 95', [80, 95]],
])('the sweep %s includes both ends and has no rounding noise', (text, K) =>
  expect(parseSweepAxis(text)).toEqual({ K }),
);

test.each(['K', 'K=', 'K=1:2', 'K=2:1:1', 'K=1:2:0', 'K=1:2:1:1', 'K=0:1:1e-9'])('the sweep %s is rejected', (text) => {
  expect(() => parseSweepAxis(text)).toThrow();
});

test.each([
  ['0,7,1e7', '0+1 7+1 10000000+1'],
  ['3-5,1', '3+3 1+1'],
  ['3–5', '3+3'],
  ['3 - 5', '3+3'],
  ['0:99999', '0+100000'],
])('the indices %s are read as the ranges %s (first+count)', (text, expected) => {
  const ranges = parseIndices(text).map(({ first, count }) => `${first}+${count}`);
  expect(ranges.join(' ')).toBe(expected);
});

test.each(['5-3', '1-2-9', '0-2.5', '0:', '0:1e17', '1,,2'])('the indices %s are rejected', (text) => {
  expect(() => parseIndices(text)).toThrow();
});

test.each(['2027-03-19', '19/03/2027', '03/2027'])('the date %s is not read as a number', (text) => {
  expect(() => parseNumber(text)).toThrow(/calendar date/);
});
