/**
 * Reads the data that `sdegpu fit` matches, from a CSV file or from a list of objects, and checks each row against the
 * model. A row gives the mean or the variance of one observable at one time, and may set parameters for that row alone.
 */
import type { Instance } from '../../model/definition.js';
import { parameterName } from '../../model/instance.js';
import { estimandNames } from '../../model/observables.js';
import { Sheet, type Cell } from '../../model/read/csv.js';
import { plainName } from '../../model/syntax/typography.js';
import type { DataRow } from '../../run/fit-result.js';
import * as is from '../../run/option-values.js';
import { InputError } from '../../util/errors.js';
import { formatCount, formatNames, quote, sanitiseText, suggestion } from '../../util/text.js';

/** A valid data row, with its defaults filled in and its names spelt as in the model. */
export type CheckedRow = DataRow & Required<Pick<DataRow, 'statistic' | 'set'>>;

const MAX_ROWS = 10_000;
const REQUIRED_FIELDS = ['time', 'observable', 'value'];
const FIELDS = [...REQUIRED_FIELDS, 'error', 'statistic'];
const STATISTICS = ['mean', 'variance'] as const;

/** A row as the user gave it. */
interface UncheckedRow {
  readonly row: DataRow;
  /** Throws an `InputError` that points to one field of this row in the user's input. */
  readonly failAt: (field: string, reason: string) => never;
}

/** The meaning of a CSV column: either one of `FIELDS`, or a parameter of the model. */
interface Column {
  readonly field?: string;
  readonly parameter?: string;
}

/**
 * Returns the entry of `names` that equals `typed`, or else the only entry that differs from it in letter case alone.
 */
function matchName(names: readonly string[], typed: string): string | undefined {
  const name = plainName(typed.trim());
  const matches = names.filter((candidate) => candidate.toLowerCase() === name.toLowerCase());
  if (matches.includes(name)) return name;
  return matches.length === 1 ? matches[0] : undefined;
}

function checkRow({ definition, times }: Instance, { row, failAt }: UncheckedRow): CheckedRow {
  const { time, value, error, set = {} } = row;
  for (const field of ['time', 'value'] as const)
    if (!Number.isFinite(row[field])) failAt(field, 'Expected a finite number.');
  if (time < times[0])
    failAt(
      'time',
      `The time ${time} is before the model's start, ${times[0]}. Remove the row, or start the model earlier.`,
    );
  if (error !== undefined && !is.POSITIVE.accepts(error)) failAt('error', 'An error must be a number above 0.');
  if (!is.NUMBERS_BY_NAME.accepts(set)) failAt('set', 'Expected an object of numbers, such as { K: 100 }.');

  const observableNames = estimandNames(definition);
  const typedObservable = String(row.observable ?? '');
  const observable = matchName(observableNames, typedObservable);
  if (observable === undefined) {
    const hint = suggestion(typedObservable, observableNames, `The model observes ${formatNames(observableNames)}.`);
    return failAt('observable', `${quote(typedObservable)} is not an observable. ${hint}`);
  }

  const typedStatistic = String(row.statistic || 'mean');
  const statistic = STATISTICS.find((name) => name === typedStatistic.toLowerCase());
  if (!statistic) return failAt('statistic', `The statistic must be mean or variance, not ${quote(typedStatistic)}.`);
  if (statistic === 'variance' && definition.derived.some(({ name }) => name === observable))
    failAt('statistic', `${quote(observable)} is a derived value, so it has no variance. Leave the statistic empty.`);
  if (statistic === 'variance' && value < 0) failAt('value', 'A variance cannot be negative.');

  const parameters = Object.entries(set).map(([name, setting]) => [parameterName(definition, name), setting]);
  return { time, observable, statistic, set: Object.fromEntries(parameters), value, ...(error && { error }) };
}

/** Returns the meaning of each CSV column. Throws if a heading is unknown or repeated. */
function identifyColumns(
  { definition }: Instance,
  sheet: Sheet,
  headings: readonly Cell[],
  names: readonly string[],
): Column[] {
  const parameterNames = definition.parameters.map(({ name }) => name);
  const columns = names.map((name, i): Column => {
    const field = FIELDS.find((candidate) => candidate === name.toLowerCase());
    if (field) return { field };
    const parameter = matchName(parameterNames, name);
    if (parameter) return { parameter };
    const rule = `A column must be one of ${formatNames(FIELDS)}, or a parameter of the model.`;
    const hint = suggestion(name, [...FIELDS, ...parameterNames], rule);
    return sheet.failAt(headings[i], `The column ${quote(name)} is not recognised. ${hint}`);
  });
  columns.forEach(({ field, parameter }, i) => {
    const isRepeated = columns.findIndex((other) => other.field === field && other.parameter === parameter) < i;
    if (isRepeated)
      sheet.failAt(headings[i], `There are two columns ${quote(field ?? parameter ?? '')}. Remove one of them.`);
  });
  return columns;
}

function rowsFromSheet(instance: Instance, sheet: Sheet): UncheckedRow[] {
  const { headings, names, rows } = sheet.records(REQUIRED_FIELDS);
  const columns = identifyColumns(instance, sheet, headings, names);
  const columnOf = (name: string): number => columns.findIndex(({ field }) => field === name);
  return rows.map((cells) => {
    const cellOf = (field: string): Cell | undefined => cells[columnOf(field)];
    const numberAt = (column: number): number => sheet.number(cells[column], headings[column]);
    // An empty cell leaves a parameter at the model's value.
    const set = columns.flatMap(({ parameter }, i) => (parameter && cells[i].text ? [[parameter, numberAt(i)]] : []));
    const row = {
      time: numberAt(columnOf('time')),
      observable: cellOf('observable')?.text,
      value: numberAt(columnOf('value')),
      error: cellOf('error')?.text ? numberAt(columnOf('error')) : undefined,
      statistic: cellOf('statistic')?.text,
      set: Object.fromEntries(set),
    };
    return { row: row as DataRow, failAt: (field, reason) => sheet.failAt(cellOf(field) ?? cells[0], reason) };
  });
}

function rowsFromObjects(rows: readonly DataRow[]): UncheckedRow[] {
  // Unlike `map`, `Array.from` also visits the holes of a sparse array, so they are reported as invalid rows.
  return Array.from(rows, (row, i) => {
    const failAt: UncheckedRow['failAt'] = (field, reason) => {
      throw new InputError(`data[${i}].${sanitiseText(field)}: ${reason}`);
    };
    const unknownField = Object.keys(row ?? {}).find((key) => key !== 'set' && !FIELDS.includes(key));
    if (unknownField)
      failAt(unknownField, 'A row has no such field. To set a parameter for one row, put it in the row\'s "set".');
    return { row: { ...row }, failAt };
  });
}

/**
 * Returns the checked rows of `data`, which is either CSV (as text or bytes) or a list of rows. `file` is the name by
 * which messages refer to the data. Throws an `InputError` that points to the first invalid field.
 */
export function readRows(
  instance: Instance,
  data: string | Uint8Array | readonly DataRow[],
  file: string,
): CheckedRow[] {
  const isCsv = typeof data === 'string' || data instanceof Uint8Array;
  if (!isCsv && !(Array.isArray(data) && data.length))
    throw new InputError('--data must be CSV, as text or bytes, or a list of rows.');
  const unchecked = isCsv ? rowsFromSheet(instance, new Sheet(data, file)) : rowsFromObjects(data);
  if (unchecked.length > MAX_ROWS) {
    throw new InputError(
      `${sanitiseText(file)} has ${formatCount(unchecked.length)} rows; the limit is ${formatCount(MAX_ROWS)}. Fit a subset of them.`,
    );
  }
  const rows = unchecked.map((row) => checkRow(instance, row));
  // Errors serve as weights, so either every row has one or none does.
  const firstWithoutError = rows.findIndex(({ error }) => !error);
  if (firstWithoutError >= 0 && rows.some(({ error }) => error))
    unchecked[firstWithoutError].failAt('error', 'Other rows have an error, so this one needs one too.');
  return rows;
}
