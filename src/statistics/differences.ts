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
import { once } from '../util/memo.js';
import { largest, total, upTo } from '../util/numbers.js';
import {
  FINE,
  FINE_SQUARE,
  LINEAR_TERMS,
  LOWER,
  LOWER_SQUARE,
  MIXED,
  TERMS_PER_ENTRY,
  UPPER,
  UPPER_SQUARE,
} from './difference-terms.js';
import {
  entriesOf,
  formulaOf,
  isPlain,
  weightChannelsOf,
  type Entry,
  type InfluenceFormula,
} from './influence-values.js';
import { extrapolateVarianceGain, standardError, scrambleMeans } from './scrambles.js';
import { momentIndices, type Moment, type Quantity } from './statistic.js';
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

/** Fewer paths that meet a condition say nothing about the scatter among such paths. This is a heuristic. */
const MIN_CONDITIONAL_PATHS = 8;

const MAX_LEVELS = 3;

/** The differences between the levels of one coupling. An entry is one quantity at one output time. */
export class Differences {
  readonly entries: readonly Entry[];
  /** The number of independent samples (paths or mirrored pairs) that did not fail. */
  readonly samples: number;
  /** The number of step attempts that all paths took, over all levels. */
  readonly attempts: number;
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
  }

  /** Returns the quantity at `level` minus the quantity at the next finer level. Level 0 is the coarsest. */
  difference(entry: Entry, level = 0): number {
    const influenceDifference = this.termMean(entry, level ? LOWER : UPPER);
    const difference = influenceDifference + (this.remainder(entry, level) - this.remainder(entry, level + 1));
    return Number.isNaN(difference) && this.isUndefined(entry) ? 0 : difference;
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
    return this.scaleOf(entry) * Math.sqrt(variance / (this.sums.paths - this.sampleSize));
  }

  /** Returns true if the entry depends on a payoff that none of these paths hit, so they say nothing about its bias. */
  isPayoffUnseen(entry: Entry): boolean {
    const { quantity, output } = entry;
    const { definition } = this.jobs[0].instance;
    if (quantity.influence.curve) return false;
    if (output > 0 && (this.isUndefined(entry) || this.hasFewPaths(entry))) return true;
    if (quantity.influence.function) return this.inputsOf(entry).some((input) => this.isPayoffUnseen(input.entry));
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
    const variance = this.variancePerPath(this.termMean(entry, FINE), this.termMean(entry, FINE_SQUARE));
    return this.scaleOf(entry) * Math.sqrt(variance);
  }

  /** Returns the quantity at the finest level. For a quantile or a shortfall it is correct only up to a constant. */
  value(entry: Entry): number {
    const value = this.termMean(entry, FINE) + this.remainder(entry, this.jobs.length - 1);
    return Number.isNaN(value) && this.isUndefined(entry) ? 0 : value;
  }

  /** For a function of moments, returns the entry of each input, with the function's derivative by that input. */
  inputsOf({ quantity: { influence }, output }: Entry): { entry: Entry; slope: number }[] {
    const entries = (influence.function?.inputs ?? []).map((moment) => this.momentEntry(moment, output));
    const values = entries.map((entry) => this.value(entry));
    const gradient = influence.function?.evaluate(this.jobs[0], output, values).gradient ?? [];
    return entries.map((entry, i) => ({ entry, slope: Number.isFinite(gradient[i]) ? gradient[i] : 0 }));
  }

  /** Returns whether these paths do not define an entry, as when none of them meets its condition. */
  private isUndefined(entry: Entry): boolean {
    const { anchors } = this.sums;
    if (!anchors || isPlain(this.jobs[0], entry.quantity)) return false;
    const inputCount = entry.quantity.influence.function?.inputs.length;
    if (inputCount && !anchors[this.jobs.length + 1 + entry.index].length) return true;
    return this.jobs.some((_, level) => Number.isNaN(this.remainder(entry, level)));
  }

  /** Returns whether too few of these paths meet an entry's condition. With importance sampling, many of them do. */
  private hasFewPaths(entry: Entry): boolean {
    const [job] = this.jobs;
    if (job.spec.measure || !weightChannelsOf(job, entry.quantity).length) return false;
    return this.meanWeight(entry, this.jobs.length - 1) * this.sums.paths < MIN_CONDITIONAL_PATHS;
  }

  /** Returns the mean of an entry's weight at a level. With a condition c and a likelihood ratio L, it is P(c) E[L]. */
  private meanWeight({ quantity, output }: Entry, level: number): number {
    const factors = weightChannelsOf(this.jobs[0], quantity).map((channel) => this.meanEntry(channel, output));
    return factors.reduce((product, factor) => product * this.valueAt(factor, level), 1);
  }

  /** Returns the factor that turns the scatter of an entry's sums into that of the quantity: 1 over its mean weight. */
  private scaleOf(entry: Entry): number {
    if (!weightChannelsOf(this.jobs[0], entry.quantity).length) return 1;
    return this.isUndefined(entry) ? 0 : 1 / this.meanWeight(entry, this.jobs.length - 1);
  }

  /** Returns true if all paths have the same value in the channel whose mean is `mean`, up to rounding. */
  private isConstant(mean: Entry): boolean {
    return this.spread(mean) <= CONSTANT_SPREAD * Math.abs(this.centredMean(mean, this.jobs.length - 1));
  }

  /**
   * Estimates how much one path's influence changes when the path crosses a discontinuity of the payoff. Returns 0 if
   * there is none. A jump of height H with a small probability p has the spread H sqrt(p) and the kurtosis 1/p, so
   * spread * sqrt(kurtosis) gives H however rare the jump is.
   */
  private discontinuityHeight(entry: Entry): number {
    const { quantity, output } = entry;
    const { definition } = this.jobs[0].instance;
    if (quantity.influence.curve) return 0;
    if (quantity.influence.function)
      return largest([0, ...this.inputsOf(entry).map((i) => Math.abs(i.slope) * this.discontinuityHeight(i.entry))]);
    const channels = this.drawnChannels(quantity);
    const singularities = channels.map((channel) =>
      changesOnFewPaths(definition, channel) ? 'step' : payoffSingularity(definition, channel),
    );
    if (quantity.influence.window || !singularities.some(Boolean)) return 0;
    // With weights, the kurtosis says nothing about the largest contribution of one path.
    if (!isPlain(this.jobs[0], quantity))
      return singularities.includes('step') ? this.scaleOf(entry) * (this.formulaOf(entry)?.height ?? 0) : 0;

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
  private scrambleError(entry: Entry, ...terms: (readonly [term: number, weight: number])[]): number {
    const combination = terms.map(([term, weight]) => [LINEAR_TERMS * entry.index + term, weight] as const);
    return this.scaleOf(entry) * standardError(scrambleMeans(this.sums, 'differences', ...combination));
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
    return this.momentEntry([channel], output);
  }

  /** Returns the entry of a channel's variance. A sensitivity has none. */
  varianceEntry(channel: number, output: number): Entry | undefined {
    return this.momentEntry([channel, channel], output);
  }

  private momentEntry([x, y]: Moment, output: number): Entry {
    // This equals `String(moment)`. It is written out because the bias estimate calls this for every entry.
    const key = y === undefined ? `${x}` : `${x},${y}`;
    return this.entries[output * this.quantities.length + (momentIndices(this.quantities).get(key) ?? NaN)];
  }

  /** Returns one of an entry's sums divided by the number of paths, or NaN if no path has been summed. */
  private termMean({ index }: Entry, term: number): number {
    return this.sums.terms.differences?.[TERMS_PER_ENTRY * index + term] / this.sums.paths;
  }

  private formulaOf(entry: Entry): InfluenceFormula | undefined {
    const { anchors } = this.sums;
    return anchors && once(entry, 'formula', () => formulaOf(this.jobs[0], entry, this.jobs.length, anchors));
  }

  /** Returns the mean of an entry's influence function at a level: that at the finest plus the differences between. */
  private influenceMean(entry: Entry, level: number): number {
    const lower = level < 2 ? this.termMean(entry, LOWER) : 0;
    const upper = level < 1 ? this.termMean(entry, UPPER) : 0;
    return this.termMean(entry, FINE) + lower + upper;
  }

  /** Returns the weighted mean at a level of x - a or (x - a)(y - b), where a and b are the centres of the channels. */
  private centredMean(entry: Entry, level: number): number {
    const mean = this.influenceMean(entry, level);
    if (!weightChannelsOf(this.jobs[0], entry.quantity).length) return mean;
    const weight = this.meanWeight(entry, level);
    // Where no path has any weight, the centre and the sums that make up the mean weight cancel up to rounding.
    const isEmpty = !this.jobs[0].spec.measure && weight * this.sums.paths < 0.5;
    return weight > 0 && !isEmpty ? (this.formulaOf(entry)?.offset ?? NaN) + mean / weight : NaN;
  }

  private valueAt(entry: Entry, level: number): number {
    return this.influenceMean(entry, level) + this.remainder(entry, level);
  }

  /** Returns the part of the quantity at `level` that the mean of its influence function leaves out. */
  private remainder(entry: Entry, level: number): number {
    const position = MAX_LEVELS * entry.index + level;
    if (Number.isNaN(this.remainders[position])) this.remainders[position] = this.computeRemainder(entry, level);
    return this.remainders[position];
  }

  private computeRemainder(entry: Entry, level: number): number {
    const { quantity, output } = entry;
    const { channels, function: momentFunction, curve, remainder } = quantity.influence;
    if (curve) return 0;
    const influenceMean = this.influenceMean(entry, level);
    if (momentFunction) {
      const moments = momentFunction.inputs.map((moment) => this.valueAt(this.momentEntry(moment, output), level));
      return momentFunction.evaluate(this.jobs[0], output, moments).value - influenceMean;
    }
    const centres = channels.map(
      (channel) => this.sums.anchors?.[level][output * this.jobs[0].channels + channel] ?? NaN,
    );
    const offsets = channels.map((channel) => this.centredMean(this.meanEntry(channel, output), level));
    return this.centredMean(entry, level) - influenceMean + remainder(centres, offsets);
  }
}
