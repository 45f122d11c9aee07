/**
 * Treats rows of noise coefficients as vectors, whose inner product is the covariance of the noises that they define.
 *
 * A row such as (σ√V ρ, σ√V √(1 − ρ²)) is a factor that differs between paths, here √V, times a direction that does
 * not. Directions depend only on parameters and time, so the work on them is not repeated for each path.
 */
import { dependsOnPath, PARAMETER, type Coefficients } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import type { Calculus } from './calculus.js';

/**
 * A direction lies in the span of others if less than this fraction of its squared length remains. That is rounding.
 */
const MIN_REMAINING_FRACTION = 1e-12;

/** Returns the row a + weight × b. */
export function addRows(a: Coefficients, weight: g.Operand, b: Coefficients): Coefficients {
  const sum = new Map(a);
  for (const [noise, coefficient] of b) sum.set(noise, g.add(a.get(noise) ?? 0, g.mul(weight, coefficient)));
  return new Map([...sum].filter(([, coefficient]) => coefficient !== g.ZERO));
}

/** Splits a product into the part that is the same on all paths, and the part that is not. */
function splitProduct(product: Node): { shared: Node; varying: Node } {
  let shared = g.ONE;
  const varying: { factor: Node; isDivisor: boolean }[] = [];
  const pending = [{ factor: product, isDivisor: false }];
  // The loop also visits the factors that it adds.
  for (const { factor, isDivisor } of pending) {
    const [a, b] = factor.op === 'neg' ? [g.constant(-1), ...factor.args] : factor.args;
    if (!dependsOnPath(factor)) shared = isDivisor ? g.div(shared, factor) : g.mul(shared, factor);
    else if (!['mul', 'div', 'neg'].includes(factor.op)) varying.push({ factor, isDivisor });
    else pending.push({ factor: a, isDivisor }, { factor: b, isDivisor: isDivisor !== (factor.op === 'div') });
  }
  // Sorting makes the same factors give the same node, in whatever order they were written.
  varying.sort((a, b) => a.factor.id - b.factor.id);
  const multiply = (soFar: Node, { factor, isDivisor }: (typeof varying)[number]): Node =>
    isDivisor ? g.div(soFar, factor) : g.mul(soFar, factor);
  return { shared, varying: varying.reduce(multiply, g.ONE) };
}

/** Writes a row as a sum of factors times directions, and returns the direction of each factor. */
function directionsOf(row: Coefficients): Map<Node, Coefficients> {
  const directions = new Map<Node, Coefficients>();
  for (const [noise, coefficient] of row) {
    const { shared, varying } = splitProduct(coefficient);
    directions.set(varying, new Map([...(directions.get(varying) ?? []), [noise, shared]]));
  }
  return directions;
}

/** Builds the covariance of two directions. Unlike `Calculus.covariance`, it does not multiply out their sums. */
export function innerProduct(calculus: Calculus, a: Coefficients, b: Coefficients): Node {
  return g.add(...[...a].flatMap(([k, x]) => [...b].map(([l, y]) => g.mul(calculus.correlation(k, l), x, y))));
}

/**
 * Returns the part of `row` whose noise is independent of the noises of all `others`, and the variance that it adds per
 * unit of time. The directions of the others are orthogonalised by the Gram-Schmidt process.
 */
export function orthogonalRemainder(
  calculus: Calculus,
  row: Coefficients,
  others: readonly Coefficients[],
): { row: Coefficients; variance: Node } {
  const basis: { direction: Coefficients; inverseSquaredLength: Node }[] = [];
  const remainderOf = (original: Coefficients): Coefficients =>
    basis.reduce((remainder, { direction, inverseSquaredLength }) => {
      const projection = g.mul(innerProduct(calculus, remainder, direction), inverseSquaredLength);
      return addRows(remainder, g.neg(projection), direction);
    }, original);
  for (const original of others.flatMap((other) => [...directionsOf(other).values()])) {
    // A direction with one noise needs no scale, and without one its projections cancel symbolically.
    const unscaled = original.size === 1 ? new Map([...original.keys()].map((noise) => [noise, g.ONE])) : original;
    const direction = remainderOf(unscaled);
    const squaredLength = innerProduct(calculus, direction, direction);
    const sizeOfTerms = g.add(...[...unscaled.values()].map((entry) => g.mul(entry, entry)));
    const isNew = g.lt(g.mul(MIN_REMAINING_FRACTION, sizeOfTerms), squaredLength);
    basis.push({ direction, inverseSquaredLength: g.select(isNew, g.div(1, g.select(isNew, squaredLength, 1)), 0) });
  }

  const terms = [...directionsOf(row)].map(([factor, direction]) => ({ factor, direction: remainderOf(direction) }));
  const variances = terms.flatMap((a) =>
    terms.map((b) =>
      g.mul(innerProduct(calculus, a.direction, b.direction), simplify(g.mul(a.factor, b.factor), PARAMETER)),
    ),
  );
  return {
    row: terms.reduce((sum: Coefficients, { factor, direction }) => addRows(sum, factor, direction), new Map()),
    variance: g.add(...variances),
  };
}
