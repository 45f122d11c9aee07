/** Small statistics of lists of numbers. */

export const total = (values: readonly number[]): number => values.reduce((sum, value) => sum + value, 0);
export const largest = (values: readonly number[]): number => values.reduce((a, b) => Math.max(a, b), -Infinity);
export const smallest = (values: readonly number[]): number => values.reduce((a, b) => Math.min(a, b), Infinity);
export const average = (values: readonly number[]): number => total(values) / values.length;

export function upTo(length: number): number[] {
  // `Array.from` takes ten times as long.
  const indices: number[] = [];
  for (let i = 0; i + 1 <= length; i++) indices.push(i);
  return indices;
}

export function standardDeviation(values: readonly number[]): number {
  const { length } = values;
  let [sum, size, squares] = [0, 0, 0];
  for (let i = 0; i < length; i++) {
    sum += values[i] - values[0];
    size = Math.max(size, Math.abs(values[i] - values[0]));
  }
  for (let i = 0; i < length; i++) squares += ((values[i] - values[0] - sum / length) / size) ** 2;
  return size > 0 ? size * Math.sqrt(squares / length) : 0;
}

/** NaN for an empty list. */
export function percentile(values: ArrayLike<number>, share: number): number {
  return new Float64Array(values).sort()[Math.min(values.length - 1, Math.floor(share * values.length))] ?? NaN;
}

/** By bisection: the last index below `length` that `holds`, or 0. It must hold for all those before it too. */
export function lastIndexWhere(length: number, holds: (index: number) => boolean): number {
  let [low, high] = [0, length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (holds(middle)) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The least of 1, 2 or 5 times a power of ten that is not below `value`. */
export function roundUpToNiceNumber(value: number): number {
  const exponent = Math.floor(Math.log10(value));
  return [1, 2, 5, 10].map((digit) => Number(`${digit}e${exponent}`)).find((round) => round >= value) ?? value;
}

/** At most `most` whole numbers from 1 to `last`, evenly spread and ending with `last`. */
export function evenlySpacedIntegers(last: number, most: number): number[] {
  return [...new Set(upTo(most).map((i) => Math.ceil(((i + 1) * last) / most)))];
}

export const clamp = (value: number, least: number, most: number): number => Math.min(Math.max(value, least), most);
export const roundUpToMultiple = (value: number, unit: number): number => unit * Math.ceil(value / unit);
export const powerOfTwoWithin = (value: number, least: number, most: number): number =>
  clamp(2 ** Math.floor(Math.log2(value)), least, most);

/** The spacing of f32 numbers, relative to their size, at its widest. */
export const F32_SPACING = 2 ** -23;
/** f32 ends near 1e38, and a step's sums and products need room above their operands. */
export const isOutsideF32 = (value: number): boolean => value !== 0 && !(Math.abs(Math.log10(Math.abs(value))) < 31);
