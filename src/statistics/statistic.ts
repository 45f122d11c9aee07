/** What a kind of statistic says: which terms a back end sums, and how the sums become a value and an error. */
import type { Job } from '../compile/job.js';
import { InputError } from '../util/errors.js';
import { suggestion, formatNames, quote } from '../util/text.js';
import { plainName } from '../model/syntax/typography.js';
import type { Reduction } from './reduction.js';
import type { Standardisation, Sums } from './sums.js';

/**
 * To first order, a quantity is the mean over the paths of a function of their values in one or two channels: the
 * product of their offsets from their centres, which are the means of the first paths.
 */
export interface Influence {
  readonly channels: readonly number[];
  /** Or else the value is held between two levels, and divided by a probability. They follow from the first paths. */
  window?(values: Float64Array): [low: number, high: number, mass: number];
  /** The quantity less the function's mean, up to a constant, where the values' means are `offsets` from `centres`. */
  remainder(centres: readonly number[], offsets: readonly number[]): number;
}

/** One series of a result, such as the mean of an observable. */
export interface Quantity {
  readonly statistic: string;
  /** Each observable that it is listed under, and its key there, such as a quantile's probability. */
  readonly listings: readonly { readonly observable: string; readonly of?: string }[];
  /** Its row in a table of biases, which it shares with the same quantity of other channels. */
  readonly biasRow: string;
  readonly influence: Influence;
  /** The field whose estimate of the same key it joins, as `shortfall` and `shortfallError` join a quantile. */
  readonly parentField?: string;
}

/** An error is a Monte Carlo standard error. A bias estimates computed minus true; null where it was not estimated. */
export interface Estimate {
  value: number[];
  error: number[];
  bias: (number | null)[];
  biasError: (number | null)[];
}

export type Estimates = ReadonlyMap<Quantity, Estimate>;

/** By observable. */
export const meanEstimates = (estimates: Estimates): Estimate[] =>
  [...estimates].flatMap(([{ statistic }, estimate]) => (statistic === 'mean' ? estimate : []));

export interface Moments {
  readonly mean: number;
  readonly meanError: number;
  readonly variance: number;
  readonly varianceError: number;
}

/** What estimates are made from. */
export interface EstimationInput {
  readonly job: Job;
  readonly sums: Sums;
  readonly standardisation: Standardisation;
  /** By cell. */
  readonly moments: readonly Moments[];
  /** An observable's mean by its closed form; NaN without one. */
  exactMean(observable: number, output: number): number;
  warn(text: string): void;
}

export interface Statistic {
  readonly reduction?: Reduction;
  readonly quantities: readonly Quantity[];
  /** Where its sums allow fewer cells than a result does: how many, and the flag to blame. */
  readonly cellLimit?: readonly [cells: number, flag: string];
  /** For each quantity, its numbers at each output: a value, an error and any others. */
  estimate(reading: EstimationInput): { readonly value: number; readonly error: number }[][];
  /** It cannot be corrected by the differences between levels. */
  readonly needsOneLevel?: boolean;
  /** Sharpens the estimates of other statistics. */
  adjust?(reading: EstimationInput, estimates: Estimates): void;
  /** Further fields of an observable's result. */
  extraFields?(reading: EstimationInput, observable: number): object;
}

/** What a statistic is taken of. The observables are the first channels. */
export interface StatisticContext {
  readonly observables: readonly string[];
  /** Those whose means have a closed form. */
  readonly withExactMean: readonly string[];
  readonly channels: number;
  readonly sampleSize: number;
  readonly scrambles?: number;
}

export interface StatisticKind<Options> {
  readonly name: string;
  /** The field of an observable's result that holds its estimates by key, and what a table and a sentence call one. */
  readonly listing?: {
    readonly field: string;
    heading(of: string): string;
    phrase(observable: string, of: string): string;
  };
  /** Nothing, unless the options ask for it. */
  readonly prepare: (subject: StatisticContext, options: Options) => Statistic | undefined;
}

/** The cells of one channel, at each output. */
export const cellsOf = ({ times, channels }: Job, channel: number): number[] =>
  times.map((_, output) => output * channels + channel);

/** The channel of an observable that `flag` names. */
export function channelOf(flag: string, name: string, observables: readonly string[]): number {
  const channel = observables.indexOf(plainName(name));
  if (channel >= 0) return channel;
  const hint = suggestion(name, observables, `The model observes ${formatNames(observables)}.`);
  throw new InputError(`${flag} names ${quote(name)}, which is not an observable. ${hint}`);
}
