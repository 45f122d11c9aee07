/**
 * Rearranges results for tables, CSV and charts. An observable's statistics, which a result stores in fields of several
 * shapes, become one flat list of time series. The points of a sweep are identified by the parameters that vary.
 */
import {
  keyedEstimates,
  type ObservableResult,
  type QuantileEstimate,
  type Result,
  type SweepResult,
} from '../run/result.js';
import { listingOf, STATISTIC_KINDS } from '../statistics/registry.js';
import type { Estimate } from '../statistics/statistic.js';
import { compareWithClosedForms } from './closed-form-comparison.js';

/** One statistic of one observable, with its standard error and its bias, at every output time. */
export interface Series extends Estimate {
  /** The kind of statistic, such as "mean", "variance", "quantile" or "shortfall". */
  readonly statistic: string;
  /** The key among statistics of this kind, such as the parameter of a sensitivity or the probability of a quantile. */
  readonly of?: string;
  /** The closed form, if the model gives one. */
  readonly exact?: readonly number[];
  /** The computed value minus `exact`, in standard errors. */
  readonly deviations?: readonly number[];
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

/**
 * Returns all statistics of an observable, without their `deviations`. The mean and the variance come first, and each
 * quantile is followed by its expected shortfall.
 */
export function storedSeries(observable: ObservableResult): Series[] {
  return [...momentSeries(observable), ...keyedSeries(observable)];
}

/** Returns the `storedSeries` of the observable `name`, with the `deviations` of those that have a closed form. */
export function seriesOf({ times, paths, failed, options, observables }: Result, name: string): Series[] {
  const observable = observables[name];
  const comparisons = compareWithClosedForms({ times, paths, failed, options, observables: { [name]: observable } });
  return storedSeries(observable).map((series) => {
    const comparison = comparisons.find(({ statistic }) => statistic === series.statistic);
    return comparison ? { ...series, deviations: comparison.deviations } : series;
  });
}

/** Returns the short name of a series, for a column heading or an axis. */
export function seriesLabel({ statistic, of: key }: Series): string {
  if (!key) return statistic;
  return listingOf(statistic)?.heading(key) ?? `${statistic} ${key}`;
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
