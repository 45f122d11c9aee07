/**
 * Estimates quantiles and expected shortfalls, with standard errors, from the histogram of one observable at one output
 * time. All values here are standardised, as (value - shift) / unit. Within a bin, the values are assumed to be spread
 * uniformly.
 */
import { lastIndexWhere, upTo } from '../util/numbers.js';
import { binEdges, BINS } from './bins.js';
import { scrambledTailVarianceRatios } from './scrambles.js';

/** A quantile and its expected shortfall, each with its standard error. */
export interface Quantile {
  readonly value: number;
  readonly error: number;
  /** The mean of the values below the quantile for a probability up to 0.5, and of those above it otherwise. */
  readonly shortfall: number;
  readonly shortfallError: number;
}

/** The position of a quantile in the histogram. */
interface Position {
  readonly bin: number;
  /** The fraction of the bin's values that are below the quantile. */
  readonly fraction: number;
}

/** The low and high edge of each bin. The two unbounded bins are taken to end at twice their inner edge. */
const EDGES = upTo(BINS).map((bin) => {
  const [low, high] = binEdges(bin);
  return [Number.isFinite(low) ? low : 2 * high, Number.isFinite(high) ? high : 2 * low];
});

/** A small positive rank, which makes the probability 0 select the first bin that is not empty. */
const MIN_RANK = 1e-9;

/** The empirical distribution of one observable at one output time. */
export class Histogram {
  /** The number of values below each bin. The extra last element is the total. */
  private readonly countBelow = new Float64Array(BINS + 1);

  /**
   * The first `BINS` elements of `bins` count all the values. If the paths are not independent, a second row follows.
   * With Sobol points it holds the counts of each scramble (independent randomisation) in wider bins. With mirrored
   * (antithetic) pairs it counts the larger value of each pair.
   */
  constructor(
    private readonly bins: Float64Array,
    private readonly isScrambled = false,
  ) {
    for (let bin = 0; bin < BINS; bin++) this.countBelow[bin + 1] = this.countBelow[bin] + bins[bin];
  }

  /** Returns the p-quantile. */
  valueAt(p: number): number {
    const { bin, fraction } = this.locate(p);
    return EDGES[bin][0] + fraction * (EDGES[bin][1] - EDGES[bin][0]);
  }

  /** Returns the fraction of the values that are at most `x`. */
  fractionUpTo(x: number): number {
    const bin = EDGES.findIndex(([, high]) => high > x);
    if (bin < 0) return 1;
    const [low, high] = EDGES[bin];
    const fractionOfBin = Math.max((x - low) / (high - low) || 0, 0);
    return (this.countBelow[bin] + this.bins[bin] * fractionOfBin) / this.count;
  }

  /** Returns the p-quantile and its expected shortfall. Their errors include both sampling and binning. */
  quantile(p: number): Quantile {
    const position = this.locate(p);
    const value = this.valueAt(p);
    const side = p <= 0.5 ? -1 : 1;
    const [quantileRatio, tailRatio] = this.varianceRatios(position, p, value, side);
    const binningError = this.binningError(position.bin);

    // The shortfall is the quantile plus E[excess] / (probability of the tail), where the excess is 0 outside the tail.
    const tailProbability = Math.min(p, 1 - p);
    const excess = this.excessMoments(position, value, side);
    const excessVariance = Math.max(excess.meanSquare - excess.mean ** 2, 0);
    const tailError = Math.sqrt((tailRatio * excessVariance) / this.count) / tailProbability;
    return {
      value,
      error: Math.hypot(this.samplingError(p, quantileRatio), binningError),
      shortfall: value + excess.mean / tailProbability,
      shortfallError: Math.hypot(tailError, binningError),
    };
  }

  /** Returns true if the p-quantile lies in one of the two unbounded bins, where the histogram cannot resolve it. */
  isOutOfRange(p: number): boolean {
    const { bin } = this.locate(p);
    return bin === 0 || bin === BINS - 1;
  }

  private get count(): number {
    return this.countBelow[BINS];
  }

  private locate(p: number): Position {
    const { countBelow, bins } = this;
    const rank = Math.max(p * this.count, MIN_RANK);
    const bin = lastIndexWhere(BINS, (candidate) => countBelow[candidate] < rank);
    return { bin, fraction: (rank - countBelow[bin]) / bins[bin] };
  }

  /**
   * Returns the sampling variances of the fraction below the quantile and of the mean excess beyond it, each relative
   * to its variance with independent paths.
   */
  private varianceRatios({ bin, fraction }: Position, p: number, quantile: number, side: number): [number, number] {
    const secondRow = this.bins.subarray(BINS);
    if (this.isScrambled) return scrambledTailVarianceRatios(secondRow, bin, quantile, side);
    if (!secondRow.length) return [1, 1];
    // Both paths of a mirrored pair are below the quantile exactly when the larger one is. If that has the probability
    // b, the covariance of their two indicators is b - p^2, which adds to the variance p(1 - p) of each.
    const pairsBelow = secondRow.subarray(0, bin).reduce((a, b) => a + b, 0) + fraction * secondRow[bin];
    const bothBelow = pairsBelow / (this.count / 2);
    const ratio = Math.max(p + bothBelow - 2 * p * p, 0) / (p * (1 - p));
    // The variance of the excess is not measured, so mirroring is assumed to bring it no gain.
    return [ratio, Math.max(ratio, 1)];
  }

  /**
   * Returns the sampling error of the p-quantile. It is the standard error of the fraction below the quantile, times
   * the slope of the quantile function over two such errors on each side.
   */
  private samplingError(p: number, varianceRatio: number): number {
    // At a centre of symmetry, mirrored pairs fix the fraction below the quantile, but not where the nearest values
    // lie. The error of the fraction is therefore at least one path's worth.
    const fractionError = Math.max(Math.sqrt((varianceRatio * p * (1 - p)) / this.count), 1 / this.count);
    const from = Math.max(p - 2 * fractionError, 0);
    const to = Math.min(p + 2 * fractionError, 1);
    return ((this.valueAt(to) - this.valueAt(from)) / (to - from)) * fractionError;
  }

  /**
   * Estimates the error of assuming a uniform density within a bin, from the slope and the curvature of the density
   * across its two neighbours. The error is largest at a point mass, and is at most half of the bin's width.
   */
  private binningError(bin: number): number {
    const width = EDGES[bin][1] - EDGES[bin][0];
    /** Returns the count that another bin would have if it had the width of this one. */
    const scaledCount = (other: number): number => {
      if (other < 0 || other >= BINS) return 0;
      return this.bins[other] / ((EDGES[other][1] - EDGES[other][0]) / width || 1);
    };
    const [left, centre, right] = [bin - 1, bin, bin + 1].map(scaledCount);
    const unevenness = (Math.abs(right - left) / 16 + Math.abs(2 * centre - left - right) / 4) / centre;
    return width * Math.min(unevenness, 0.5) || 0;
  }

  /**
   * Returns the first two moments over all paths of the excess: x - quantile in the tail on `side`, and 0 elsewhere.
   */
  private excessMoments(position: Position, quantile: number, side: number): { mean: number; meanSquare: number } {
    let mean = 0;
    let meanSquare = 0;
    for (let bin = position.bin; bin >= 0 && bin < BINS; bin += side) {
      const [low, high] = EDGES[bin];
      let probability = this.bins[bin] / this.count;
      let midpoint = (low + high) / 2;
      if (bin === position.bin) {
        // Only the part of the quantile's own bin that lies in the tail counts.
        probability *= side < 0 ? position.fraction : 1 - position.fraction;
        midpoint = (quantile + (side < 0 ? low : high)) / 2;
      }
      mean += probability * (midpoint - quantile);
      meanSquare += probability * (midpoint - quantile) ** 2;
    }
    return { mean, meanSquare };
  }
}
