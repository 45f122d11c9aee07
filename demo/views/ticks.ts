import { roundUpToNiceNumber, upTo } from '../../src/util/numbers.js';

/** Two to five multiples of 1, 2 or 5 times a power of ten, from `low` to `high`. */
export function roundTicks(low: number, high: number): number[] {
  const [few, more] = [4, 6].map((gaps) => {
    const gap = roundUpToNiceNumber((high - low) / gaps);
    const first = Math.ceil(low / gap - 1e-9);
    return upTo(Math.floor(high / gap + 1e-9) - first + 1).map((i) => Number(((first + i) * gap).toPrecision(12)) + 0);
  });
  return few.length > 1 ? few : more;
}
