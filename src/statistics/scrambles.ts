/**
 * Standard errors for Sobol points. Paths that use Sobol points are not independent, so the usual formulas do not hold.
 * The paths are instead divided among independent randomisations (scrambles) of the points, and errors are estimated
 * from the scatter between the scrambles' results.
 */
import { SCRAMBLES } from '../noise/sobol-points.js';
import { standardDeviation, total, upTo } from '../util/numbers.js';
import { binEdges, BINS, WIDE_BINS_PER_SIGN, WIDE_SHIFT, wideBinOf } from './bins.js';
import { perScrambleKey } from './reduction.js';
import type { Sums } from './sums.js';

/**
 * Returns, for each scramble, the mean over its paths of a linear combination of terms. Each term is given by its index
 * among the sums under `key`, and by its weight.
 */
export function scrambleMeans(
  { terms, paths }: Sums,
  key: string,
  ...combination: readonly (readonly [index: number, weight: number])[]
): number[] {
  const perScramble = terms[perScrambleKey(key)];
  const stride = perScramble.length / SCRAMBLES;
  return upTo(SCRAMBLES).map((scramble) => {
    const sum = total(combination.map(([index, weight]) => weight * perScramble[scramble * stride + index]));
    return (SCRAMBLES * sum) / paths;
  });
}

/** Returns the standard error of the mean of independent values. */
export const standardError = (values: readonly number[]): number =>
  standardDeviation(values) / Math.sqrt(values.length - 1);

/** The relative standard error of a variance that is estimated from the scatter of the scrambles' normal means. */
export const SCRAMBLED_VARIANCE_ERROR = Math.sqrt(2 / SCRAMBLES);

/** A measured variance gain is extrapolated by at most this factor. It is a heuristic guard against overconfidence. */
const MAX_GAIN_GROWTH = 8;
/** A variance gain that was measured with fewer points in each scramble is ignored. This is a heuristic. */
const MIN_POINTS_PER_SCRAMBLE = 8;

/**
 * Predicts the variance gain of Sobol points with `paths` paths, from a gain that was measured with `measuredPaths`.
 * The gain is the variance of a mean of independent paths divided by that of Sobol points. It is 1 with one point in
 * each scramble, and is assumed to grow as a power of the number of points.
 */
export function extrapolateVarianceGain(paths: number, measuredGain: number, measuredPaths: number): number {
  const isUsable = measuredGain > 1 && measuredGain < Infinity;
  if (!isUsable || measuredPaths < MIN_POINTS_PER_SCRAMBLE * SCRAMBLES) return 1;
  const exponent = Math.log(paths / SCRAMBLES) / Math.log(measuredPaths / SCRAMBLES);
  return Math.min(measuredGain ** exponent, MAX_GAIN_GROWTH * measuredGain);
}

/** The errors of quantiles use a coarse histogram for each scramble, whose wide bins join ordinary ones (`bins.ts`). */
const WIDE_BINS = upTo(2 * WIDE_BINS_PER_SIGN + 1);
const BINS_PER_WIDE_BIN = 2 ** WIDE_SHIFT;

/** The midpoint of each wide bin. The two outermost are unbounded, so only their innermost ordinary bins count. */
const WIDE_MIDPOINTS = WIDE_BINS.map((wideBin) => {
  let bins = upTo(BINS).filter((bin) => wideBinOf(bin) === wideBin);
  if (wideBin === 0) bins = bins.slice(-BINS_PER_WIDE_BIN);
  if (wideBin === WIDE_BINS.length - 1) bins = bins.slice(0, BINS_PER_WIDE_BIN);
  return (binEdges(bins[0])[0] + binEdges(bins[bins.length - 1])[1]) / 2;
});

/**
 * Returns the variance of the mean of `valueOf(wide bin)` over the paths, divided by the variance that independent
 * paths would give. The ratio is not finite if the function is the same on all paths.
 */
function varianceRatio(counts: Float64Array, valueOf: (wideBin: number) => number): number {
  const scrambleSums = upTo(SCRAMBLES).map(() => 0);
  let paths = 0;
  let sumOfSquares = 0;
  for (const wideBin of WIDE_BINS) {
    const value = valueOf(wideBin);
    for (let scramble = 0; scramble < SCRAMBLES; scramble++) {
      const count = counts[wideBin * SCRAMBLES + scramble];
      paths += count;
      sumOfSquares += count * value * value;
      scrambleSums[scramble] += count * value;
    }
  }
  return (SCRAMBLES * standardError(scrambleSums)) ** 2 / (sumOfSquares - total(scrambleSums) ** 2 / paths);
}

/**
 * Returns two variance ratios of Sobol points to independent paths. The first is for the fraction of paths below a
 * quantile, averaged over the two edges of the quantile's wide bin. The second is for the mean excess beyond the
 * quantile, in the lower tail (`side` = -1) or the upper tail (`side` = 1).
 *
 * `counts` is indexed by wide bin and then by scramble, and `bin` is the ordinary bin that contains `quantile`.
 */
export function scrambledTailVarianceRatios(
  counts: Float64Array,
  bin: number,
  quantile: number,
  side: number,
): [fractionBelow: number, excess: number] {
  const quantileBin = wideBinOf(bin);
  const edgeRatios = [quantileBin - 1, quantileBin]
    .map((lastBin) => varianceRatio(counts, (wideBin) => Number(wideBin <= lastBin)))
    .filter(Number.isFinite);
  const fractionBelow = edgeRatios.length ? total(edgeRatios) / edgeRatios.length : 1;
  const excess = varianceRatio(counts, (wideBin) => Math.max(side * (WIDE_MIDPOINTS[wideBin] - quantile), 0));
  return [fractionBelow, Number.isFinite(excess) ? excess : fractionBelow];
}
