/**
 * Reads the `correlation` section, which is either a list of pairs or a matrix. Its values are checked later, as
 * numbers.
 */
import { ONE, ZERO } from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { upTo } from '../../util/numbers.js';
import { formatNames, quote, suggestion } from '../../util/text.js';
import { PARAMETER, TIME, type Correlation } from '../definition.js';
import { LIMITS, TOO_MANY_CORRELATIONS } from '../limits.js';
import { asFields, asList, asName, asTuple } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { failAt } from '../syntax/span.js';
import type { Context, ExpressionCompiler } from './expression-compiler.js';

const CONTEXT: Context = { description: 'a correlation', allowedFamilies: PARAMETER | TIME };
const PAIR_EXAMPLE = 'two noises and their correlation, such as "- [W1, W2, 0.5]"';
/** How far two entries that should be equal may differ. A matrix that a program wrote may be off in its last digits. */
const ENTRY_TOLERANCE = 1e-12;
/** For a dense n × n matrix, `countCholeskyProducts` gives n(n - 1)(n - 2)/6. */
const MAX_CHOLESKY_PRODUCTS =
  (LIMITS.fullyCorrelated * (LIMITS.fullyCorrelated - 1) * (LIMITS.fullyCorrelated - 2)) / 6;

function indexOfNoise(tree: Tree, noises: readonly string[]): number {
  const name = asName(tree, 'the name of a noise');
  if (noises.includes(name)) return noises.indexOf(name);
  const available = noises.length ? `The equations have ${formatNames(noises)}.` : 'The equations have no noises.';
  const advice = noises.includes(name.replace(/^d/, ''))
    ? 'Leave out the "d".'
    : `${suggestion(name, noises, '')} ${available}`;
  failAt(tree, `Unknown noise ${quote(name)} in a correlation. ${advice.trim()}`);
}

/** Returns whether two entries are the same expression, or constants that are equal up to rounding. */
function areEqual(a: Node, b: Node): boolean {
  return a === b || (a.op === 'constant' && b.op === 'constant' && Math.abs(a.value - b.value) < ENTRY_TOLERANCE);
}

/** Reads a list such as `[[W1, W2, rho], [W1, W3, 0.5]]`. */
function readPairs(tree: Tree | undefined, noises: readonly string[], compiler: ExpressionCompiler): Correlation[] {
  const pairs = new Map<string, { item: Tree; correlation: Correlation }>();
  for (const item of asList(tree, `a list of ${PAIR_EXAMPLE}`)) {
    const [first, second, valueText] = asTuple(item, 3, PAIR_EXAMPLE);
    const i = indexOfNoise(first, noises);
    const j = indexOfNoise(second, noises);
    if (i === j) failAt(second, 'The correlation of a noise with itself is always 1. Name two different noises.');
    const key = `${Math.min(i, j)} ${Math.max(i, j)}`;
    const earlier = pairs.get(key);
    // An indexed line such as `[W[i], W[j], rho]` gives each pair in both orders. That is the only repetition allowed.
    const isMirrorImage =
      earlier?.item.start === item.start && earlier.correlation.noises[0] === j && !earlier.correlation.mirrored;
    if (earlier && !isMirrorImage)
      failAt(item, `The correlation of ${noises[i]} and ${noises[j]} is given twice. Remove one of them.`);
    const value = compiler.compile(valueText, CONTEXT);
    const correlation: Correlation = earlier
      ? { ...earlier.correlation, mirrored: value }
      : { noises: [i, j], value, place: compiler.locate(valueText) };
    pairs.set(key, { item, correlation });
  }
  return [...pairs.values()].map(({ correlation }) => correlation);
}

/** Reads `{noises: [W1, W2], matrix: [[1, rho], [rho, 1]]}`, and returns the non-zero entries above the diagonal. */
function readMatrix(tree: Tree, noises: readonly string[], compiler: ExpressionCompiler): Correlation[] {
  const fields = asFields(tree, ['noises', 'matrix'], '"noises" and "matrix"');
  if (!fields.noises || !fields.matrix) {
    failAt(tree, 'A correlation matrix needs both keys, as in "{noises: [W1, W2], matrix: [[1, 0.5], [0.5, 1]]}".');
  }
  const noiseItems = asList(fields.noises, 'a list of noises, such as [W1, W2]');
  const indices = noiseItems.map((item) => indexOfNoise(item, noises));
  const repeated = indices.findIndex((index, i) => indices.indexOf(index) < i);
  if (repeated >= 0) failAt(noiseItems[repeated], 'This noise is listed twice. Remove one of them.');
  const size = indices.length;
  const cells = asTuple(fields.matrix, size, `a matrix of ${size} rows, one for each noise`).map((row) =>
    asTuple(row, size, `a row of ${size} correlations, one for each noise`),
  );
  const values = cells.map((row) => row.map((cell) => compiler.compile(cell, CONTEXT)));
  const correlations: Correlation[] = [];
  for (let i = 0; i < size; i++) {
    if (!areEqual(values[i][i], ONE)) failAt(cells[i][i], 'The diagonal of a correlation matrix must be 1.');
    for (let j = i + 1; j < size; j++) {
      const value = values[i][j];
      if (!areEqual(value, values[j][i])) {
        failAt(
          cells[j][i],
          `A correlation matrix must be symmetric. Write the same here as in row ${i + 1}, column ${j + 1}.`,
        );
      }
      if (value !== ZERO)
        correlations.push({ noises: [indices[i], indices[j]], value, place: compiler.locate(cells[i][j]) });
    }
  }
  return correlations;
}

/**
 * Counts the multiplications in the Cholesky factorisation of the correlation matrix. Each row of the factor fills in
 * from its first non-zero column to the diagonal, and entry (k, l) takes one product for each earlier column that both
 * rows have.
 */
function countCholeskyProducts(correlations: readonly Correlation[], noiseCount: number): number {
  const firstColumns = upTo(noiseCount);
  for (const { noises } of correlations) {
    const row = Math.max(...noises);
    firstColumns[row] = Math.min(firstColumns[row], ...noises);
  }
  let products = 0;
  for (const [k, first] of firstColumns.entries()) {
    for (let l = first; l < k; l++) products += l - Math.max(first, firstColumns[l]);
  }
  return products;
}

/** Returns the correlations of a model whose Wiener processes are called `noises`. */
export function readCorrelations(
  tree: Tree | undefined,
  noises: readonly string[],
  compiler: ExpressionCompiler,
): Correlation[] {
  const correlations = tree?.kind === 'map' ? readMatrix(tree, noises, compiler) : readPairs(tree, noises, compiler);
  if (tree && correlations.length && countCholeskyProducts(correlations, noises.length) > MAX_CHOLESKY_PRODUCTS)
    failAt(tree, TOO_MANY_CORRELATIONS);
  return correlations;
}
