/**
 * Rearranges results for tables, CSV and charts. An observable's statistics, which a result stores in fields of several
 * shapes, become one flat list of time series. The runs of a sweep become lines against one parameter.
 */
import {
  keyedEstimates,
  MOMENT_FIELD_SUFFIXES,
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

/** Returns the mean and the variance of an observable, each with its comparison against a closed form if it has one. */
function momentSeries(result: Result, name: string): Series[] {
  const observable = result.observables[name];
  const comparisons = compareWithClosedForms({ ...result, observables: { [name]: observable } });
  return (['mean', 'variance'] as const).map((statistic) => {
    const { exact, deviations } = comparisons.find((comparison) => comparison.statistic === statistic) ?? {};
    const fields = MOMENT_FIELD_SUFFIXES.map(([field, suffix]) => [field, observable[`${statistic}${suffix}`]]);
    return { ...(Object.fromEntries(fields) as Estimate), statistic, exact, deviations };
  });
}

/**
 * Returns the statistics that a result stores by key: quantiles, sensitivities and covariances. A kind of statistic has
 * a `listing` if it is stored that way, and the listing names the field.
 */
function keyedSeries(observable: ObservableResult): Series[] {
  // Results from the first release do not store the bias of an expected shortfall.
  const unknownBias = observable.mean.map(() => null);
  const series: Series[] = [];
  for (const { name: statistic, listing } of STATISTIC_KINDS) {
    if (!listing) continue;
    for (const [key, estimate] of Object.entries(keyedEstimates(observable, listing.field))) {
      series.push({ ...estimate, statistic, of: key });
      const quantile = estimate as QuantileEstimate;
      if (!quantile.shortfall) continue;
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
 * Returns all statistics of the observable `name`. The mean and the variance come first, and each quantile is followed
 * by its expected shortfall.
 */
export function seriesOf(result: Result, name: string): Series[] {
  return [...momentSeries(result, name), ...keyedSeries(result.observables[name])];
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
  const overridden = Object.keys(first.options.set ?? {});
  const varied = overridden.filter((name) => sweep.some((point) => point.parameters[name] !== first.parameters[name]));
  return varied.length ? varied : overridden;
}

/** The runs of a sweep that differ in only one parameter, in increasing order of that parameter. */
export interface SweepLine {
  /** The values of the other swept parameters, as in "s = 0.1". It is empty if there are no others. */
  readonly label: string;
  /** The parameter's value in each run. */
  readonly x: number[];
  readonly points: Result[];
}

/**
 * Splits a sweep into lines for a plot. The parameter with the most values goes on the horizontal axis, and there is
 * one line for each combination of the other parameters.
 */
export function sweepLines(result: SweepResult): { parameter: string; lines: SweepLine[] } {
  const valueCount = (name: string): number => new Set(result.sweep.map(({ parameters }) => parameters[name])).size;
  const [parameter = '', ...others] = sweptParameters(result).sort((a, b) => valueCount(b) - valueCount(a));
  const sortedPoints = [...result.sweep].sort((a, b) => a.parameters[parameter] - b.parameters[parameter]);
  const lines = new Map<string, SweepLine>();
  for (const point of sortedPoints) {
    const label = others.map((name) => `${name} = ${point.parameters[name]}`).join(', ');
    const line = lines.get(label) ?? { label, x: [], points: [] };
    lines.set(label, line);
    line.x.push(point.parameters[parameter]);
    line.points.push(point);
  }
  return { parameter, lines: [...lines.values()] };
}

/** Returns `values + factor * offsets`, element by element. It gives the edges of a band around a curve. */
export function addScaled(values: readonly number[], offsets: readonly number[], factor: number): number[] {
  return values.map((value, i) => value + factor * offsets[i]);
}
