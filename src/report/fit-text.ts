/**
 * Formats the result of `sdegpu fit` as terminal tables and as CSV. The HTML report in `html/fit-page.ts` reuses the
 * heading and the table cells.
 */
import type { FitResult, FittedRow } from '../run/fit-result.js';
import { formatCount, sanitiseText } from '../util/text.js';
import { alignColumns } from './columns.js';
import { csvText, distinctHeadings } from './csv.js';
import { formatNumber, formatWithError } from './number-format.js';
import { describeDevice, formatCounted } from './run-summary.js';

/** The terminal shows at most this many data rows, and picks those with the largest residuals. */
const MAX_ROWS = 60;

/**
 * Returns the names of the parameters that at least one data row sets, such as the strike in a list of option quotes.
 */
export function rowParameterNames(rows: readonly FittedRow[]): string[] {
  return [...new Set(rows.flatMap(({ set }) => Object.keys(set)))];
}

/** Returns the value that a data row gives to a parameter, or undefined if the row does not set it. */
export function rowParameterValue({ set }: FittedRow, name: string): number | undefined {
  return Object.hasOwn(set, name) ? set[name] : undefined;
}

/** Returns two lines that say what was run and how well the result fits. */
export function fitHeading(result: FitResult, title = result.model): string {
  const { fit, paths, seconds, seed } = result;
  const size = `${formatCounted(fit.rows.length, 'data row')}, with up to ${formatCount(paths)} paths`;
  const outcome = fit.converged ? 'converged' : 'did not converge';
  const work = `${formatCounted(fit.iterations, 'iteration')} and ${formatCounted(fit.runs, 'run')}`;
  const unit = fit.rows[0].error ? " times the data's errors" : '';
  const lines = [
    `${title}: ${size} on ${describeDevice(result)} in ${formatNumber(seconds, 3)} s; seed ${seed}`,
    `${outcome} in ${work}; the root-mean-square residual is ${formatNumber(fit.misfit, 2)}${unit}`,
  ];
  return lines.map(sanitiseText).join('\n');
}

/** Returns the table of fitted parameters, with its header as the first row. */
export function parameterCells({ fit }: FitResult): string[][] {
  const rows = Object.entries(fit.parameters).map(([name, { value, error, start, low, high }]) => {
    const estimate = error === null ? [formatNumber(value, 4), 'not determined'] : formatWithError(value, error);
    const range = low === undefined && high === undefined ? '' : `${low ?? ''}:${high ?? ''}`;
    return [name, ...estimate, formatNumber(start), range];
  });
  return [['parameter', 'value', 'error', 'start', 'range'], ...rows];
}

/**
 * Returns the table of data rows and their fitted values, with its header as the first row. The first column holds
 * text, and the others hold numbers.
 */
export function dataRowCells(rows: readonly FittedRow[]): string[][] {
  const names = rowParameterNames(rows);
  // Either all rows of a fit state an error or none does.
  const hasErrors = Boolean(rows[0].error);
  const header = ['observable', 't', ...names, 'data', ...(hasErrors ? ['error'] : []), 'fitted', 'bias', 'residual'];
  const body = rows.map((row) => [
    row.statistic === 'mean' ? row.observable : `variance of ${row.observable}`,
    formatNumber(row.time, 10),
    ...names.map((name) => formatNumber(rowParameterValue(row, name) ?? NaN, 10)),
    formatNumber(row.value),
    ...(hasErrors ? [formatNumber(row.error ?? NaN, 3)] : []),
    formatWithError(row.fitted, row.fittedError).join(' ± '),
    formatNumber(row.fittedBias ?? NaN, 1),
    formatNumber(row.residual, 2),
  ]);
  return [header, ...body];
}

/** Returns the `MAX_ROWS` rows with the largest weighted residuals, in their original order. */
function worstRows(rows: readonly FittedRow[]): FittedRow[] {
  const weightedResidual = ({ residual, error = 1 }: FittedRow): number => Math.abs(residual) / error;
  const worst = new Set([...rows].sort((a, b) => weightedResidual(b) - weightedResidual(a)).slice(0, MAX_ROWS));
  return rows.filter((row) => worst.has(row));
}

/** Returns the text that `sdegpu fit` prints by default. */
export function fitTable(result: FitResult): string {
  const { rows } = result.fit;
  const isFirstColumn = (column: number): boolean => column === 0;
  let footer = 'Errors are standard errors. A residual is the fitted value minus the data.';
  if (rows.length > MAX_ROWS)
    footer += `\nThese are the ${MAX_ROWS} rows that fit worst. Use --format csv or json to see all rows.`;
  return [
    fitHeading(result),
    alignColumns(parameterCells(result), isFirstColumn),
    alignColumns(dataRowCells(worstRows(rows)), isFirstColumn),
    footer,
  ].join('\n\n');
}

/**
 * Returns a fit as CSV: a row for each fitted parameter, and then a row for each data row. A parameter's value and
 * standard error are in the columns "fitted" and "fittedError".
 */
export function fitCsv({ fit: { parameters, rows } }: FitResult): string {
  const names = rowParameterNames(rows);
  const keyColumns = ['time', 'observable', 'statistic'];
  const valueColumns = ['value', 'error'];
  const resultColumns = ['fitted', 'fittedError', 'fittedBias', 'residual'] as const;
  const fixedColumns = ['parameter', ...keyColumns, ...valueColumns, ...resultColumns];
  const dataColumns = [...keyColumns, ...distinctHeadings(names, 'parameters', fixedColumns), ...valueColumns];
  const noData = dataColumns.map(() => '');
  const parameterRows = Object.entries(parameters).map(([name, { value, error }]) => [
    name,
    ...noData,
    value,
    error,
    '',
    '',
  ]);
  const dataRows = rows.map((row) => [
    '',
    row.time,
    row.observable,
    row.statistic,
    ...names.map((name) => rowParameterValue(row, name)),
    row.value,
    row.error,
    ...resultColumns.map((field) => row[field]),
  ]);
  return csvText([['parameter', ...dataColumns, ...resultColumns], ...parameterRows, ...dataRows]);
}
