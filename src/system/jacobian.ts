/**
 * Builds the sparse Jacobian J of a system's drift, and estimates relaxation rates from it. The implicit method needs
 * it for Newton's iteration, and the planner uses it to detect stiffness.
 *
 * A component is a state, or an integral along the path, that the method integrates. A component's coordinate is the
 * number that the method integrates: the quantity itself, or its logarithm. `node.families` is a bit mask of the kinds
 * of variable that an expression uses, such as `STATE` or `PARAMETER`.
 */
import { dependsOnPath, PARAMETER, STATE, TIME } from '../model/definition.js';
import { abs, add, max, mul, neg, sqrt, ZERO } from '../symbolic/build.js';
import { cachedSearch, hasMoreVariablesThan, topologicalOrder, type Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import { eliminationOrder, type SparseMatrix } from '../symbolic/sparse-lu.js';
import { once } from '../util/memo.js';
import { derivativeByCoordinate } from './calculus.js';
import type { Component, System } from './system.js';

/**
 * A subexpression that occurs in more drifts than this, such as a mean field, would make the matrix dense. Each state's
 * effect through it is small, so it adds no entries, and the implicit method treats it explicitly.
 */
const MAX_SHARING_DRIFTS = 16;

/**
 * The number of entries that a factorisation may update is `base` + `perComponent` * n. That allows 24 fully coupled
 * states (24^3/3 updates), or a band with 6 entries on each side of the diagonal (6^2 updates per row).
 */
const MAX_UPDATES = { base: 5000, perComponent: 36 };

/**
 * Lists, for each component, the states on which its drift depends other than through a widely shared subexpression.
 */
function sparsityPattern({ components }: System): number[][] {
  return once(components, 'pattern', () => {
    const driftCounts = new Map<Node, number>();
    const isExcluded = (node: Node): boolean =>
      !(node.families & STATE) || (driftCounts.get(node) ?? 0) > MAX_SHARING_DRIFTS;
    for (const { itoDrift } of components) {
      for (const node of topologicalOrder([itoDrift], isExcluded)) {
        driftCounts.set(node, (driftCounts.get(node) ?? 0) + 1);
      }
    }
    return components.map(({ itoDrift }) =>
      topologicalOrder([itoDrift], isExcluded).flatMap(({ family, value }) => (family === STATE ? value : [])),
    );
  });
}

/**
 * Returns the order in which an implicit step eliminates the components, or undefined if that would be too expensive.
 */
export function implicitEliminationOrder(system: System): number[] | undefined {
  const { components } = system;
  const maxUpdates = MAX_UPDATES.base + MAX_UPDATES.perComponent * components.length;
  return once(components, 'order', () => eliminationOrder(sparsityPattern(system), maxUpdates));
}

/** Returns J, where J_ij is the derivative of the Itô drift of component i by the coordinate of component j. */
export function jacobianOf(system: System): SparseMatrix {
  const { components } = system;
  return once(components, 'jacobian', () =>
    sparsityPattern(system).map((columns, i) => {
      const entries = columns.map(
        (j) => [j, simplify(derivativeByCoordinate(components[i].itoDrift, components[j]), PARAMETER)] as const,
      );
      return new Map(entries.filter(([, entry]) => entry !== ZERO));
    }),
  );
}

/** Builds max(-J_ii, 0), the rate at which component i returns after it alone has been displaced. */
export const decayRate = (jacobian: SparseMatrix, i: number): Node => max(neg(jacobian[i].get(i) ?? ZERO), 0);

/**
 * Estimates the largest magnitude of an eigenvalue of J as sqrt(max_i sum_j |J_ij J_ji|). Unlike a matrix norm, this
 * does not depend on the units of the states.
 */
export function fastestRate(jacobian: SparseMatrix): Node {
  const squaredRates = jacobian.map((row, i) =>
    add(...[...row].map(([j, entry]) => abs(mul(entry, jacobian[j].get(i) ?? ZERO)))),
  );
  return sqrt(max(0, ...new Set(squaredRates)));
}

const hasNonlinearity = cachedSearch((node) => {
  const { op, args } = node;
  if (!dependsOnPath(node) || /^(add|sub|neg)$/.test(op)) return false;
  if (op === 'mul') return args.every(dependsOnPath);
  if (op === 'div') return dependsOnPath(args[1]);
  return node.family !== STATE;
});

/** Returns whether an expression has the form a + sum_i b_i X_i, where a and b_i depend only on parameters and time. */
export const isAffine = (expression: Node): boolean => !hasNonlinearity(expression);

/**
 * Returns whether a component's row of the Jacobian predicts the change of its drift over a step exactly. The drift
 * must be affine, must not depend on time, and must depend only on states that are in the row and are not logarithmic.
 */
export function isDriftLinearInRow(
  { components }: System,
  { itoDrift }: Component,
  row: SparseMatrix[number],
): boolean {
  if (itoDrift.families & TIME || hasMoreVariablesThan(row.size, itoDrift, STATE)) return false;
  const isUnpredictedState = ({ family, value }: Node): boolean =>
    family === STATE && (!row.has(value) || components[value].logarithmic);
  return !topologicalOrder([itoDrift]).some(isUnpredictedState) && isAffine(itoDrift);
}
