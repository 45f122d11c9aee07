/** The `tables` section. */
import type { Operand } from '../../symbolic/build.js';
import { Interpolant, INTERPOLATIONS, type Interpolation } from '../../symbolic/interpolate.js';
import { InputError } from '../../util/errors.js';
import { formatNames, quote, suggestion } from '../../util/text.js';
import type { Table } from '../definition.js';
import { formatCount, LIMITS } from '../limits.js';
import type { TablePoints, TableFiles } from '../read/table-files.js';
import { asFields, asList, asText, asTuple, commasBetween, type Named } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { assertNoDecimalComma, assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import { failAt } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { parameterContext, type ExpressionCompiler } from './expression-compiler.js';

const KEYS = ['x', 'y', 'values', 'interpolate', 'file'] as const;
type Fields = Partial<Record<(typeof KEYS)[number], Tree>>;

export const TABLE_EXAMPLE = '"rate: {x: [0, 1], values: [0.01, 0.02]}" or "rate: {file: rate.csv}"';
const PLAIN_NUMBER = /^-?\d+\.?\d*$/;

function readInterpolation(tree: Tree | undefined): Interpolation {
  const typed = tree ? asText(tree, `one of ${formatNames(INTERPOLATIONS)}`).text.trim() : 'linear';
  const known = INTERPOLATIONS.find((name) => name === typed.toLowerCase());
  const advice = suggestion(typed, INTERPOLATIONS, `Write one of ${formatNames(INTERPOLATIONS)}.`);
  return known ?? failAt(tree as Tree, `Unknown interpolation ${quote(typed)}. ${advice}`);
}

function readEntry(tree: Tree, compiler: ExpressionCompiler): Operand {
  if (tree.kind === 'text' && tree.text.length < 100 && PLAIN_NUMBER.test(tree.text)) return Number(tree.text);
  for (const { token } of compiler.parse(tree).nodes) {
    const kind = compiler.names.declaration(token.text)?.kind;
    if (kind && kind !== 'parameter')
      failAt(token, `${quote(token.text)} is a ${kind}, but a table holds only numbers and parameters.`);
  }
  const node = compiler.expression(tree, parameterContext('a table'));
  return node.op === 'constant' ? node.value : node;
}

function readKnots(tree: Tree, compiler: ExpressionCompiler): number[] {
  const items = asList(tree, 'a list of increasing numbers, such as [0, 0.5, 1]');
  if (!items.length) failAt(tree, 'A table needs at least one knot.');
  const commas = commasBetween(items);
  assertUnambiguousCommas(commas, true);
  const knots = items.map((item) => {
    const knot = readEntry(item, compiler);
    if (typeof knot === 'number') return knot;
    failAt(item, 'A knot must be a number. To move the knots, put the parameter in the argument, as in rate(t - T).');
  });
  const fall = knots.findIndex((knot, i) => knot <= knots[i - 1]);
  if (fall < 0) return knots;
  assertNoDecimalComma(commas);
  failAt(items[fall], `The knots must increase, but ${knots[fall]} follows ${knots[fall - 1]}.`);
}

function readRow(tree: Tree, length: number, axis: string, compiler: ExpressionCompiler): Operand[] {
  const list = tree.kind === 'text' ? compiler.list(plainName(tree.text.trim())) : undefined;
  if (list?.length === length) return list;
  const expected = `a list of ${length} ${length === 1 ? 'value' : 'values'}, one for each ${axis}`;
  return asTuple(tree, length, expected).map((item) => readEntry(item, compiler));
}

function readInline(tree: Tree, { x, y, values }: Fields, compiler: ExpressionCompiler): TablePoints<Operand> {
  if (!x || !values) failAt(tree, `A table needs "x" and "values", or else a "file", as in ${TABLE_EXAMPLE}.`);
  const knots = (y ? [x, y] : [x]).map((axis) => readKnots(axis, compiler));
  if (!y && values.kind === 'list' && values.items[0]?.kind === 'list')
    failAt(values, 'These values are a grid, so the table needs a "y" too.');
  if (!y) return { knots, values: readRow(values, knots[0].length, 'x', compiler) };
  const rows = asTuple(values, knots[0].length, `a list of ${knots[0].length} rows, one for each x`);
  return { knots, values: rows.flatMap((row) => readRow(row, knots[1].length, 'y', compiler)) };
}

function readFile(file: string, fields: Fields, files: TableFiles): TablePoints<number> {
  const surplus = fields.x ?? fields.y ?? fields.values;
  if (surplus) failAt(surplus, 'A table has either a "file", or "x" and "values". Remove one or the other.');
  try {
    return files.points(file);
  } catch (error) {
    if (error instanceof InputError) failAt(fields.file as Tree, error.message);
    throw error;
  }
}

export function readTables(
  all: readonly (Named & { value: Tree })[],
  compiler: ExpressionCompiler,
  files: TableFiles,
): Table[] {
  let size = 0;
  return all.map(({ name, value: tree }, index) => {
    const fields = asFields(tree, KEYS, `a table, such as ${TABLE_EXAMPLE}`);
    const interpolation = readInterpolation(fields.interpolate);
    const file = fields.file && asText(fields.file, 'the name of a CSV file').text.trim();
    const { knots, values } = file ? readFile(file, fields, files) : readInline(tree, fields, compiler);
    if ((size += values.length) > LIMITS.tableValues)
      failAt(tree, `A model's tables may have at most ${formatCount(LIMITS.tableValues)} values in all.`);
    // Every coefficient of such a table may become a graph of its own.
    if (values.length > LIMITS.parametricTable && values.some((value) => typeof value !== 'number'))
      failAt(
        tree,
        `A table with parameters may have at most ${formatCount(LIMITS.parametricTable)} values. Multiply a table of numbers by them instead.`,
      );
    const interpolant = new Interpolant(knots, values, interpolation, index);
    return { name, file, interpolation, knots, interpolant, place: compiler.locate(tree) };
  });
}
