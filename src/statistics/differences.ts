/**
 * Estimates how each quantity changes between two or three resolutions of the time grid (levels), from the sums of
 * paths that were run at all of them on the same noise. The pilot, the bias estimate and multilevel corrections all use
 * these differences. `difference-terms.ts` computes the sums.
 *
 * Such a set of paths is a coupling. Over those paths it sums a quantity's influence function, whose mean gives the
 * quantity up to a known remainder (see `statistic.ts`). The sums are of its value at the finest level (`FINE`), of its
 * difference between the first two levels (`UPPER`) and the next two (`LOWER`), and of their products. A channel is an
 * observable or one of its sensitivities. A scramble is one independent randomisation of the Sobol points.
 */
import { drawnChannelOf, plannedSteps, type Job } from '../compile/job.js';
import { changesOnFewPaths, payoffSingularity } from '../system/payoffs.js';
import { total, upTo } from '../util/numbers.js';
import {
  entriesOf,
  FINE,
  FINE_SQUARE,
  LINEAR_TERMS,
  LOWER,
  LOWER_SQUARE,
  MIXED,
  TERMS_PER_ENTRY,
  UPPER,
  UPPER_SQUARE,
  type Entry,
} from './difference-terms.js';
import { extrapolateVarianceGain, standardError, scrambleMeans } from './scrambles.js';
import type { Quantity } from './statistic.js';
import { pathsIn, type Sums } from './sums.js';

/**
 * A difference counts as real if it exceeds this many standard errors. Thousands of differences may be tested at once,
 * and a normal variable exceeds 4 standard deviations only about once in 16,000 times.
 */
export const SIGNIFICANT_ERRORS = 4;

/**
 * A payoff with a kink is treated as discontinuous if few paths are past the kink, since their differences may all be
 * small by chance. A payoff that is hit with a small probability p has a kurtosis of the order of 1/p. So the kurtosis
 * must exceed `minKurtosis`, and must indicate fewer than `maxHits` hits. Both numbers are heuristics.
 */
const RARE_KINK = { minKurtosis: 50, maxHits: 8 };

/** A spread below this fraction of the values' common offset from their centre is taken to be rounding noise. */
const CONSTANT_SPREAD = 1e-3;

const MAX_LEVELS = 3;

/** The differences between the levels of one coupling. An entry is one quantity at one output time. */
export class Differences {
  readonly entries: readonly Entry[];
  /** The number of independent samples (paths or mirrored pairs) that did not fail. */
  readonly samples: number;
  /** The number of step attempts that all paths took, over all levels. */
  readonly attempts: number;
  /** For each channel, the index in `quantities` of its mean. */
  private readonly meanIndices: number[] = [];
  /** For each channel, the index in `quantities` of its variance. A sensitivity channel has none. */
  private readonly varianceIndices: number[] = [];
  /** A cache of `remainder`, indexed by entry and then by level. NaN marks a value that has not been computed. */
  private readonly remainders: Float64Array;

  /** `jobs` are the levels, from coarse to fine. */
  constructor(
    readonly jobs: readonly Job[],
    readonly quantities: readonly Quantity[],
    readonly sums: Sums,
  ) {
    const [job] = jobs;
    this.entries = entriesOf(job, quantities);
    this.remainders = new Float64Array(MAX_LEVELS * this.entries.length).fill(NaN);
    this.samples = sums.paths / job.noise.sampleSize;
    // Each halving adds two attempts, one for each half.
    this.attempts = pathsIn(sums) * total(jobs.map(plannedSteps)) + 2 * sums.halvings;
    quantities.forEach(({ biasRow, influence: { channels } }, q) => {
      if (biasRow === 'mean') this.meanIndices[channels[0]] = q;
      if (biasRow === 'variance') this.varianceIndices[channels[0]] = q;
    });
  }

  /** Returns the quantity at `level` minus the quantity at the next finer level. Level 0 is the coarsest. */
  difference(entry: Entry, level = 0): number {
    const influenceDifference = this.termMean(entry, level ? LOWER : UPPER);
    return influenceDifference + (this.remainder(entry, level) - this.remainder(entry, level + 1));
  }

  /**
   * Returns the standard error of upper * difference(entry, 0) + lower * difference(entry, 1). With the default weights
   * it is the standard error of the first difference.
   */
  error(entry: Entry, lower = 0, upper = 1): number {
    // Few paths land on different sides of a payoff's discontinuity at two levels. If none does, that only shows that
    // it is rare, so the error is at least the contribution of one such path.
    const oneCrossing = (Math.hypot(upper, lower) * this.discontinuityHeight(entry)) / this.sums.paths || 0;
    return Math.max(this.sampleError(entry, lower, upper), oneCrossing);
  }

  /**
   * Is like `error`, but reads only the scatter of these paths, with no allowance for changes that none of them had.
   */
  sampleError(entry: Entry, lower = 0, upper = 1): number {
    if (this.isScrambled) return this.scrambleError(entry, [UPPER, upper], [LOWER, lower]);
    const meanOf = (term: number): number => this.termMean(entry, term);
    const meanSquare =
      upper ** 2 * meanOf(UPPER_SQUARE) + 2 * upper * lower * meanOf(MIXED) + lower ** 2 * meanOf(LOWER_SQUARE);
    const variance = this.variancePerPath(upper * meanOf(UPPER) + lower * meanOf(LOWER), meanSquare);
    return Math.sqrt(variance / (this.sums.paths - this.sampleSize));
  }

  /** Returns true if the entry depends on a payoff that none of these paths hit, so they say nothing about its bias. */
  isPayoffUnseen({ quantity, output }: Entry): boolean {
    const { definition } = this.jobs[0].instance;
    return this.drawnChannels(quantity).some((channel) => {
      if (output === 0 || !payoffSingularity(definition, channel)) return false;
      const mean = this.meanEntry(channel, output);
      if (!mean || this.error(mean) || !this.isConstant(mean)) return false;
      // If all paths hit the payoff at one level and none at another, the difference has no noise and is real.
      const isUnchanged = (level: number): boolean =>
        Math.abs(this.difference(mean, level)) <= CONSTANT_SPREAD * Math.abs(this.value(mean));
      return upTo(this.jobs.length - 1).every(isUnchanged);
    });
  }

  /** Predicts the standard error of the quantity itself (not of a difference) in an ensemble of `paths` paths. */
  errorWith(entry: Entry, paths: number): number {
    const spread = this.spread(entry);
    const gain = this.isScrambled ? spread ** 2 / this.sums.paths / this.scrambleError(entry, [FINE, 1]) ** 2 : 1;
    return spread / Math.sqrt(paths * extrapolateVarianceGain(paths, gain, this.sums.paths));
  }

  /** Returns the standard deviation per path at the finest level: n paths give a standard error of spread / sqrt(n). */
  spread(entry: Entry): number {
    return Math.sqrt(this.variancePerPath(this.termMean(entry, FINE), this.termMean(entry, FINE_SQUARE)));
  }

  /** Returns the quantity at the finest level. For a quantile or a shortfall it is correct only up to a constant. */
  value(entry: Entry): number {
    return this.termMean(entry, FINE) + this.remainder(entry, this.jobs.length - 1);
  }

  /** Returns true if all paths have the same value in the channel whose mean is `mean`, up to rounding. */
  private isConstant(mean: Entry): boolean {
    return this.spread(mean) <= CONSTANT_SPREAD * Math.abs(this.termMean(mean, FINE));
  }

  /**
   * Estimates how much one path's influence changes when the path crosses a discontinuity of the payoff. Returns 0 if
   * there is none. A jump of height H with a small probability p has the spread H sqrt(p) and the kurtosis 1/p, so
   * spread * sqrt(kurtosis) gives H however rare the jump is.
   */
  private discontinuityHeight({ quantity, output }: Entry): number {
    const { definition } = this.jobs[0].instance;
    const channels = this.drawnChannels(quantity);
    const singularities = channels.map((channel) =>
      changesOnFewPaths(definition, channel) ? 'step' : payoffSingularity(definition, channel),
    );
    if (quantity.influence.window || !singularities.some(Boolean)) return 0;

    const rareKurtosis = Math.max(RARE_KINK.minKurtosis, this.samples / RARE_KINK.maxHits);
    let height = 1;
    let isDiscontinuous = false;
    for (const [i, channel] of channels.entries()) {
      const mean = this.meanEntry(channel, output);
      const variance = this.varianceEntry(channel, output);
      const spread = mean && !this.isConstant(mean) ? this.spread(mean) : 0;
      // The variance of (x - mean)^2 is (kurtosis - 1) spread^4.
      const kurtosis = spread && variance ? 1 + (this.spread(variance) / spread ** 2) ** 2 : 1;
      if (singularities[i] === 'step' || (singularities[i] && kurtosis > rareKurtosis)) isDiscontinuous = true;
      height *= spread * Math.sqrt(kurtosis);
    }
    return isDiscontinuous ? height : 0;
  }

  /**
   * Returns the channels of a quantity, with an observable in place of its reduced value, which may hide a rare payoff.
   */
  drawnChannels({ influence }: Quantity): number[] {
    return influence.channels.map((channel) => drawnChannelOf(this.jobs[0], channel));
  }

  private get isScrambled(): boolean {
    return !!this.jobs[0].noise.scrambles && this.sums.paths > 0;
  }

  private get sampleSize(): number {
    return this.jobs[0].noise.sampleSize;
  }

  /** Returns the standard error of a linear combination of an entry's terms, from the scatter between scrambles. */
  private scrambleError({ index }: Entry, ...terms: (readonly [term: number, weight: number])[]): number {
    const combination = terms.map(([term, weight]) => [LINEAR_TERMS * index + term, weight] as const);
    return standardError(scrambleMeans(this.sums, 'differences', ...combination));
  }

  /**
   * Returns the variance of a sample's sum divided by the sample size. The arguments are the totals of that sum and of
   * its square, each divided by the number of paths.
   */
  private variancePerPath(mean: number, meanSquare: number): number {
    return Math.max(meanSquare - this.sampleSize * mean * mean, 0);
  }

  /** Returns the entry of a channel's mean. */
  meanEntry(channel: number, output: number): Entry {
    return this.entries[output * this.quantities.length + this.meanIndices[channel]];
  }

  /** Returns the entry of a channel's variance. A sensitivity has none. */
  varianceEntry(channel: number, output: number): Entry | undefined {
    return this.entries[output * this.quantities.length + this.varianceIndices[channel]];
  }

  /** Returns one of an entry's sums divided by the number of paths, or NaN if no path has been summed. */
  private termMean({ index }: Entry, term: number): number {
    return this.sums.terms.differences?.[TERMS_PER_ENTRY * index + term] / this.sums.paths;
  }

  /** Returns the part of the quantity at `level` that the mean of its influence function leaves out. */
  private remainder({ quantity: { influence }, output, index }: Entry, level: number): number {
    const position = MAX_LEVELS * index + level;
    if (!Number.isNaN(this.remainders[position])) return this.remainders[position];
    const centres = influence.channels.map(
      (channel) => this.sums.anchors?.[level][output * this.jobs[0].channels + channel] ?? NaN,
    );
    // A channel's offset from its centre at a coarser level is that at the finest level plus the differences between.
    const offsets = influence.channels.map((channel) => {
      const mean = this.meanEntry(channel, output);
      const lower = level < 2 ? this.termMean(mean, LOWER) : 0;
      const upper = level < 1 ? this.termMean(mean, UPPER) : 0;
      return this.termMean(mean, FINE) + lower + upper;
    });
    this.remainders[position] = influence.remainder(centres, offsets);
    return this.remainders[position];
  }
}
