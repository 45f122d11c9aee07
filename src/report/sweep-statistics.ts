/**
 * Defines the columns of a sweep's table, which has one row for each point and shows the last output. The terminal and
 * the HTML report share them.
 */
import type { Result, SweepResult } from '../run/result.js';
import { formatBias, formatDeviation, formatNumber, formatWithError } from './number-format.js';
import {
  formatEstimate,
  observableNamed,
  seriesLabel,
  seriesOf,
  storedSeries,
  sweepColumns,
  type Series,
} from './series.js';

/** A column that identifies the points. */
export interface LabelColumn {
  readonly heading: string;
  readonly isText?: boolean;
  readonly cell: (point: Result) => string;
}

/** A column with a statistic of an observable or a derived value, or with a detail of such a column. */
export interface StatisticColumn {
  readonly observable: string;
  readonly heading: string;
  /** The kind of statistic, such as "mean" or "quantile", or else "bias" or "closed form". */
  readonly kind: string;
  /** For a bias or a comparison with a closed form, the column of the statistic that it belongs to. */
  readonly estimate?: StatisticColumn;
  /** Returns the value and the standard error of a statistic, or the one text of a detail. */
  readonly cell: (point: Result) => readonly string[];
}

const endTime = ({ times }: Result): number => times[times.length - 1];

const shareEndTime = ({ sweep }: SweepResult): boolean => sweep.every((point) => endTime(point) === endTime(sweep[0]));

/** Returns a title such as "Results at t = 1", which starts with `subject`. */
export function describeLastOutput(result: SweepResult, subject: string): string {
  if (!shareEndTime(result)) return `${subject} at the last output`;
  return `${subject} at t = ${formatNumber(endTime(result.sweep[0]), 10)}`;
}

/** Returns the columns of the names, of the swept parameters, and of the end time if that differs between points. */
export function labelColumns(result: SweepResult): LabelColumn[] {
  const { parameters, hasNames } = sweepColumns(result);
  const columns = parameters.map((name): LabelColumn => ({
    heading: name,
    cell: (point) => formatNumber(point.parameters[name], 10),
  }));
  if (hasNames) columns.unshift({ heading: 'name', isText: true, cell: ({ name = '' }) => name });
  if (!shareEndTime(result)) columns.push({ heading: 't', cell: (point) => formatNumber(endTime(point), 10) });
  return columns;
}

function observableColumns(first: Result, observable: string): StatisticColumn[] {
  // All columns of the observable read the same series of a point.
  const cache = new Map<Result, Series[]>();
  const seriesAt = (point: Result): Series[] => {
    const series = cache.get(point) ?? seriesOf(point, observable);
    cache.set(point, series);
    return series;
  };
  const columns = storedSeries(first, observable).flatMap((firstSeries, index) => {
    const read = (format: (series: Series, last: number) => string | string[]) => (point: Result) =>
      [format(seriesAt(point)[index], point.times.length - 1)].flat();
    const estimate: StatisticColumn = {
      observable,
      heading: seriesLabel(firstSeries),
      kind: firstSeries.statistic,
      cell: read(formatEstimate),
    };
    const detail = (heading: string, kind: string, format: Parameters<typeof read>[0]): StatisticColumn => ({
      observable,
      heading,
      kind,
      estimate,
      cell: read(format),
    });
    const bias = detail('bias', 'bias', (series, i) =>
      formatBias(series.bias[i], series.biasError[i], series.error[i]),
    );
    if (!firstSeries.exact) return [estimate, bias];
    return [
      estimate,
      bias,
      detail('exact', 'closed form', ({ exact }, i) => formatNumber(exact?.[i] ?? NaN, 5)),
      detail('off', 'closed form', ({ deviations }, i) => formatDeviation(deviations?.[i] ?? NaN)),
    ];
  });
  // `upper` is an upper bound on the price of an option with early exercise.
  if (observableNamed(first, observable)?.upper) {
    const cell = ({ observables }: Result): string[] => {
      const { value = NaN, error = NaN } = observables[observable].upper ?? {};
      return formatWithError(value, error);
    };
    columns.push({ observable, heading: 'upper bound', kind: 'upper bound', cell });
  }
  return columns;
}

/** Returns all columns of some `reportedNames`, given the first point. Each statistic is followed by its details. */
export function statisticColumns(first: Result, names: readonly string[]): StatisticColumn[] {
  return names.flatMap((name) => observableColumns(first, name));
}
