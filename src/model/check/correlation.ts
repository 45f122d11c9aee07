/** The `correlation` section, as pairs or as a matrix. */
import { ONE, ZERO } from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { upTo } from '../../util/numbers.js';
import { formatNames, quote, suggestion } from '../../util/text.js';
import { PARAMETER, TIME, type Correlation } from '../definition.js';
import { LIMITS } from '../limits.js';
import { asFields, asList, asName, asTuple } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { failAt } from '../syntax/span.js';
import type { ExpressionCompiler } from './expression-compiler.js';

const CONTEXT = { what: 'a correlation', families: PARAMETER | TIME };
const PAIR = 'two noises and their correlation, such as "- [W1, W2, 0.5]"';

function indexOfNoise(tree: Tree, noises: readonly string[]): number {
  const name = asName(tree, 'the name of a noise');
  if (noises.includes(name)) return noises.indexOf(name);
  const known = noises.length ? `The equations have ${formatNames(noises)}.` : 'The equations have none.';
  const advice = noises.includes(name.replace(/^d/, ''))
    ? 'Leave out the "d".'
    : `${suggestion(name, noises, '')} ${known}`;
  failAt(tree, `Unknown noise ${quote(name)} in a correlation. ${advice.trim()}`);
}

/** A matrix that a program wrote may be off in its last digits. */
function isSame(a: Node, b: Node): boolean {
  return a === b || (a.op === 'constant' && b.op === 'constant' && Math.abs(a.value - b.value) < 1e-12);
}

function readPairs(tree: Tree | undefined, noises: readonly string[], compiler: ExpressionCompiler): Correlation[] {
  const pairs = new Map<string, { item: Tree; correlation: Correlation }>();
  for (const item of asList(tree, `a list of ${PAIR}`)) {
    const [first, second, text] = asTuple(item, 3, PAIR);
    const [i, j] = [indexOfNoise(first, noises), indexOfNoise(second, noises)];
    if (i === j) failAt(second, 'The correlation of a noise with itself is always 1. Name two different noises.');
    const key = `${Math.min(i, j)} ${Math.max(i, j)}`;
    const earlier = pairs.get(key);
    // One line with two free indices names each pair both ways round.
    if (
      earlier &&
      (earlier.item.start !== item.start || earlier.correlation.noises[0] !== j || earlier.correlation.mirrored)
    )
      failAt(item, `The correlation of ${noises[i]} and ${noises[j]} is given twice. Remove one of them.`);
    const value = compiler.expression(text, CONTEXT);
    const correlation: Correlation = earlier
      ? { ...earlier.correlation, mirrored: value }
      : { noises: [i, j], value, place: compiler.locate(text) };
    pairs.set(key, { item, correlation });
  }
  return [...pairs.values()].map(({ correlation }) => correlation);
}

function readMatrix(tree: Tree, noises: readonly string[], compiler: ExpressionCompiler): Correlation[] {
  const fields = asFields(tree, ['noises', 'matrix'], '"noises" and "matrix"');
  if (!fields.noises || !fields.matrix) {
    failAt(tree, 'A correlation matrix needs both keys, as in "{noises: [W1, W2], matrix: [[1, 0.5], [0.5, 1]]}".');
  }
  const named = asList(fields.noises, 'a list of noises, such as [W1, W2]');
  const indices = named.map((name) => indexOfNoise(name, noises));
  const repeated = indices.findIndex((index, i) => indices.indexOf(index) < i);
  if (repeated >= 0) failAt(named[repeated], 'This noise is listed twice. Remove one of them.');
  const size = indices.length;
  const cells = asTuple(fields.matrix, size, `a matrix of ${size} rows, one for each noise`).map((row) =>
    asTuple(row, size, `a row of ${size} correlations, one for each noise`),
  );
  const values = cells.map((row) => row.map((cell) => compiler.expression(cell, CONTEXT)));
  const correlations: Correlation[] = [];
  for (let i = 0; i < size; i++) {
    if (!isSame(values[i][i], ONE)) failAt(cells[i][i], 'The diagonal of a correlation matrix must be 1.');
    for (let j = i + 1; j < size; j++) {
      const value = values[i][j];
      if (!isSame(value, values[j][i])) {
        failAt(
          cells[j][i],
          `A correlation matrix is symmetric. Write the same here as in row ${i + 1}, column ${j + 1}.`,
        );
      }
      if (value !== ZERO)
        correlations.push({ noises: [indices[i], indices[j]], value, place: compiler.locate(cells[i][j]) });
    }
  }
  return correlations;
}

/** The products in a Cholesky factorisation. Each row fills in from its first entry to the diagonal. */
function termsOfFactor(correlations: readonly Correlation[], count: number): number {
  const firsts = upTo(count);
  for (const { noises } of correlations) firsts[Math.max(...noises)] = Math.min(firsts[Math.max(...noises)], ...noises);
  let terms = 0;
  firsts.forEach((first, k) => {
    for (let l = first; l < k; l++) terms += l - Math.max(first, firsts[l]);
  });
  return terms;
}

export function readCorrelations(
  tree: Tree | undefined,
  noises: readonly string[],
  compiler: ExpressionCompiler,
): Correlation[] {
  const correlations = tree?.kind === 'map' ? readMatrix(tree, noises, compiler) : readPairs(tree, noises, compiler);
  if (tree && correlations.length && termsOfFactor(correlations, noises.length) > LIMITS.fullyCorrelated ** 3 / 6) {
    failAt(
      tree,
      `These correlations take more to factorise than those of every pair of ${LIMITS.fullyCorrelated} noises, which is the limit. ` +
        'Write what the noises share as a noise of its own, as in sqrt(rho)*dW + sqrt(1 - rho)*dW[i].',
    );
  }
  return correlations;
}
