/** Tests the correctly rounded division of `shaders/math.wgsl`, on a device whose own division is made inexact. */
import { expect, test, vi } from 'vitest';
import { device, wgslNumbers } from '../support/gpu.js';
import { ROUGH_DIVISIONS, withDivision } from '../support/rough-division.js';
import { range } from '../support/statistics.js';

/** Returns the k-th of a sequence of numbers that fills [0, 1) evenly. */
const evenly = (k, irrational) => (k * irrational) % 1;
const wideNumber = (k, irrational) => (-1) ** Math.floor(k * irrational) * 2 ** (120 * evenly(k, irrational) - 60);
const EXTREME_SIGNIFICANDS = [2 ** 23, 2 ** 23 + 1, 2 ** 23 + 2, 3 * 2 ** 22, 2 ** 24 - 2, 2 ** 24 - 1];

const PAIRS = [
  // These quotients are whole numbers, eighths, and whole numbers with up to 24 bits.
  ...range(100).flatMap((n) => range(100).map((k) => [(n - 50) * (k + 1), n % 2 ? k + 1 : -8 * (k + 1)])),
  ...range(1000).map((k) => [3 * (5_592_405 - k), 3]),
  ...range(20_000).map((k) => [wideNumber(k, Math.SQRT2), wideNumber(k, Math.PI)]),
  ...EXTREME_SIGNIFICANDS.flatMap((a) => EXTREME_SIGNIFICANDS.map((b) => [a, b])),
  // These quotients lie very near the middle between two numbers of f32.
  ...range(1000).map((k) => [2 ** 24 - 2 - k, 2 ** 24 - 1]),
  [2 ** -100, 2 ** 26],
  [1.5 * 2 ** 100, 2 ** -27],
].map((pair) => pair.map(Math.fround));

test.each(Object.keys(ROUGH_DIVISIONS))('it is correctly rounded although a/b is %s', async (name) => {
  const compile = device.compile.bind(device);
  const spy = vi
    .spyOn(device, 'compile')
    .mockImplementation((kernel) => compile({ ...kernel, wgsl: withDivision(name)(kernel.wgsl) }));
  const results = await wgslNumbers(PAIRS, 'let v0 = x[0] / x[1];', ['v0', 'portable_div(x[0], x[1])']);
  spy.mockRestore();
  // f64 has more than twice the digits of f32, so rounding a quotient twice gives the same as rounding it once.
  const wrongPairs = (column) => PAIRS.filter(([a, b], i) => results[i][column] !== Math.fround(a / b));
  expect(wrongPairs(0).length).toBeGreaterThan(1000);
  expect(wrongPairs(1)).toEqual([]);
});

test('it leaves zeros, overflow and underflow to the device', async () => {
  const pairs = [
    [0, 3],
    [3, 0],
    [1e30, -1e-30],
    [1e-30, 1e30],
  ];
  const results = await wgslNumbers(pairs, '', ['portable_div(x[0], x[1])']);
  expect(results.flat()).toEqual([0, Infinity, -Infinity, 0]);
});
