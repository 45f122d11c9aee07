/**
 * Rearranges results for tables, CSV and charts. The statistics of an observable or a derived value, which a result
 * stores in fields of several shapes, become one flat list of time series. The points of a sweep are identified by the
 * parameters that vary.
 */
import {
  keyedEstimates,
  type DerivedResult,
  type ObservableResult,
  type QuantileEstimate,
  type Result,
  type SweepResult,
} from '../run/result.js';
import { describeQuantity, listingOf, STATISTIC_KINDS } from '../statistics/registry.js';
import type { Estimate } from '../statistics/statistic.js';
import { compareWithClosedForms } from './closed-form-comparison.js';
import { formatNumber, formatWithError } from './number-format.js';

/** Stands in a table for a conditional statistic or a derived value that is undefined. */
const NO_VALUE = 'no value';

/** One statistic of one observable or derived value, with its standard error and its bias, at every output time. */
export interface Series extends Estimate {
  /** The kind of statistic, such as "mean", "variance", "share", "quantile", "shortfall" or "derived". */
  readonly statistic: string;
  /** The key among statistics of this kind, such as the parameter of a sensitivity or the probability of a quantile. */
  readonly of?: string;
  /** The closed form, if the model gives one. */
  readonly exact?: readonly number[];
  /** The computed value minus `exact`, in standard errors. */
  readonly deviations?: readonly number[];
  /** Is set if the series is taken over the paths that meet a condition, or belongs to a derived value. */
  readonly origin?: 'conditional' | 'derived';
}

function momentSeries(observable: ObservableResult): Series[] {
  return [
    {
      statistic: 'mean',
      value: observable.mean,
      error: observable.meanError,
      bias: observable.meanBias,
      biasError: observable.meanBiasError,
      exact: observable.exactMean,
    },
    {
      statistic: 'variance',
      value: observable.variance,
      error: observable.varianceError,
      bias: observable.varianceBias,
      biasError: observable.varianceBiasError,
      exact: observable.exactVariance,
    },
  ];
}

/**
 * Returns the statistics that a result stores by key: quantiles, sensitivities and covariances. A kind of statistic has
 * a `listing` if it is stored that way, and the listing names the field.
 */
function keyedSeries(observable: ObservableResult): Series[] {
  const series: Series[] = [];
  for (const { name: statistic, listing } of STATISTIC_KINDS) {
    if (!listing) continue;
    for (const [key, estimate] of Object.entries(keyedEstimates(observable, listing.field))) {
      series.push({ ...estimate, statistic, of: key });
      const quantile = estimate as QuantileEstimate;
      if (!quantile.shortfall) continue;
      // Results from the first release do not store the bias of an expected shortfall.
      const unknownBias = observable.mean.map(() => null);
      series.push({
        statistic: 'shortfall',
        of: key,
        value: quantile.shortfall,
        error: quantile.shortfallError,
        bias: quantile.shortfallBias ?? unknownBias,
        biasError: quantile.shortfallBiasError ?? unknownBias,
      });
    }
  }
  return series;
}

/** Returns the fraction of the paths that meet the condition of an observable, if it has one. */
function shareSeries(observable: ObservableResult): Series | undefined {
  const { share: value, shareError: error = [], shareBias: bias = [], shareBiasError: biasError = [] } = observable;
  return value && { statistic: 'share', value, error, bias, biasError };
}

function observableSeries(observable: ObservableResult): Series[] {
  const [moments, keyed, share] = [momentSeries(observable), keyedSeries(observable), shareSeries(observable)];
  if (!share) return [...moments, ...keyed];
  const conditional = (series: Series): Series => ({ ...series, origin: 'conditional' });
  return [...moments.map(conditional), share, ...keyed.map(conditional)];
}

function derivedSeries({ sensitivities = {}, ...estimate }: DerivedResult): Series[] {
  return [
    { ...estimate, statistic: 'derived' },
    ...Object.entries(sensitivities).map(([key, slope]) => ({ ...slope, statistic: 'sensitivity', of: key })),
  ].map((series) => ({ ...series, origin: 'derived' }));
}

/** Returns the names of a result's observables, followed by those of its derived values. No name occurs twice. */
export const reportedNames = ({ observables, derived = {} }: Result): string[] => [
  ...Object.keys(observables),
  ...Object.keys(derived),
];

/** Returns the plural noun for the `reportedNames` of a result. */
export const describeNames = ({ derived }: Result): string => `observables${derived ? ' and derived values' : ''}`;

/** Returns the observable `name`, or undefined if that is the name of a derived value. */
export const observableNamed = ({ observables }: Result, name: string): ObservableResult | undefined =>
  Object.hasOwn(observables, name) ? observables[name] : undefined;

/**
 * Returns all statistics of one of the `reportedNames`, without their `deviations`. The first is the mean or the
 * derived value. A mean is followed by the variance and any share, and each quantile by its expected shortfall.
 */
export function storedSeries(result: Result, name: string): Series[] {
  const observable = observableNamed(result, name);
  return observable ? observableSeries(observable) : derivedSeries(result.derived?.[name] as DerivedResult);
}

/** Returns the `storedSeries` of `name`, with the `deviations` of those that have a closed form. */
export function seriesOf(result: Result, name: string): Series[] {
  const observable = observableNamed(result, name);
  const comparisons = observable ? compareWithClosedForms({ ...result, observables: { [name]: observable } }) : [];
  return storedSeries(result, name).map((series) => {
    const comparison = comparisons.find(({ statistic }) => statistic === series.statistic);
    return comparison ? { ...series, deviations: comparison.deviations } : series;
  });
}

/** Returns the short name of a series, for a column heading or an axis. */
export function seriesLabel({ statistic, of: key, origin }: Series): string {
  if (!key) return statistic === 'derived' ? 'value' : statistic;
  const heading = listingOf(statistic)?.heading(key) ?? `${statistic} ${key}`;
  // The heading of a sensitivity, such as "d mean/d K", names what is differentiated first.
  return origin === 'derived' ? heading.replace('mean', 'value') : heading;
}

/** Returns the words that name a series of `name` in a title, such as "conditional mean of X". */
export function describeSeries(name: string, { statistic, of: key, origin }: Series): string {
  if (statistic === 'share') return `share of the paths that meet the condition of ${name}`;
  if (origin === 'derived') return key ? `sensitivity of ${name} to ${key}` : `derived value ${name}`;
  return (origin ? 'conditional ' : '') + describeQuantity(statistic, name, key);
}

/** Returns the value of a series at an output and its standard error as texts, or else `NO_VALUE` alone. */
export function formatEstimate({ value, error, origin }: Series, output: number): string[] {
  return origin && !Number.isFinite(value[output]) ? [NO_VALUE] : formatWithError(value[output], error[output]);
}

/**
 * Returns whether `name` is a rare payoff that importance sampling steered towards. With a probability p of a hit, its
 * standard deviation is about 1/√p times its mean, so a plot that showed both would make the mean look like zero.
 */
export const isRarePayoff = (result: Result, name: string): boolean =>
  Object.hasOwn(result.importance?.effectiveHits ?? {}, name) && !observableNamed(result, name)?.share;

/** Says how many of the paths meet the condition of an observable at an output. It is undefined without a condition. */
export function describeShare({ share }: ObservableResult, output: number): string | undefined {
  if (!share) return undefined;
  if (!share[output]) return 'no path meets the condition';
  return `${formatNumber(100 * share[output], 3)}% of the paths meet the condition`;
}

/** Returns the sentences that explain the shares and the missing values in a table of a result, if it can have any. */
export function explainMissingValues({ observables, derived, importance }: Result): string[] {
  const sentences: string[] = [];
  if (Object.values(observables).some(({ share }) => share)) {
    sentences.push(
      '"share" is the fraction of the paths that meet the condition, and the other statistics are over those paths.',
      'They have no value if there is no such path, and no standard error or variance if there is only one.',
    );
  }
  if (derived) sentences.push('A derived value has no value where its formula cannot be evaluated, as in 0/0.');
  const lacksEarlyError = ({ meanError }: ObservableResult): boolean =>
    !meanError.slice(1, -1).every(Number.isFinite) && Number.isFinite(meanError.at(-1));
  if (importance && Object.values(observables).some(lacksEarlyError)) {
    sentences.push(
      'Importance sampling aims at the last output. To study an earlier time, give it as --end.',
      'An earlier value with no standard error rests on too few paths, and may be far too small.',
    );
  }
  return sentences;
}

/**
 * Returns the parameters that a sweep varies. If none varies, as with a single point, it returns those that were set.
 */
export function sweptParameters({ sweep }: SweepResult): string[] {
  const [first] = sweep;
  // One scenario may set a parameter that another leaves at the model's value.
  const overridden = new Set<string>();
  for (const { options } of sweep) for (const name of Object.keys(options.set ?? {})) overridden.add(name);
  const varies = (name: string): boolean => sweep.some(({ parameters }) => parameters[name] !== first.parameters[name]);
  const varied = [...overridden].filter(varies);
  return varied.length ? varied : [...overridden];
}

/** The columns that tell the points of a sweep apart. */
export interface SweepColumns {
  /** The swept parameters, as the model spells them. */
  readonly parameters: readonly string[];
  /** Whether any point has a name. */
  readonly hasNames: boolean;
}

export function sweepColumns(result: SweepResult): SweepColumns {
  return { parameters: sweptParameters(result), hasNames: result.sweep.some(({ name }) => name !== undefined) };
}

/** Returns `values + factor * offsets`, element by element. It gives the edges of a band around a curve. */
export function addScaled(values: readonly number[], offsets: readonly number[], factor: number): number[] {
  return values.map((value, i) => value + factor * offsets[i]);
}
