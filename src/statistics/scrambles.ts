/** Standard errors from the scatter of independent scrambles. */
import { SCRAMBLES } from '../noise/sobol-points.js';
import { standardDeviation, total, upTo } from '../util/numbers.js';
import { binEdges, BINS, WIDE_BINS_PER_SIGN, wideBinOf } from './bins.js';
import { perScrambleKey } from './reduction.js';
import type { Sums } from './sums.js';

/** For each scramble, the mean of the terms at `places` of a reduction, each times its weight. */
export function scrambleMeans(
  { terms, paths }: Sums,
  key: string,
  ...places: readonly (readonly [at: number, weight: number])[]
): number[] {
  const apart = terms[perScrambleKey(key)];
  const size = apart.length / SCRAMBLES;
  return upTo(SCRAMBLES).map((s) => (SCRAMBLES * total(places.map(([at, by]) => by * apart[s * size + at]))) / paths);
}

/** Of the mean of independent values. */
export const standardError = (values: readonly number[]): number =>
  standardDeviation(values) / Math.sqrt(values.length - 1);

/** A gain in variance that was seen with few paths is not trusted to grow more than this. */
const MOST_GROWTH = 8;

/** The gain over independent paths to expect with `paths`. It is 1 with one point a scramble, and grows as a power. */
export function extrapolateVarianceGain(paths: number, seen: number, seenWith: number): number {
  if (!(seen > 1 && seen < Infinity) || seenWith < 8 * SCRAMBLES) return 1;
  return Math.min(seen ** (Math.log(paths / SCRAMBLES) / Math.log(seenWith / SCRAMBLES)), MOST_GROWTH * seen);
}

const WIDE_BINS = upTo(2 * WIDE_BINS_PER_SIGN + 1);
/** The middle of each wide bin, or of the part of an outermost one that is like the others. */
const WIDE_MIDDLES = WIDE_BINS.map((wide) => {
  const own = upTo(BINS).filter((bin) => wideBinOf(bin) === wide);
  const bins = wide === 0 ? own.slice(-8) : wide === 2 * WIDE_BINS_PER_SIGN ? own.slice(0, 8) : own;
  return (binEdges(bins[0])[0] + binEdges(bins[bins.length - 1])[1]) / 2;
});

/** The variance of the mean of a function of the wide bin, relative to that with independent paths; NaN if it has none. */
function relativeVariance(counts: Float64Array, valueOf: (wide: number) => number): number {
  const sums = upTo(SCRAMBLES).map(() => 0);
  let [paths, square] = [0, 0];
  for (const wide of WIDE_BINS) {
    const value = valueOf(wide);
    for (let s = 0; s < SCRAMBLES; s++) {
      const count = counts[wide * SCRAMBLES + s];
      [paths, square, sums[s]] = [paths + count, square + count * value * value, sums[s] + count * value];
    }
  }
  return (SCRAMBLES * standardError(sums)) ** 2 / (square - total(sums) ** 2 / paths);
}

/** The same for the share below a quantile, from the wide bin's edges, and for the excess beyond it on one `side`. */
export function scrambledTailVarianceRatios(
  counts: Float64Array,
  bin: number,
  quantile: number,
  side: number,
): [number, number] {
  const own = wideBinOf(bin);
  const atEdges = [own - 1, own].map((last) => relativeVariance(counts, (wide) => Number(wide <= last)));
  const known = atEdges.filter(Number.isFinite);
  const below = known.length ? total(known) / known.length : 1;
  const excess = relativeVariance(counts, (wide) => Math.max(side * (WIDE_MIDDLES[wide] - quantile), 0));
  return [below, Number.isFinite(excess) ? excess : below];
}
