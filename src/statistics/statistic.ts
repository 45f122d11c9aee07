/**
 * The interface that every kind of statistic (moments, quantiles, covariances and so on) implements. A statistic says
 * which terms a back end sums over the paths, and how those sums become a value with a standard error. `registry.ts`
 * lists the kinds.
 *
 * Throughout this folder, a channel is an observable or one of its sensitivities, and a cell is one channel at one
 * output time. A sample is a set of paths that depend on each other: a single path, or a mirrored (antithetic) pair.
 */
import type { Job } from '../compile/job.js';
import { plainName } from '../model/syntax/typography.js';
import { InputError } from '../util/errors.js';
import { suggestion, formatNames, quote } from '../util/text.js';
import type { Reduction } from './reduction.js';
import type { Standardisation, Sums } from './sums.js';

/**
 * The influence function of a quantity: a function of one path's values whose mean over the paths equals the quantity
 * to first order, apart from `remainder`. It lets every quantity be treated as a mean when step sizes are compared: to
 * choose the step, to estimate the bias, and in multilevel runs.
 *
 * The function is x - a for one channel and (x - a)(y - b) for two. The centres a and b are the means of the first
 * paths. With `window`, the function is clamp(x, low, high) / mass instead, up to a constant.
 */
export interface Influence {
  /** The one or two channels whose values the function reads. */
  readonly channels: readonly number[];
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

/** Everything that a statistic may use to compute its estimates. */
export interface EstimationInput {
  readonly job: Job;
  readonly sums: Sums;
  readonly standardisation: Standardisation;
  /** The moments of each cell. */
  readonly moments: readonly Moments[];
  /** Returns an observable's mean from the closed form in the model, or NaN if the model gives none. */
  exactMean(observable: number, output: number): number;
  /** Adds a warning to the result. */
  warn(text: string): void;
}

/** A kind of statistic, prepared for one run's observables and options. */
export interface Statistic {
  /** The terms that the back end must sum. It is absent if the statistic only reads the sums of other statistics. */
  readonly reduction?: Reduction;
  /** The time series that the statistic reports. */
  readonly quantities: readonly Quantity[];
  /** A limit on the number of cells that is below `MAX_CELLS`, and the flag to name when a run exceeds it. */
  readonly cellLimit?: readonly [cells: number, flag: string];
  /** Returns the estimates, indexed by quantity and then by output. Any extra numeric fields become series too. */
  estimate(input: EstimationInput): PointEstimate[][];
  /** True if differences between levels cannot correct the statistic, which rules out a multilevel run. */
  readonly needsOneLevel?: boolean;
  /** Improves the estimates of other statistics in place, as control variates do. */
  adjust?(input: EstimationInput, estimates: Estimates): void;
  /** Returns further fields to add to one observable's result. */
  extraFields?(input: EstimationInput, observable: number): object;
}

/** The facts about the model and the noise source that a statistic needs in order to prepare itself. */
export interface StatisticContext {
  /** The names of the observables, which are the first channels. */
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
