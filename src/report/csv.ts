/**
 * Formats results as CSV, with every output time and in full precision. A run or a sweep has one row for each statistic
 * and time, lag, frequency or cell of a density. Single paths have one row for each path and time, and one column for
 * each observable.
 */
import type { PathBlock, PathsResult, Result, SweepResult } from '../run/result.js';
import type { Density } from '../statistics/density.js';
import { sanitiseText } from '../util/text.js';
import { observableNamed, reportedNames, storedSeries, sweepColumns, type SweepColumns } from './series.js';
import { stationaryCurves } from './stationary-curves.js';

/** The content of a CSV cell. Null, undefined and numbers that are not finite are written as empty cells. */
type Cell = string | number | null | undefined;

const STATISTIC_COLUMNS = ['time', 'observable', 'statistic', 'of', 'value', 'error', 'bias', 'biasError', 'exact'];

/** The columns that identify a row in a file of paths. The observables' columns follow them. */
const PATH_KEY_COLUMNS = ['index', 'time'];

/**
 * Returns the headings of columns that are named after entries of a model's `section`. Readers find columns by their
 * headings, so a name that one of the `fixedColumns` already has gets the section as a prefix, as in "observe.time".
 * That heading is unique, because a name in a model cannot contain a dot.
 */
export function distinctHeadings(
  names: readonly string[],
  section: 'observe' | 'parameters',
  fixedColumns: readonly string[],
): string[] {
  return names.map((name) => (fixedColumns.includes(name) ? `${section}.${name}` : name));
}

/** Returns the headings of all the columns in a file of paths. */
export function pathHeadings(observables: readonly string[]): string[] {
  return [...PATH_KEY_COLUMNS, ...distinctHeadings(observables, 'observe', PATH_KEY_COLUMNS)];
}

/**
 * The number of characters after which streamed CSV is passed on. A string this short is written before the garbage
 * collector has to move it.
 */
const FLUSH_LENGTH = 2 ** 16;

/** Matches text that a spreadsheet would evaluate as a formula. A leading apostrophe prevents that. */
const STARTS_LIKE_FORMULA = /^\s*[=+\-@]|^[\t\r]/;
const NEEDS_QUOTES = /[",;\r\n]/;

const numberCell = (value: number | null | undefined): string => (Number.isFinite(value) ? `${value}` : '');

function formatCell(cell: Cell): string {
  if (typeof cell !== 'string') return numberCell(cell);
  const text = STARTS_LIKE_FORMULA.test(cell) ? `'${sanitiseText(cell)}` : sanitiseText(cell);
  return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Returns the rows as CSV, with text escaped and without a final newline. */
export function csvText(rows: readonly (readonly Cell[])[]): string {
  return rows.map((row) => row.map(formatCell).join(',')).join('\n');
}

/** Returns the rows of the autocovariances and the spectra. They have no time, and `of` is the lag or the frequency. */
function curveRows({ observables }: Result): Cell[][] {
  return Object.entries(observables).flatMap(([name, observable]) =>
    stationaryCurves(observable).flatMap(({ statistic, points, value, error, bias, biasError, aliasing }) => [
      ...points.map((point, i) => ['', name, statistic, point, value[i], error[i], bias[i], biasError[i]]),
      ...(aliasing === undefined ? [] : [['', name, 'aliasing', '', aliasing]]),
    ]),
  );
}

/** Returns a row with the share of each cell of a joint histogram. `of` gives its edges, as in "x=0:0.5 v=1:1.25". */
function densityCellRows({ x, y, xEdges, yEdges, shares }: Density, time: number): Cell[][] {
  return shares.flatMap((column, i) =>
    column.map((share, j) => {
      const edges = `${x}=${xEdges[i]}:${xEdges[i + 1]} ${y}=${yEdges[j]}:${yEdges[j + 1]}`;
      return [time, x, 'density', edges, share];
    }),
  );
}

/** Returns the rows of the effective sample sizes of importance sampling. */
function importanceRows({ effectivePaths, effectiveHits }: NonNullable<Result['importance']>, time: number): Cell[][] {
  return [
    [time, '', 'effectivePaths', '', effectivePaths],
    ...Object.entries(effectiveHits).map(([name, hits]) => [time, name, 'effectiveHits', '', hits]),
  ];
}

/** Returns the rows of all statistics that are not time series. A row may end before the last column. */
function untimedRows(result: Result): Cell[][] {
  const { times, density, importance } = result;
  const endTime = times[times.length - 1];
  return [
    ...curveRows(result),
    ...(density ? densityCellRows(density, endTime) : []),
    ...(importance ? importanceRows(importance, endTime) : []),
  ];
}

/**
 * Returns the rows of one run, each with its newline. A row starts with `prefix`, and goes on with the cells of
 * `STATISTIC_COLUMNS`. A sweep calls this for every point, so the cells that several rows share are formatted once.
 */
function statisticRows(result: Result, prefix = ''): string {
  const { times } = result;
  const rowStarts = times.map((time) => prefix + numberCell(time));
  const rows: string[] = [];
  for (const name of reportedNames(result)) {
    const nameCell = formatCell(name);
    for (const { statistic, of: key, value, error, bias, biasError, exact } of storedSeries(result, name)) {
      const labels = `,${nameCell},${statistic},${formatCell(key)},`;
      for (let i = 0; i < times.length; i++) {
        rows.push(
          `${rowStarts[i]}${labels}${numberCell(value[i])},${numberCell(error[i])},` +
            `${numberCell(bias[i])},${numberCell(biasError[i])},${numberCell(exact?.[i])}\n`,
        );
      }
    }
    // The upper bound on the price of an option with early exercise exists only at the last output.
    const upper = observableNamed(result, name)?.upper;
    if (upper)
      rows.push(`${rowStarts.at(-1)},${csvText([[name, 'upper', '', upper.value, upper.error, '', '', '']])}\n`);
  }
  for (const cells of untimedRows(result))
    rows.push(`${prefix}${csvText([STATISTIC_COLUMNS.map((_, column) => cells[column])])}\n`);
  return rows.join('');
}

/** Returns the statistics of one run as CSV, without a final newline. */
export function resultCsv(result: Result): string {
  return `${csvText([STATISTIC_COLUMNS])}\n${statisticRows(result)}`.slice(0, -1);
}

/** Returns the first line of a sweep's CSV, with its newline. */
export function sweepCsvHeader({ parameters, hasNames }: SweepColumns): string {
  const nameColumn = hasNames ? ['name'] : [];
  const parameterColumns = distinctHeadings(parameters, 'parameters', [...nameColumn, ...STATISTIC_COLUMNS]);
  return `${csvText([[...nameColumn, ...parameterColumns, ...STATISTIC_COLUMNS]])}\n`;
}

/** Returns the rows of one point of a sweep, each with its newline. They start with the cells of `columns`. */
export function sweepCsvRows(point: Result, columns: SweepColumns): string {
  let prefix = columns.hasNames ? `${formatCell(point.name)},` : '';
  for (const name of columns.parameters) prefix += `${numberCell(point.parameters[name])},`;
  return statisticRows(point, prefix);
}

/** Returns the statistics of a whole sweep as CSV, without a final newline. */
export function sweepCsv(result: SweepResult): string {
  const columns = sweepColumns(result);
  return [sweepCsvHeader(columns), ...result.sweep.map((point) => sweepCsvRows(point, columns))].join('').slice(0, -1);
}

/** Returns single paths as CSV. */
export function pathsCsv({ trajectories, times }: PathsResult): string {
  const header = pathHeadings(Object.keys(trajectories[0].observables));
  const rows = trajectories.flatMap(({ index, observables }) =>
    times.map((time, i) => [index, time, ...Object.values(observables).map((values) => values[i])]),
  );
  return csvText([header, ...rows]);
}

/** Yields the same text as `pathsCsv` for streamed blocks of paths, without holding all of it in memory. */
export async function* encodeCsv(blocks: AsyncIterable<PathBlock>): AsyncGenerator<string> {
  let text: string | undefined;
  for await (const { first, count, times, observables, values } of blocks) {
    // The first block supplies the header.
    text ??= `${csvText([pathHeadings(observables)])}\n`;
    const timeCells = times.map((time) => `,${formatCell(time)}`);
    let offset = 0;
    for (let path = first; path < first + count; path++) {
      for (const timeCell of timeCells) {
        text += path + timeCell;
        const rowEnd = offset + observables.length;
        for (; offset < rowEnd; offset++) text += `,${formatCell(values[offset])}`;
        text += '\n';
      }
      if (text.length >= FLUSH_LENGTH) {
        yield text;
        text = '';
      }
    }
  }
  if (text) yield text;
}
