/** The slopes of the drifts, as far as an implicit step needs them. */
import { FUNCTIONAL, PARAMETER, STATE, TIME } from '../model/definition.js';
import { add, max, mul, neg, sqrt, abs, ZERO } from '../symbolic/build.js';
import { eliminationOrder, type SparseMatrix } from '../symbolic/sparse-lu.js';
import { cachedSearch, hasMoreVariablesThan, topologicalOrder, type Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import { once } from '../util/memo.js';
import { derivativeByCoordinate } from './calculus.js';
import type { Component, System } from './system.js';

/** A part that more drifts share, such as a mean field, would fill the matrix. Its terms are small, and stay explicit. */
const MOST_SHARING = 16;
/** The entries that an elimination may update: those of 24 states that all feel each other, or of a band 6 wide. */
const MOST_UPDATES = { always: 5000, perState: 36 };

/** For each component, the states in its drift, but for those in widely shared parts. */
function patternOf({ components }: System): number[][] {
  return once(components, 'pattern', () => {
    const uses = new Map<Node, number>();
    const isShut = (node: Node): boolean => !(node.families & STATE) || (uses.get(node) ?? 0) > MOST_SHARING;
    for (const { itoDrift } of components)
      for (const node of topologicalOrder([itoDrift], isShut)) uses.set(node, (uses.get(node) ?? 0) + 1);
    return components.map(({ itoDrift }) =>
      topologicalOrder([itoDrift], isShut).flatMap(({ family, value }) => (family === STATE ? value : [])),
    );
  });
}

/** The order in which to eliminate the components, if that is affordable. */
export function implicitEliminationOrder(system: System): number[] | undefined {
  const { components } = system;
  const most = MOST_UPDATES.always + MOST_UPDATES.perState * components.length;
  return once(components, 'order', () => eliminationOrder(patternOf(system), most));
}

/** Of Itô's drifts by the components' coordinates. */
export function jacobianOf(system: System): SparseMatrix {
  const { components } = system;
  return once(components, 'jacobian', () =>
    patternOf(system).map((columns, i) => {
      const slopes = columns.map(
        (j) => [j, simplify(derivativeByCoordinate(components[i].itoDrift, components[j]), PARAMETER)] as const,
      );
      return new Map(slopes.filter(([, slope]) => slope !== ZERO));
    }),
  );
}

/** The rate at which a component returns when it alone is moved. */
export const decayRate = (matrix: SparseMatrix, i: number): Node => max(neg(matrix[i].get(i) ?? ZERO), 0);

/** About the largest size of an eigenvalue. It does not depend on the units of the states. */
export function fastestRate(matrix: SparseMatrix): Node {
  const squares = matrix.map((row, i) => add(...[...row].map(([j, x]) => abs(mul(x, matrix[j].get(i) ?? ZERO)))));
  return sqrt(max(0, ...new Set(squares)));
}

const varies = ({ families }: Node): boolean => (families & (STATE | FUNCTIONAL)) !== 0;
const bends = cachedSearch((node) => {
  const { op, args } = node;
  if (!varies(node) || /^(add|sub|neg)$/.test(op)) return false;
  return op === 'mul' ? args.every(varies) : op === 'div' ? varies(args[1]) : node.family !== STATE;
});

/** Whether an expression is a sum of multiples of the states and of other terms without them. */
export const isAffine = (expression: Node): boolean => !bends(expression);

/** Whether a component's row of the Jacobian tells all that a step changes in its drift. */
export function isDriftLinearInRow(
  { components }: System,
  { itoDrift }: Component,
  row: SparseMatrix[number],
): boolean {
  const isUntold = ({ family, value }: Node): boolean =>
    family === STATE && (!row.has(value) || components[value].logarithmic);
  if (itoDrift.families & TIME || hasMoreVariablesThan(row.size, itoDrift, STATE)) return false;
  return !topologicalOrder([itoDrift]).some(isUntold) && isAffine(itoDrift);
}
