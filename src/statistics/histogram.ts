/**
 * Estimates quantiles and expected shortfalls, with standard errors, from the histogram of one observable at one output
 * time. All values here are standardised, as (value - shift) / unit. Within a bin, the values are assumed to be spread
 * uniformly, apart from the atoms (point masses) that `atoms.ts` finds.
 */
import { clamp, largest, lastIndexWhere } from '../util/numbers.js';
import type { Piece } from './atoms.js';
import { BINS, FINITE_EDGES as EDGES } from './bins.js';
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
export interface Position {
  readonly bin: number;
  /** The fraction of the bin's values that are below the quantile. */
  readonly fraction: number;
  /** The piece of the bin that contains the quantile. */
  readonly piece: Piece;
  /** The quantile, before it is limited to the range of the values. */
  readonly value: number;
}

/** A small positive rank, which makes the probability 0 select the first bin that is not empty. */
const MIN_RANK = 1e-9;
/**
 * A quantile on an atom has no error if the fraction below it can move by the largest of these numbers of standard
 * errors without leaving the atom. A normal estimate is off by four of them in one case out of 16,000.
 */
const ATOM_MARGINS = [2, 3, 4];

/** The empirical distribution of one observable at one output time. */
export class Histogram {
  /** The number of values below each bin. The extra last element is the total. */
  private readonly countBelow = new Float64Array(BINS + 1);

  /**
   * The first `BINS` elements of `bins` count all the values. If the paths are not independent, a second row follows.
   * With Sobol points it holds the counts of each scramble (independent randomisation) in wider bins. With mirrored
   * (antithetic) pairs it counts the larger value of each pair.
   *
   * @param piecesByBin The pieces of each bin that has an atom.
   * @param range The smallest and the largest value, or infinite limits if they are not known.
   */
  constructor(
    protected readonly bins: Float64Array,
    private readonly piecesByBin: ReadonlyMap<number, readonly Piece[]>,
    private readonly range: readonly [low: number, high: number],
    private readonly isScrambled = false,
  ) {
    for (let bin = 0; bin < BINS; bin++) this.countBelow[bin + 1] = this.countBelow[bin] + bins[bin];
  }

  /** Returns the p-quantile. */
  valueAt(p: number): number {
    return clamp(this.locate(p).value, ...this.range);
  }

  /** Returns the fraction of the values that are at most `x`, or with `isStrict` the fraction that are less. */
  fractionUpTo(x: number, isStrict = false): number {
    const [smallest, greatest] = this.range;
    if (isStrict ? x <= smallest : x < smallest) return 0;
    if (isStrict ? x > greatest : x >= greatest) return 1;
    const shareOf = ({ low, high }: Piece): number =>
      low === high ? Number(isStrict ? low < x : low <= x) : clamp((x - low) / (high - low), 0, 1);
    // An atom may lie on the edge of its bin, so the bins on both sides of `x` are examined too.
    const binOfX = lastIndexWhere(BINS, (bin) => bin === 0 || EDGES[bin][0] <= x);
    const firstBin = Math.max(binOfX - 2, 0);
    let count = this.countBelow[firstBin];
    for (let bin = firstBin; bin < Math.min(binOfX + 2, BINS); bin++)
      for (const piece of this.piecesOf(bin)) count += piece.count * shareOf(piece);
    return count / this.count;
  }

  /** Returns the p-quantile and its expected shortfall. Their errors include both sampling and binning. */
  quantile(p: number): Quantile {
    const position = this.locate(p);
    const value = this.valueAt(p);
    const side = p <= 0.5 ? -1 : 1;
    const [quantileRatio, tailRatio] = this.varianceRatios(position, p, value, side);
    const binningError = this.binningError(position);

    // The shortfall is the quantile plus E[excess] / (probability of the tail), where the excess is 0 outside the tail.
    const tailProbability = Math.min(p, 1 - p);
    const excess = this.excessMoments(position.bin, value, side);
    const excessVariance = Math.max(excess.meanSquare - excess.mean ** 2, 0);
    const tailError = Math.sqrt((tailRatio * excessVariance) / this.count) / tailProbability;
    return {
      value,
      error: Math.hypot(this.samplingError(p, quantileRatio, position), binningError),
      shortfall: clamp(value + excess.mean / tailProbability, ...this.range),
      shortfallError: Math.hypot(tailError, binningError),
    };
  }

  /** Returns true if the p-quantile lies in one of the two unbounded bins, where the histogram cannot resolve it. */
  isOutOfRange(p: number): boolean {
    const { bin, piece } = this.locate(p);
    return (bin === 0 || bin === BINS - 1) && piece.low < piece.high;
  }

  protected get count(): number {
    return this.countBelow[BINS];
  }

  private locate(p: number): Position {
    const { countBelow, bins } = this;
    const rank = Math.max(p * this.count, MIN_RANK);
    const bin = lastIndexWhere(BINS, (candidate) => countBelow[candidate] < rank);
    const rankInBin = rank - countBelow[bin];
    const pieces = this.piecesOf(bin);
    let index = 0;
    let rankInPiece = rankInBin;
    while (index < pieces.length - 1 && rankInPiece > pieces[index].count) rankInPiece -= pieces[index++].count;
    const piece = pieces[index];
    const value = piece.low + (rankInPiece / piece.count) * (piece.high - piece.low);
    return { bin, fraction: rankInBin / bins[bin], piece, value };
  }

  private piecesOf(bin: number): readonly Piece[] {
    return this.piecesByBin.get(bin) ?? [{ low: EDGES[bin][0], high: EDGES[bin][1], count: this.bins[bin] }];
  }

  /**
   * Returns the sampling variances of the fraction below the quantile and of the mean excess beyond it, each relative
   * to its variance with independent paths.
   */
  protected varianceRatios({ bin, fraction }: Position, p: number, quantile: number, side: number): [number, number] {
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

  /** Returns the amount that one path adds to a bin. */
  protected weightOfPathIn(bin: number): number;
  protected weightOfPathIn(): number {
    return 1;
  }

  /**
   * Returns the sampling error of the p-quantile. It is the standard error of the fraction below the quantile, times
   * the slope of the quantile function over two such errors on each side. On an atom the quantile function is a step,
   * so the error is the distance to a value that lies k such errors away, divided by k.
   */
  private samplingError(p: number, varianceRatio: number, { bin, piece }: Position): number {
    // At a centre of symmetry, mirrored pairs fix the fraction below the quantile, but not where the nearest values
    // lie. The error of the fraction is therefore at least one path's worth.
    const fractionError = Math.max(
      Math.sqrt((varianceRatio * p * (1 - p)) / this.count),
      this.weightOfPathIn(bin) / this.count,
    );
    if (piece.low === piece.high) {
      const distanceAt = (k: number): number => Math.abs(this.valueAt(clamp(p + k * fractionError, 0, 1)) - piece.low);
      return largest(ATOM_MARGINS.map((k) => Math.max(distanceAt(-k), distanceAt(k)) / k));
    }
    const from = Math.max(p - 2 * fractionError, 0);
    const to = Math.min(p + 2 * fractionError, 1);
    return ((this.valueAt(to) - this.valueAt(from)) / (to - from)) * fractionError;
  }

  /**
   * Estimates the error of assuming a uniform density within a bin, from the slope and the curvature of the density
   * across its two neighbours. The error is largest at an atom that was not found, and is at most half of the bin's
   * width.
   */
  private binningError({ bin, piece }: Position): number {
    if (piece.low === piece.high) return (piece.spacing ?? 0) / 2;
    // The part of a bin beside an atom has only a predicted count. This is the deviation of a uniform distribution.
    if (this.piecesByBin.has(bin)) return (piece.high - piece.low) / Math.sqrt(12);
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
   * `factorOf` gives a factor for the values in each bin.
   */
  protected excessMoments(
    firstBin: number,
    quantile: number,
    side: number,
    factorOf: (bin: number) => number = () => 1,
  ): { mean: number; meanSquare: number } {
    const limitToTail = side < 0 ? Math.min : Math.max;
    let mean = 0;
    let meanSquare = 0;
    for (let bin = firstBin; bin >= 0 && bin < BINS; bin += side) {
      if (!this.bins[bin]) continue;
      for (const { low, high, count } of this.piecesOf(bin)) {
        // Only the part of a piece that lies in the tail counts.
        const from = limitToTail(low, quantile);
        const to = limitToTail(high, quantile);
        const probability = factorOf(bin) * (count / this.count) * (low < high ? (to - from) / (high - low) : 1);
        const excess = (from + to) / 2 - quantile;
        mean += probability * excess;
        meanSquare += probability * excess ** 2;
      }
    }
    return { mean, meanSquare };
  }
}
