/** General numerical helpers: statistics of short lists, searching, rounding, and the limits of f32. */

/** Returns the sum of the values. */
export const total = (values: readonly number[]): number => values.reduce((sum, value) => sum + value, 0);
/** Returns the maximum of a list of any length, or -Infinity if it is empty. */
export const largest = (values: readonly number[]): number => values.reduce((a, b) => Math.max(a, b), -Infinity);
/** Returns the minimum of a list of any length, or Infinity if it is empty. */
export const smallest = (values: readonly number[]): number => values.reduce((a, b) => Math.min(a, b), Infinity);
/** Returns the arithmetic mean, or NaN for an empty list. */
export const average = (values: readonly number[]): number => total(values) / values.length;

/** Returns [0, 1, ..., length - 1]. A fractional length is rounded down. */
export function upTo(length: number): number[] {
  // `Array.from` takes ten times as long as this loop.
  const indices: number[] = [];
  for (let i = 0; i + 1 <= length; i++) indices.push(i);
  return indices;
}

/**
 * Returns the population standard deviation, which divides by n. The values are first shifted by the first value and
 * scaled to at most 1, so that their squares neither overflow nor underflow.
 */
export function standardDeviation(values: readonly number[]): number {
  const { length } = values;
  let shiftedSum = 0;
  let scale = 0;
  for (let i = 0; i < length; i++) {
    shiftedSum += values[i] - values[0];
    scale = Math.max(scale, Math.abs(values[i] - values[0]));
  }
  let sumOfSquares = 0;
  for (let i = 0; i < length; i++) sumOfSquares += ((values[i] - values[0] - shiftedSum / length) / scale) ** 2;
  return scale > 0 ? scale * Math.sqrt(sumOfSquares / length) : 0;
}

/** Returns the value below which `fraction` of the values lie, without interpolation. An empty list gives NaN. */
export function percentile(values: ArrayLike<number>, fraction: number): number {
  const sorted = new Float64Array(values).sort();
  return sorted[Math.min(values.length - 1, Math.floor(fraction * values.length))] ?? NaN;
}

/**
 * Finds by binary search the last index below `length` for which `predicate` is true, or 0 if there is none. The
 * predicate must be true for every index before that one.
 */
export function lastIndexWhere(length: number, predicate: (index: number) => boolean): number {
  let low = 0;
  let high = length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (predicate(middle)) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** Rounds a positive number up to 1, 2 or 5 times a power of ten. */
export function roundUpToNiceNumber(value: number): number {
  const exponent = Math.floor(Math.log10(value));
  const candidates = [1, 2, 5, 10].map((digit) => Number(`${digit}e${exponent}`));
  return candidates.find((candidate) => candidate >= value) ?? value;
}

/** Returns at most `maxCount` distinct integers from 1 to `last`, which are evenly spaced and end with `last`. */
export function evenlySpacedIntegers(last: number, maxCount: number): number[] {
  return [...new Set(upTo(maxCount).map((i) => Math.ceil(((i + 1) * last) / maxCount)))];
}

/** Limits `value` to the interval [min, max]. */
export const clamp = (value: number, min: number, max: number): number => Math.min(Math.max(value, min), max);

/** Returns the smallest multiple of `unit` that is at least `value`. */
export const roundUpToMultiple = (value: number, unit: number): number => unit * Math.ceil(value / unit);

/** Rounds `value` down to a power of two, and limits the result to [min, max]. */
export const powerOfTwoWithin = (value: number, min: number, max: number): number =>
  clamp(2 ** Math.floor(Math.log2(value)), min, max);

/** The machine epsilon of f32, which is the largest gap between neighbouring f32 numbers relative to their size. */
export const F32_SPACING = 2 ** -23;
/** A spread below this fraction of the value is close to the rounding of f64 itself, and counts as no spread. */
export const F64_NOISE = 1e-13;

/** f32 reaches about 1e±38. Seven orders of magnitude are left as room for the sums and products within a step. */
const MAX_F32_DECIMAL_EXPONENT = 31;

/**
 * Returns whether a value is too large or too close to zero to compute with safely in f32. Zero itself is safe. NaN
 * counts as outside.
 */
export const isOutsideF32 = (value: number): boolean =>
  value !== 0 && !(Math.abs(Math.log10(Math.abs(value))) < MAX_F32_DECIMAL_EXPONENT);

/** Returns the square root of the mean of the squares. */
export const rootMeanSquare = (values: readonly number[]): number => Math.sqrt(average(values.map((x) => x * x)));

/** Returns the scalar product of two vectors of the same length. */
export const dot = (a: readonly number[], b: readonly number[]): number => total(a.map((x, i) => x * b[i]));

/** Returns n! for a whole number n ≥ 0. */
export const factorial = (n: number): number => (n < 2 ? 1 : n * factorial(n - 1));
