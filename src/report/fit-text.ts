/** A fit for the terminal and as CSV. */
import type { FitResult, FittedRow } from '../run/fit-result.js';
import { sanitiseText } from '../util/text.js';
import { alignColumns } from './columns.js';
import { csvText } from './csv.js';
import { formatCount, formatNumber, formatWithError } from './number-format.js';
import { describeDevice } from './terminal-tables.js';

const MOST_ROWS = 60;

/** The parameters that some row sets. */
export const rowParameterNames = (rows: readonly FittedRow[]): string[] => [
  ...new Set(rows.flatMap(({ set }) => Object.keys(set))),
];
export const rowParameterValue = ({ set }: FittedRow, name: string): number | undefined =>
  Object.hasOwn(set, name) ? set[name] : undefined;

export function fitHeading(result: FitResult, title = result.model): string {
  const { fit, paths, seconds, seed } = result;
  const outcome = `${fit.converged ? 'converged' : 'did not converge'} in ${fit.iterations} steps and ${formatCount(fit.runs)} runs`;
  const unit = fit.rows[0].error ? " of the data's errors" : '';
  return [
    `${title}: ${formatCount(fit.rows.length)} rows, with up to ${formatCount(paths)} paths on ${describeDevice(result)} in ${formatNumber(seconds, 3)} s; seed ${seed}`,
    `${outcome}; the root-mean-square residual is ${formatNumber(fit.misfit, 2)}${unit}`,
  ]
    .map(sanitiseText)
    .join('\n');
}

export function parameterCells({ fit }: FitResult): string[][] {
  const rows = Object.entries(fit.parameters).map(([name, { value, error, start, low, high }]) => [
    ...[name, ...(error === null ? [formatNumber(value, 4), 'not determined'] : formatWithError(value, error))],
    ...[formatNumber(start), low === undefined && high === undefined ? '' : `${low ?? ''}:${high ?? ''}`],
  ]);
  return [['parameter', 'value', 'error', 'start', 'range'], ...rows];
}

/** The first column is text. */
export function dataRowCells(rows: readonly FittedRow[]): string[][] {
  const names = rowParameterNames(rows);
  const errorOf = <T>(text: T): T[] => (rows[0].error ? [text] : []);
  const cells = rows.map((row) => [
    row.statistic === 'mean' ? row.observable : `variance of ${row.observable}`,
    ...[row.time, ...names.map((name) => rowParameterValue(row, name) ?? NaN)].map((value) => formatNumber(value, 10)),
    ...[
      formatNumber(row.value),
      ...errorOf(formatNumber(row.error ?? NaN, 3)),
      formatWithError(row.fitted, row.fittedError).join(' ± '),
    ],
    ...[formatNumber(row.fittedBias ?? NaN, 1), formatNumber(row.residual, 2)],
  ]);
  return [['observable', 't', ...names, 'data', ...errorOf('error'), 'fitted', 'bias', 'residual'], ...cells];
}

export function fitTable(result: FitResult): string {
  const { rows } = result.fit;
  const size = ({ residual, error = 1 }: FittedRow): number => Math.abs(residual) / error;
  const worst = new Set([...rows].sort((a, b) => size(b) - size(a)).slice(0, MOST_ROWS));
  const thinned =
    rows.length > MOST_ROWS ? `\nThese are the ${MOST_ROWS} rows that fit worst; --format csv or json has all.` : '';
  return [
    fitHeading(result),
    ...[parameterCells(result), dataRowCells(rows.filter((row) => worst.has(row)))].map((cells) =>
      alignColumns(cells, (i) => !i),
    ),
    `Errors are standard errors. A residual is fitted minus data.${thinned}`,
  ].join('\n\n');
}

/** Each parameter, and then each row of the data. */
export function fitCsv({ fit: { parameters, rows } }: FitResult): string {
  const names = rowParameterNames(rows);
  const results = ['fitted', 'fittedError', 'fittedBias', 'residual'] as const;
  return csvText([
    ['parameter', 'time', 'observable', 'statistic', ...names, 'value', 'error', ...results],
    ...Object.entries(parameters).map(([name, { value, error }]) => [
      ...[name, '', '', '', ...names.map(() => ''), '', '', value, error, '', ''],
    ]),
    ...rows.map((row) => [
      ...['', row.time, row.observable, row.statistic, ...names.map((name) => rowParameterValue(row, name))],
      ...[row.value, row.error, ...results.map((field) => row[field])],
    ]),
  ]);
}
