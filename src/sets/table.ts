/**
 * The list of parameter sets that a sweep runs. A parameter set gives values to some of a model's parameters. The list
 * comes either from a grid, with a set for each combination of values, or from rows, which are called scenarios. A set
 * of a grid is built only when it is asked for, so a million of them take no memory.
 */
import type { Definition } from '../model/definition.js';
import { parameterName } from '../model/instance.js';
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { quote, sanitiseText } from '../util/text.js';

/**
 * The values of each swept parameter, by the parameter's name. The model is run for every combination of the values.
 * In the list of results, the last parameter changes fastest.
 *
 * @example
 * ```js
 * // Six points, in the order (0.1, 90), (0.1, 100), (0.1, 110), (0.2, 90), and so on.
 * const values = { sigma: [0.1, 0.2], K: [90, 100, 110] };
 * ```
 */
export type Sweep = Readonly<Record<string, readonly number[]>>;

/**
 * One row of a sweep that is given as a list: the values of some parameters by name, and optionally a text under `name`
 * that labels the row's result.
 *
 * @example
 * ```js
 * const rows = [{ name: 'calm', sigma: 0.1 }, { name: 'crash', sigma: 0.6, S0: 70 }];
 * ```
 */
export type Scenario = Readonly<Record<string, number | string | undefined>>;

/** Values of parameters, by their names as the model spells them. */
export type ParameterValues = Readonly<Record<string, number>>;

/** The largest number of parameter sets in one sweep. */
export const MAX_SWEEP_POINTS = 1_000_000;

/** A list of parameter sets. */
export interface SetTable {
  readonly count: number;
  /** The names of the parameters that any of the sets gives. */
  readonly parameters: readonly string[];
  /** Whether any set has a label. */
  readonly hasNames: boolean;
  /** Plain data from which the whole list follows. Two runs have the same sets if they agree on it. */
  readonly identity: unknown;
  valuesAt(index: number): ParameterValues;
  nameAt(index: number): string | undefined;
}

function assertWithinLimit(count: number): void {
  if (count > MAX_SWEEP_POINTS)
    throw new InputError(`The sweep has ${count} points; the limit is ${MAX_SWEEP_POINTS}. Use fewer values.`);
}

/** Returns the table with a set for each combination of the values. */
export function gridTable(definition: Definition, sweep: Sweep): SetTable {
  assertObject(sweep, 'A sweep must have lists of values by name, such as { K: [90, 100] }, or be a list of rows');
  const axes = Object.entries(sweep).map(([name, values]) => [parameterName(definition, name), values] as const);
  if (!axes.length) throw new InputError('A sweep needs at least one parameter, as in { K: [90, 100] }.');
  for (const [i, [name, values]] of axes.entries()) {
    if (!Array.isArray(values) || !values.length || !Array.from(values).every(Number.isFinite))
      throw new InputError(`The sweep of ${sanitiseText(name)} needs a list of numbers.`);
    if (axes.findIndex(([other]) => other === name) < i)
      throw new InputError(`${sanitiseText(name)} is swept twice. Give all its values in one list.`);
  }
  const count = axes.reduce((product, [, values]) => product * values.length, 1);
  assertWithinLimit(count);
  const copies = axes.map(([name, values]) => [name, [...values]] as const);
  return {
    count,
    parameters: axes.map(([name]) => name),
    hasNames: false,
    identity: copies,
    valuesAt(index) {
      let stride = count;
      return Object.fromEntries(
        copies.map(([name, values]) => {
          stride /= values.length;
          return [name, values[Math.floor(index / stride) % values.length]];
        }),
      );
    },
    nameAt: () => undefined,
  };
}

/** A checked row. */
export interface NamedSet {
  readonly name?: string;
  readonly set: ParameterValues;
}

/** Returns the table of some checked rows. */
export function rowTable(rows: readonly NamedSet[]): SetTable {
  if (!rows.length) throw new InputError('A sweep needs at least one row, as in [{ K: 90 }, { K: 100 }].');
  assertWithinLimit(rows.length);
  const parameters = new Set<string>();
  for (const { set } of rows) for (const name of Object.keys(set)) parameters.add(name);
  return {
    count: rows.length,
    parameters: [...parameters],
    hasNames: rows.some(({ name }) => name !== undefined),
    identity: rows,
    valuesAt: (index) => rows[index].set,
    nameAt: (index) => rows[index].name,
  };
}

function checkRow(definition: Definition, row: Scenario, index: number): NamedSet {
  assertObject(row, `Row ${index + 1} of the sweep must be an object, such as { K: 90 }`);
  const label = typeof row.name === 'string' ? row.name : undefined;
  const set = new Map<string, number>();
  for (const [given, value] of Object.entries(row)) {
    if (value === undefined || (given === 'name' && label !== undefined)) continue;
    const name = parameterName(definition, given);
    if (typeof value !== 'number' || !Number.isFinite(value))
      throw new InputError(
        `In row ${index + 1} of the sweep, ${sanitiseText(name)} must be a finite number, not ${quote(String(value))}.`,
      );
    if (set.has(name)) throw new InputError(`Row ${index + 1} of the sweep gives ${sanitiseText(name)} twice.`);
    set.set(name, value);
  }
  return { ...(label !== undefined && { name: label }), set: Object.fromEntries(set) };
}

/** Returns the table for the argument of the library's `sweep`, which is a grid or a list of rows. */
export function tableOf(definition: Definition, values: Sweep | readonly Scenario[]): SetTable {
  if (!Array.isArray(values)) return gridTable(definition, values as Sweep);
  assertWithinLimit(values.length);
  return rowTable(Array.from(values, (row: Scenario, i) => checkRow(definition, row, i)));
}
