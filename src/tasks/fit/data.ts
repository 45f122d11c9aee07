/** The rows that a fit matches, from CSV or from objects, checked against the model. */
import type { Instance } from '../../model/definition.js';
import { parameterName } from '../../model/instance.js';
import { formatCount } from '../../model/limits.js';
import { Sheet, type Cell } from '../../model/read/csv.js';
import { plainName } from '../../model/syntax/typography.js';
import type { DataRow } from '../../run/fit-result.js';
import * as is from '../../run/option-values.js';
import { InputError } from '../../util/errors.js';
import { sanitiseText, formatNames, quote, suggestion } from '../../util/text.js';

export type CheckedRow = DataRow & Required<Pick<DataRow, 'statistic' | 'set'>>;

const MOST_ROWS = 10_000;
const REQUIRED = ['time', 'observable', 'value'];
const FIELDS = [...REQUIRED, 'error', 'statistic'];
const STATISTICS = ['mean', 'variance'] as const;

/** Says where a field of a row is wrong. */
type Refuse = (field: string, reason: string) => never;

/** The name as it is spelt, or else the only one that differs from it in letter case alone. */
function among(names: readonly string[], typed: string): string | undefined {
  const name = plainName(typed.trim());
  const alike = names.filter((own) => own.toLowerCase() === name.toLowerCase());
  return alike.includes(name) ? name : alike.length === 1 ? alike[0] : undefined;
}

function checked({ definition, times }: Instance, given: DataRow, refuse: Refuse): CheckedRow {
  const { time, value, error, set = {} } = given;
  for (const field of ['time', 'value'] as const)
    if (!Number.isFinite(given[field])) refuse(field, 'Expected a finite number.');
  if (time < times[0]) refuse('time', `The time ${time} lies before the model's start, ${times[0]}.`);
  if (error !== undefined && !is.POSITIVE.accepts(error)) refuse('error', 'An error must be a number above 0.');
  if (!is.NUMBERS_BY_NAME.accepts(set)) refuse('set', 'Expected numbers by name.');
  const [names, typed] = [definition.observables.map(({ name }) => name), String(given.observable ?? '')];
  const hint = suggestion(typed, names, `The model observes ${formatNames(names)}.`);
  const observable = among(names, typed) ?? refuse('observable', `${quote(typed)} is not an observable. ${hint}`);
  const kind = String(given.statistic || 'mean');
  const statistic =
    STATISTICS.find((own) => own === kind.toLowerCase()) ??
    refuse('statistic', `The statistic must be mean or variance, not ${quote(kind)}.`);
  if (statistic === 'variance' && value < 0) refuse('value', 'A variance cannot be negative.');
  const named = Object.entries(set).map(([name, own]) => [parameterName(definition, name), own]);
  return { time, observable, statistic, set: Object.fromEntries(named), value, ...(error && { error }) };
}

function fromSheet(instance: Instance, sheet: Sheet): [DataRow, Refuse][] {
  const { headings, names, rows } = sheet.records(REQUIRED);
  const parameters = instance.definition.parameters.map(({ name }) => name);
  const keys = names.map((name, i) => {
    const field = FIELDS.find((own) => own === name.toLowerCase());
    const parameter = among(parameters, name);
    if (field || parameter) return field ? { field } : { parameter };
    const known = `Beside ${formatNames(FIELDS)}, a column must name a parameter of the model.`;
    const hint = suggestion(name, [...FIELDS, ...parameters], '');
    return sheet.failAt(headings[i], `There is no use for a column ${quote(name)}. ${hint || known}`);
  });
  keys.forEach(({ field, parameter }, i) => {
    if (keys.findIndex((own) => own.field === field && own.parameter === parameter) < i)
      sheet.failAt(headings[i], `There are two columns ${quote(field ?? parameter ?? '')}. Remove one of them.`);
  });
  const column = (name: string): number => keys.findIndex(({ field }) => field === name);
  return rows.map((cells) => {
    const cell = (field: string): Cell | undefined => cells[column(field)];
    const number = (i: number): number => sheet.number(cells[i], headings[i]);
    // An empty cell leaves a parameter as the model has it.
    const set = keys.flatMap(({ parameter }, i) => (parameter && cells[i].text ? [[parameter, number(i)]] : []));
    const row = {
      ...{ time: number(column('time')), observable: cell('observable')?.text, value: number(column('value')) },
      error: cell('error')?.text ? number(column('error')) : undefined,
      ...{ statistic: cell('statistic')?.text, set: Object.fromEntries(set) },
    };
    return [row as DataRow, (field, reason) => sheet.failAt(cell(field) ?? cells[0], reason)];
  });
}

function fromObjects(rows: readonly DataRow[]): [DataRow, Refuse][] {
  return Array.from(rows, (row, i) => {
    const refuse: Refuse = (field, reason) => {
      throw new InputError(`data[${i}].${sanitiseText(field)}: ${reason}`);
    };
    const stray = Object.keys(row ?? {}).find((key) => key !== 'set' && !FIELDS.includes(key));
    if (stray) refuse(stray, 'A row has no such field. Parameters that differ by row go into its "set".');
    return [{ ...row }, refuse];
  });
}

/** `file` names CSV in messages. */
export function readRows(
  instance: Instance,
  data: string | Uint8Array | readonly DataRow[],
  file: string,
): CheckedRow[] {
  const isCsv = typeof data === 'string' || data instanceof Uint8Array;
  if (!isCsv && !(Array.isArray(data) && data.length))
    throw new InputError('--data must be CSV, as text or bytes, or a list of rows.');
  const given = isCsv ? fromSheet(instance, new Sheet(data, file)) : fromObjects(data);
  if (given.length > MOST_ROWS)
    throw new InputError(
      `${sanitiseText(file)} has ${formatCount(given.length)} rows; the limit is ${formatCount(MOST_ROWS)}.`,
    );
  const rows = given.map(([row, refuse]) => checked(instance, row, refuse));
  const bare = rows.findIndex(({ error }) => !error);
  if (bare >= 0 && rows.some(({ error }) => error))
    given[bare][1]('error', 'Other rows have an error, so this one needs one too.');
  return rows;
}
