/**
 * Reads the `tables` section. A table is a function of one or two arguments that is interpolated between *knots*, the
 * argument values at which it is given. Its data is either written in the model or loaded from a CSV file.
 */
import type { Operand } from '../../symbolic/build.js';
import { Interpolant, INTERPOLATIONS, type Interpolation } from '../../symbolic/interpolate.js';
import { InputError } from '../../util/errors.js';
import { formatCount, formatNames, quote, suggestion } from '../../util/text.js';
import type { Table } from '../definition.js';
import { LIMITS } from '../limits.js';
import { asFields, asList, asText, asTuple, commasBetween, type NamedValue } from '../read/shape.js';
import type { TableFiles } from '../read/table-files.js';
import type { TablePoints } from '../read/table-points.js';
import type { Tree } from '../read/tree.js';
import { assertNoDecimalComma, assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import { failAt } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { parameterContext, type ExpressionCompiler } from './expression-compiler.js';

const TABLE_KEYS = ['x', 'y', 'values', 'interpolate', 'file'] as const;
type TableFields = Partial<Record<(typeof TABLE_KEYS)[number], Tree>>;

/** The two forms of a table, as error messages show them. */
export const TABLE_EXAMPLE = '"rate: {x: [0, 1], values: [0.01, 0.02]}" or "rate: {file: rate.csv}"';

/** A decimal that is shorter than `MAX_DECIMAL_LENGTH` cannot overflow, so it needs no parser and no further check. */
const PLAIN_DECIMAL = /^-?\d+\.?\d*$/;
const MAX_DECIMAL_LENGTH = 100;

function readInterpolation(tree: Tree | undefined): Interpolation {
  if (!tree) return 'linear';
  const choices = `one of ${formatNames(INTERPOLATIONS)}`;
  const written = asText(tree, choices).text.trim();
  const interpolation = INTERPOLATIONS.find((name) => name === written.toLowerCase());
  if (interpolation) return interpolation;
  failAt(tree, `Unknown interpolation ${quote(written)}. ${suggestion(written, INTERPOLATIONS, `Write ${choices}.`)}`);
}

/** Reads a knot or a value. Returns a number if it is constant, and a graph if it depends on parameters. */
function readEntry(tree: Tree, compiler: ExpressionCompiler): Operand {
  if (tree.kind === 'text' && tree.text.length < MAX_DECIMAL_LENGTH && PLAIN_DECIMAL.test(tree.text))
    return Number(tree.text);
  // Tables are read before definitions are compiled, so even a constant definition cannot be used here.
  for (const { token } of compiler.parse(tree).nodes) {
    const kind = compiler.names.declaration(token.text)?.kind;
    if (kind && kind !== 'parameter')
      failAt(token, `${quote(token.text)} is a ${kind}, but a table can contain only numbers and parameters.`);
  }
  const node = compiler.compile(tree, parameterContext('a table'));
  return node.op === 'constant' ? node.value : node;
}

/** Reads the list `x` or `y`, such as `[0, 0.5, 1]`. */
function readKnots(tree: Tree, compiler: ExpressionCompiler): number[] {
  const items = asList(tree, 'a list of increasing numbers, such as [0, 0.5, 1]');
  if (!items.length) failAt(tree, 'A table needs at least one knot. List increasing numbers, such as [0, 0.5, 1].');
  const commas = commasBetween(items);
  assertUnambiguousCommas(commas, true);
  const knots = items.map((item) => {
    const knot = readEntry(item, compiler);
    if (typeof knot === 'number') return knot;
    failAt(item, 'A knot must be a number. To move the knots, put the parameter in the argument, as in rate(t - T).');
  });
  const outOfOrder = knots.findIndex((knot, i) => knot <= knots[i - 1]);
  if (outOfOrder < 0) return knots;
  assertNoDecimalComma(commas);
  failAt(items[outOfOrder], `The knots must increase, but ${knots[outOfOrder]} follows ${knots[outOfOrder - 1]}.`);
}

/** Reads one value for each knot of `axis`, given as a list or as the name of a parameter that is a list. */
function readRow(tree: Tree, length: number, axis: 'x' | 'y', compiler: ExpressionCompiler): Operand[] {
  const elements = tree.kind === 'text' ? compiler.listParameter(plainName(tree.text.trim())) : undefined;
  if (elements?.length === length) return elements;
  const expected = `a list of ${length} ${length === 1 ? 'value' : 'values'}, one for each ${axis}`;
  return asTuple(tree, length, expected).map((item) => readEntry(item, compiler));
}

/**
 * Reads a curve such as `{x: [0, 1], values: [2, 3]}`, or a surface, which also has `y` and a row of values for each x.
 */
function readInlinePoints(
  tree: Tree,
  { x, y, values }: TableFields,
  compiler: ExpressionCompiler,
): TablePoints<Operand> {
  if (!x || !values) failAt(tree, `A table needs "x" and "values", or else a "file", as in ${TABLE_EXAMPLE}.`);
  const xKnots = readKnots(x, compiler);
  if (!y) {
    if (values.kind === 'list' && values.items[0]?.kind === 'list')
      failAt(values, 'These values are a grid, so the table needs a "y" too.');
    return { knots: [xKnots], values: readRow(values, xKnots.length, 'x', compiler) };
  }
  const yKnots = readKnots(y, compiler);
  const rows = asTuple(values, xKnots.length, `a list of ${xKnots.length} rows, one for each x`);
  return { knots: [xKnots, yKnots], values: rows.flatMap((row) => readRow(row, yKnots.length, 'y', compiler)) };
}

/** Loads a table's CSV file. An error in the file is reported at the model's `file` key. */
function readFilePoints(file: string, fields: TableFields, files: TableFiles): TablePoints<number> {
  const inlineField = fields.x ?? fields.y ?? fields.values;
  if (inlineField) failAt(inlineField, 'A table has either a "file", or "x" and "values". Remove one or the other.');
  try {
    return files.points(file);
  } catch (error) {
    if (error instanceof InputError) failAt(fields.file as Tree, error.message);
    throw error;
  }
}

/** Reads each entry of the `tables` section, and builds its interpolant. */
export function readTables(entries: readonly NamedValue[], compiler: ExpressionCompiler, files: TableFiles): Table[] {
  let totalValues = 0;
  return entries.map(({ name, value: tree }, index) => {
    const fields = asFields(tree, TABLE_KEYS, `a table, such as ${TABLE_EXAMPLE}`);
    const interpolation = readInterpolation(fields.interpolate);
    const file = fields.file && asText(fields.file, 'the name of a CSV file').text.trim();
    const { knots, values } = file ? readFilePoints(file, fields, files) : readInlinePoints(tree, fields, compiler);
    totalValues += values.length;
    if (totalValues > LIMITS.tableValues)
      failAt(
        tree,
        `A model's tables may have at most ${formatCount(LIMITS.tableValues)} values in all. Use fewer knots.`,
      );
    // The limit is lower with parameters, because each coefficient of the interpolant may then become a separate graph.
    if (values.length > LIMITS.parametricTable && values.some((value) => typeof value !== 'number')) {
      failAt(
        tree,
        `A table with parameters may have at most ${formatCount(LIMITS.parametricTable)} values. Use a table of numbers, and multiply its result by the parameters.`,
      );
    }
    const interpolant = new Interpolant(knots, values, interpolation, index);
    return { name, file, interpolation, knots, interpolant, place: compiler.locate(tree) };
  });
}
