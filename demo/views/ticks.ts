/** Chooses the tick marks for the axes of the demo's density surface. */
import { roundUpToNiceNumber, upTo } from '../../src/util/numbers.js';

/** An end of the range that misses a tick by less than this fraction of the spacing is taken to include that tick. */
const ROUNDING_TOLERANCE = 1e-9;

/** Returns the multiples of a round spacing between `low` and `high`, with at most `maxIntervals` between them. */
function ticksWithAtMost(maxIntervals: number, low: number, high: number): number[] {
  const spacing = roundUpToNiceNumber((high - low) / maxIntervals);
  const first = Math.ceil(low / spacing - ROUNDING_TOLERANCE);
  const last = Math.floor(high / spacing + ROUNDING_TOLERANCE);
  // Rounding to 12 digits removes the rounding error of the product, and adding 0 turns -0 into 0.
  return upTo(last - first + 1).map((i) => Number(((first + i) * spacing).toPrecision(12)) + 0);
}

/** Returns two to five evenly spaced ticks from `low` to `high`. The spacing is 1, 2 or 5 times a power of ten. */
export function roundTicks(low: number, high: number): number[] {
  const ticks = ticksWithAtMost(4, low, high);
  return ticks.length > 1 ? ticks : ticksWithAtMost(6, low, high);
}
