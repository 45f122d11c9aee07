/** Quantiles and expected shortfalls from the bins of one cell, in standardised units. */
import { lastIndexWhere, upTo } from '../util/numbers.js';
import { binEdges, BINS } from './bins.js';
import { scrambledTailVarianceRatios } from './scrambles.js';

export interface Quantile {
  readonly value: number;
  readonly error: number;
  readonly shortfall: number;
  readonly shortfallError: number;
}

/** An open bin is taken to end at twice its inner edge. */
const EDGES = upTo(BINS).map((bin) => {
  const [low, high] = binEdges(bin);
  return [Number.isFinite(low) ? low : 2 * high, Number.isFinite(high) ? high : 2 * low];
});

export class Histogram {
  /** The counts below each bin. */
  private readonly below = new Float64Array(BINS + 1);

  /** `bins` holds the counts; then those of each scramble, or where a sample is a pair, those of its larger value. */
  constructor(
    private readonly bins: Float64Array,
    private readonly isScrambled = false,
  ) {
    for (let bin = 0; bin < BINS; bin++) this.below[bin + 1] = this.below[bin] + bins[bin];
  }

  valueAt(p: number): number {
    const { bin, part } = this.locate(p);
    return EDGES[bin][0] + part * (EDGES[bin][1] - EDGES[bin][0]);
  }

  /** The share of the values that are at most `x`. */
  fractionUpTo(x: number): number {
    const bin = EDGES.findIndex(([, high]) => high > x);
    if (bin < 0) return 1;
    const [low, high] = EDGES[bin];
    return (this.below[bin] + this.bins[bin] * Math.max((x - low) / (high - low) || 0, 0)) / this.below[BINS];
  }

  quantile(p: number): Quantile {
    const { bins } = this;
    const n = this.below[BINS];
    const { bin, part } = this.locate(p);
    const value = this.valueAt(p);
    const side = p <= 0.5 ? -1 : 1;
    const [pairing, tailPairing] = this.isScrambled
      ? scrambledTailVarianceRatios(bins.subarray(BINS), bin, value, side)
      : [0, 1].map((least) => Math.max(this.pairing(bin, part, p), least));
    // Mirrored pairs fix the share below a centre of symmetry, but not where the nearest paths lie.
    const reach = 2 * Math.max(Math.sqrt((pairing * p * (1 - p)) / n), 1 / n);
    const [from, to] = [Math.max(p - reach, 0), Math.min(p + reach, 1)];
    const sampling = ((this.valueAt(to) - this.valueAt(from)) / (to - from)) * (reach / 2);

    // Values are taken as even within a bin. Its neighbours show how wrong that is: most of all at an atom.
    const width = EDGES[bin][1] - EDGES[bin][0];
    const density = (at: number): number =>
      (at < BINS ? (bins[at] ?? 0) : 0) / ((EDGES[at]?.[1] - EDGES[at]?.[0]) / width || 1);
    const [left, here, right] = [bin - 1, bin, bin + 1].map(density);
    const binning =
      width * Math.min((Math.abs(right - left) / 16 + Math.abs(2 * here - left - right) / 4) / here, 0.5) || 0;

    const tail = Math.min(p, 1 - p);
    let [excess, square] = [0, 0];
    for (let at = bin; at >= 0 && at < BINS; at += side) {
      const share = (bins[at] / n) * (at !== bin ? 1 : side < 0 ? part : 1 - part);
      const middle = at !== bin ? (EDGES[at][0] + EDGES[at][1]) / 2 : (value + EDGES[at][(side + 1) / 2]) / 2;
      excess += share * (middle - value);
      square += share * (middle - value) ** 2;
    }
    return {
      value,
      error: Math.hypot(sampling, binning),
      shortfall: value + excess / tail,
      shortfallError: Math.hypot(Math.sqrt((tailPairing * Math.max(square - excess ** 2, 0)) / n) / tail, binning),
    };
  }

  /** Whether a quantile lies in an open bin, beyond the range that the bins resolve. */
  isOutOfRange(p: number): boolean {
    return this.locate(p).bin % (BINS - 1) === 0;
  }

  private locate(p: number): { bin: number; part: number } {
    const { below, bins } = this;
    const rank = Math.max(p * below[BINS], 1e-9);
    const bin = lastIndexWhere(BINS, (at) => below[at] < rank);
    return { bin, part: (rank - below[bin]) / bins[bin] };
  }

  /** The variance of the share below the quantile, relative to that with independent paths. */
  private pairing(bin: number, part: number, p: number): number {
    if (this.bins.length === BINS) return 1;
    const larger = this.bins.subarray(BINS);
    const both = (larger.subarray(0, bin).reduce((a, b) => a + b, 0) + part * larger[bin]) / (this.below[BINS] / 2);
    return Math.max(p + both - 2 * p * p, 0) / (p * (1 - p));
  }
}
