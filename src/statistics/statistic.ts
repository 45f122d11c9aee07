/**
 * The interface that every kind of statistic (moments, quantiles, covariances and so on) implements. A statistic says
 * which terms a back end sums over the paths, and how those sums become a value with a standard error. `registry.ts`
 * lists the kinds.
 *
 * Throughout this folder, a channel is an observable or one of its sensitivities, and a cell is one channel at one
 * output time. A sample is a set of paths that depend on each other: a single path, or a mirrored (antithetic) pair.
 */
import type { Job } from '../compile/job.js';
import type { Definition } from '../model/definition.js';
import { plainName } from '../model/syntax/typography.js';
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { suggestion, formatNames, quote } from '../util/text.js';
import type { Collector } from './collector.js';
import type { Reduction } from './reduction.js';
import type { Standardisation, Sums } from './sums.js';
import type { Weights } from './weights.js';

/** The mean of one channel, or the covariance of two. A variance lists its channel twice. */
export type Moment = readonly number[];

/** A function of several moments at one output time. See `moment-functions.ts`. */
export interface MomentFunction {
  readonly inputs: readonly Moment[];
  /** Returns its value, which is NaN where it is undefined, and its derivative by each input. */
  evaluate(job: Job, output: number, moments: readonly number[]): { value: number; gradient: number[] };
}

/** A curve that each path gives from all its later outputs, such as its periodogram. */
export interface PathCurve {
  readonly firstOutput: number;
  /** Returns the curve of one path, given its deviation from the ensemble's mean at each of those outputs. */
  ofPath(deviationAt: (index: number) => number): Float64Array;
  /** If it is set, a bias below half the curve's value at this point does not matter. */
  readonly floorPoint?: number;
}

/**
 * The influence function of a quantity: a function of one path's values whose mean over the paths equals the quantity
 * to first order, apart from `remainder`. It lets every quantity be treated as a mean when step sizes are compared: to
 * choose the step, to estimate the bias, and in multilevel runs.
 *
 * The function is x - a for one channel and (x - a)(y - b) for two. The centres a and b are the means of the first
 * paths. With `window`, the function is clamp(x, low, high) / mass instead, up to a constant. If x has weights
 * (`weights.ts`), the function is multiplied by them. `function` and `curve` replace all of this.
 */
export interface Influence {
  /** The one or two channels whose values the function reads. */
  readonly channels: readonly number[];
  /** Is set if the quantity is a function of moments. Its influence is then theirs, combined by the chain rule. */
  readonly function?: MomentFunction;
  /** Is set if the quantity is the mean of a curve that each path gives. */
  readonly curve?: PathCurve;
  /** Chooses the clamping limits, and the probability to divide by, from the values of the first paths. */
  window?(values: Float64Array): [low: number, high: number, mass: number];
  /**
   * Returns the quantity minus the mean of the influence function, up to a constant. `offsets` holds the mean of each
   * channel minus its centre.
   */
  remainder(centres: readonly number[], offsets: readonly number[]): number;
}

/** One time series of a result, such as the mean of an observable. */
export interface Quantity {
  /** The name of the statistic, such as "mean" or "quantile". */
  readonly statistic: string;
  /**
   * Where the quantity appears in a result: under which observables, and with which key (`of`) under each. A quantile's
   * key is its probability. A covariance is listed under both of its observables.
   */
  readonly listings: readonly { readonly observable: string; readonly of?: string }[];
  /** The name of the quantity's row in a table of biases. The same quantity of other channels shares the row. */
  readonly biasRow: string;
  /** The channel whose cells the quantity takes in that row. The default is the first channel of its influence. */
  readonly biasColumn?: number;
  /** For the mean of an observable or a derived value, its position in `estimandNames`. `--error` applies to these. */
  readonly estimand?: number;
  /**
   * Is set if the quantity is a function of a lag or a frequency instead of the time. It has no more points than that.
   */
  readonly axis?: { readonly name: string; readonly points: readonly number[] };
  /**
   * Returns the words that name the quantity in a message, if the usual ones do not. With `axis`, they name a point.
   */
  describe?(point: number): string;
  readonly influence: Influence;
  /**
   * If set, the quantity is stored inside the estimate with the same key in this field of the result. For example,
   * `shortfall` and `shortfallError` are stored inside an entry of `quantiles`.
   */
  readonly parentField?: string;
}

/** A statistic with its errors. Each array has one entry for each output time. */
export interface Estimate {
  /** The estimated value. It is NaN at the start time if the observable is undefined there. */
  value: number[];
  /** The Monte Carlo standard error of `value`. */
  error: number[];
  /** The estimated bias from finite time steps, as computed minus true. It is null where it was not estimated. */
  bias: (number | null)[];
  /** The standard error of `bias`. It is null where the bias was not estimated. */
  biasError: (number | null)[];
}

/** The estimate of every quantity of a run, in the order of `Statistics.quantities`. */
export type Estimates = ReadonlyMap<Quantity, Estimate>;

/** Returns the estimates of the means, in the order of the observables. */
export const meanEstimates = (estimates: Estimates): Estimate[] =>
  [...estimates].flatMap(([{ statistic }, estimate]) => (statistic === 'mean' ? estimate : []));

/** Returns the estimates of the means and the derived values, in the order of `estimandNames`. */
export const estimandEstimates = (estimates: Estimates): Estimate[] =>
  [...estimates].flatMap(([{ estimand }, estimate]) => (estimand === undefined ? [] : estimate));

/** Returns the index in `quantities` of each moment that is among them, keyed by `String(moment)`. */
export function momentIndices(quantities: readonly Quantity[]): ReadonlyMap<string, number> {
  return once(quantities, 'moment indices', () => {
    const isMoment = ({ window, function: momentFunction, curve }: Influence): boolean =>
      !window && !momentFunction && !curve;
    return new Map(
      quantities.flatMap(({ influence }, q) => (isMoment(influence) ? [[`${influence.channels}`, q]] : [])),
    );
  });
}

/** The mean and the variance of one cell, each with its standard error. */
export interface Moments {
  readonly mean: number;
  readonly meanError: number;
  /** For a reduced value, the error of the mean that the scatter alone shows. `meanError` may be larger. */
  readonly scatterError?: number;
  readonly variance: number;
  readonly varianceError: number;
  /**
   * The size of the cell's large deviations: its standard deviation times the square root of its kurtosis. For a payoff
   * of height H that is rarely hit, this is H.
   */
  readonly tailSize: number;
}

/** A quantity at one output time, with its standard error. */
export interface PointEstimate {
  readonly value: number;
  readonly error: number;
}

/** The sums of a job's paths, with the standardisation that they were formed in. */
export interface SumsReading {
  readonly job: Job;
  readonly sums: Sums;
  readonly standardisation: Standardisation;
}

/** The moments at one output time that `joint-sums.ts` estimates, which documents these methods. */
export interface JointEstimates {
  estimate(moment: Moment): PointEstimate;
  errorOf(moments: readonly Moment[], coefficients: readonly number[], ignoresSobol?: boolean): number;
  effectiveSamples(channel: number): number;
  effectiveHits(channel: number): number;
  uncertaintyOfVariance(channel: number): number;
}

/** Everything that a statistic may use to compute its estimates. */
export interface EstimationInput extends SumsReading {
  /** The moments of each cell, with its weights if it has any. */
  readonly moments: readonly Moments[];
  /** The moments of each cell as the paths were drawn, without any weights. */
  readonly drawnMoments: readonly Moments[];
  /** Returns the estimates at an output of the moments that the statistics have listed in `jointMoments`. */
  jointAt(output: number): JointEstimates;
  /** Returns an observable's mean from the closed form in the model, or NaN if the model gives none. */
  exactMean(observable: number, output: number): number;
  /** Adds a warning to the result. */
  warn(text: string): void;
}

/** A kind of statistic, prepared for one run's observables and options. */
export interface Statistic {
  /** The terms that the back end must sum. It is absent if the statistic only reads the sums of other statistics. */
  readonly reduction?: Reduction;
  /** The sums that it needs and that a reduction cannot describe. */
  readonly collectors?: readonly Collector[];
  /** The groups of moments whose values and joint errors it reads with `jointAt`. */
  readonly jointMoments?: readonly (readonly Moment[])[];
  /** The time series that the statistic reports. Those without a listing may come last, and then need no estimate. */
  readonly quantities: readonly Quantity[];
  /** A limit on the number of cells that is below `MAX_CELLS`, and the flag to name when a run exceeds it. */
  readonly cellLimit?: readonly [cells: number, flag: string];
  /** Returns the estimates, indexed by quantity and then by output. Any extra numeric fields become series too. */
  estimate(input: EstimationInput): PointEstimate[][];
  /** Is set if differences between levels cannot correct the statistic. It completes the words "one level, since". */
  readonly needsOneLevel?: string;
  /** Improves the estimates of other statistics in place, as control variates do. */
  adjust?(input: EstimationInput, estimates: Estimates): void;
  /** Returns further fields to add to one observable's result. */
  extraFields?(input: EstimationInput, observable: number): object;
  /** Returns further fields to add to the result itself. */
  resultFields?(input: EstimationInput): object;
}

/** The facts about the model and the noise source that a statistic needs in order to prepare itself. */
export interface StatisticContext {
  readonly definition: Definition;
  /** The output times. */
  readonly times: readonly number[];
  readonly weights: Weights;
  /** Returns the channel from which an observable's mean is estimated: that of its reduced value, or else its own. */
  meanChannelOf(observable: number): number;
  /** The names of the reported observables, which are the first channels. */
  readonly observables: readonly string[];
  /** The names of the observables whose means have a closed form in the model. */
  readonly withExactMean: readonly string[];
  /** The number of channels. */
  readonly channels: number;
  /** The number of paths in one independent sample. */
  readonly sampleSize: number;
  /** The number of independent scrambles, if the run uses Sobol points. */
  readonly scrambles?: number;
}

/** One kind of statistic. `Options` is the part of a run's options that the kind reads. */
export interface StatisticKind<Options> {
  readonly name: string;
  /** How results and reports present the estimates, for a statistic whose estimates have keys. */
  readonly listing?: {
    /** The field of an observable's result that maps each key to its estimate. */
    readonly field: string;
    /** Returns the heading of the table column for the key `of`. */
    heading(of: string): string;
    /** Returns the words that name one estimate in a sentence, such as "covariance of X and Y". */
    phrase(observable: string, of: string): string;
  };
  /** Returns the statistic for a run, or undefined if the options do not ask for it. */
  readonly prepare: (context: StatisticContext, options: Options) => Statistic | undefined;
}

/** Returns the cells of one channel, one for each output time. */
export const cellsOf = ({ times, channels }: Job, channel: number): number[] =>
  times.map((_, output) => output * channels + channel);

/**
 * Returns the channel of the observable `name`, which the user gave to `flag`. Throws if there is no such observable.
 */
export function channelOf(flag: string, name: string, observables: readonly string[]): number {
  const channel = observables.indexOf(plainName(name));
  if (channel >= 0) return channel;
  const hint = suggestion(name, observables, `The model observes ${formatNames(observables)}.`);
  throw new InputError(`${flag} names ${quote(name)}, which is not an observable. ${hint}`);
}
