/**
 * Differences between levels: of every quantity at every output, over the same paths at two or three resolutions.
 * The pilot, the bias estimate and multilevel corrections all rest on them.
 */
import { plannedSteps, type Job } from '../compile/job.js';
import { countsJumps, payoffSingularity } from '../system/payoffs.js';
import { largest, total } from '../util/numbers.js';
import { extrapolateVarianceGain, standardError, scrambleMeans } from './scrambles.js';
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
import type { Quantity } from './statistic.js';
import { pathsIn, type Sums } from './sums.js';

/** Of a difference, in its standard errors, for it to be taken as real among thousands. */
export const SIGNIFICANT_ERRORS = 4;
/** Where the standard error is zero or tiny, a bias below this share of the value is good enough: 100 times f32's. */
const RELATIVE_FLOOR = 1e-5;
/** A kink counts as a step where few paths are past it: their differences may all be small by chance. */
const RARE = { kurtosis: 50, hits: 8 };

export class Differences {
  readonly entries: readonly Entry[];
  /** The independent samples that count, and the tries that all paths took. */
  readonly samples: number;
  readonly attempts: number;
  /** By channel: the numbers of its mean and its variance among the quantities, and its largest size at any output. */
  private readonly means: number[] = [];
  private readonly variances: number[] = [];
  private readonly sizes: number[];
  /** By entry and level; NaN until it is needed. Each is needed many times. */
  private readonly rests: Float64Array;

  constructor(
    readonly jobs: readonly Job[],
    readonly quantities: readonly Quantity[],
    readonly sums: Sums,
  ) {
    const [job] = jobs;
    this.entries = entriesOf(job, quantities);
    this.rests = new Float64Array(3 * this.entries.length).fill(NaN);
    this.samples = sums.paths / job.noise.sampleSize;
    this.attempts = pathsIn(sums) * total(jobs.map(plannedSteps)) + 2 * sums.halvings;
    quantities.forEach(({ biasRow: row, influence: { channels } }, q) => {
      if (row === 'mean' || row === 'variance') this[`${row}s`][channels[0]] = q;
    });
    const sizeOf = (mean: Entry): number => Math.abs(this.value(mean)) + this.spread(mean);
    this.sizes = this.means.map((q) => largest(job.times.map((_, output) => sizeOf(this.entry(q, output)))));
  }

  /** The quantity at `level` minus that at the next. */
  difference(entry: Entry, level = 0): number {
    return this.mean(entry, level ? LOWER : UPPER) + (this.rest(entry, level) - this.rest(entry, level + 1));
  }

  /** The standard error of `upper` times the first difference plus `lower` times the second. */
  error(entry: Entry, lower = 0, upper = 1): number {
    // Few paths cross a step between two levels, and a sample in which none does says only that it is rare.
    const oneCrossing = (Math.hypot(upper, lower) * this.height(entry)) / this.sums.paths || 0;
    if (this.isScrambled) return Math.max(this.scatter(entry, [UPPER, upper], [LOWER, lower]), oneCrossing);
    const at = (term: number): number => this.mean(entry, term);
    const square = upper ** 2 * at(UPPER_SQUARE) + 2 * upper * lower * at(MIXED) + lower ** 2 * at(LOWER_SQUARE);
    const variance = this.variance(upper * at(UPPER) + lower * at(LOWER), square);
    return Math.max(Math.sqrt(variance / (this.sums.paths - this.size)), oneCrossing);
  }

  /** Whether it rests on a payoff that none of these paths has hit, so that they say nothing of its bias. */
  isPayoffUnseen({ quantity, output }: Entry): boolean {
    const { definition } = this.jobs[0].instance;
    return quantity.influence.channels.some((c) => {
      const mean = output > 0 && payoffSingularity(definition, c) && this.entry(this.means[c], output);
      return mean && !this.error(mean) && this.isConstant(mean);
    });
  }

  /** The standard error of the quantity itself, in an ensemble of `paths`. */
  errorWith(entry: Entry, paths: number): number {
    const plain = this.spread(entry);
    const gain = this.isScrambled ? plain ** 2 / this.sums.paths / this.scatter(entry, [FINE, 1]) ** 2 : 1;
    return plain / Math.sqrt(paths * extrapolateVarianceGain(paths, gain, this.sums.paths));
  }

  /** The standard error that one independent path would have; n of them have it over the root of n. */
  spread(entry: Entry): number {
    return Math.sqrt(this.variance(this.mean(entry, FINE), this.mean(entry, FINE_SQUARE)));
  }

  /** A bias that is too small to matter, however small the standard error. docs/accuracy.md gives the reasons. */
  negligibleBias({ quantity, output }: Entry): number {
    const floors = quantity.influence.channels.map((c, _, { length }) => {
      const size = Math.abs(this.value(this.entry(this.means[c], output))) + 0.01 * this.sizes[c];
      const variance = this.entry(this.variances[c], output);
      // A variance that halves with the step is itself an error, like that of a conserved quantity.
      const isNoisy = variance && Math.abs(this.difference(variance)) < 0.5 * this.value(variance);
      if (length > 1) return (isNoisy ? 1e-7 : 10 * RELATIVE_FLOOR) * size;
      const fine = isNoisy ? Math.max(1e-3 * Math.sqrt(this.value(variance)), 1e-7 * size) : Infinity;
      return Math.min(RELATIVE_FLOOR * size, fine);
    });
    return floors.reduce((a, b) => a * b);
  }

  /** At the finest level; a quantile up to a constant. */
  value(entry: Entry): number {
    return this.mean(entry, FINE) + this.rest(entry, this.jobs.length - 1);
  }

  /** Equal values leave a spread of rounding, beside their common distance from the centre. */
  private isConstant(mean: Entry): boolean {
    return this.spread(mean) <= 1e-3 * Math.abs(this.mean(mean, FINE));
  }

  /** How much a path changes the quantity by crossing a step in it. The moments give that however rare the step is. */
  private height({ quantity: { influence }, output }: Entry): number {
    const { definition } = this.jobs[0].instance;
    const edges = influence.channels.map((c) =>
      countsJumps(definition, c) ? 'step' : payoffSingularity(definition, c),
    );
    if (influence.window || !edges.some(Boolean)) return 0;
    let [product, isStep] = [1, false];
    influence.channels.forEach((c, i) => {
      const [mean, variance] = [this.means[c], this.variances[c]].map((q) => this.entry(q, output));
      const spread = mean && !this.isConstant(mean) ? this.spread(mean) : 0;
      const kurtosis = spread && variance ? 1 + (this.spread(variance) / spread ** 2) ** 2 : 1;
      isStep ||= edges[i] === 'step' || (!!edges[i] && kurtosis > Math.max(RARE.kurtosis, this.samples / RARE.hits));
      product *= spread * Math.sqrt(kurtosis);
    });
    return isStep ? product : 0;
  }

  private get isScrambled(): boolean {
    return !!this.jobs[0].noise.scrambles && this.sums.paths > 0;
  }

  private scatter({ index }: Entry, ...terms: (readonly [term: number, weight: number])[]): number {
    const places = terms.map(([term, weight]) => [LINEAR_TERMS * index + term, weight] as const);
    return standardError(scrambleMeans(this.sums, 'differences', ...places));
  }

  private get size(): number {
    return this.jobs[0].noise.sampleSize;
  }

  /** For each path, of a sample's sum, from the means over the paths of that sum and its square. */
  private variance(mean: number, square: number): number {
    return Math.max(square - this.size * mean * mean, 0);
  }

  private entry(quantity: number, output: number): Entry {
    return this.entries[output * this.quantities.length + quantity];
  }

  private mean({ index }: Entry, term: number): number {
    return this.sums.terms.differences?.[TERMS_PER_ENTRY * index + term] / this.sums.paths;
  }

  private rest({ quantity: { influence }, output, index }: Entry, level: number): number {
    if (!Number.isNaN(this.rests[3 * index + level])) return this.rests[3 * index + level];
    const centres = influence.channels.map(
      (c) => this.sums.anchors?.[level][output * this.jobs[0].channels + c] ?? NaN,
    );
    const offsets = influence.channels.map((c) => {
      const mean = this.entry(this.means[c], output);
      return this.mean(mean, FINE) + (level < 2 ? this.mean(mean, LOWER) : 0) + (level ? 0 : this.mean(mean, UPPER));
    });
    return (this.rests[3 * index + level] = influence.remainder(centres, offsets));
  }
}
