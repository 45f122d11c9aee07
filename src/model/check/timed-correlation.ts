/**
 * Rewrites correlations that change with time in terms of independent noises. If L(t) is a Cholesky factor of the
 * correlation matrix, each increment dW[k] is replaced with the sum over l of L[k][l](t) dZ[l], and the weights are
 * multiplied into the diffusion coefficients. Every method, Brownian bridge and noise source then sees only an ordinary
 * coefficient that depends on time. The independent noises keep the names and indices of the original ones.
 */
import { add, div, max, min, mul, neg, ONE, sqrt, sub, ZERO } from '../../symbolic/build.js';
import { contains, topologicalOrder, type Node } from '../../symbolic/node.js';
import { state, TIME, type Correlation, type Definition, type State } from '../definition.js';

/**
 * The floor on the square of a diagonal entry of L. It keeps the derivative of the square root finite where the matrix
 * is singular. The error that it causes in an entry is √1e-14 = 1e-7, about one spacing of f32 at 1.
 */
const MIN_SQUARED_PIVOT = 1e-14;

/** The weights of one noise on the independent noises, by their indices. This is one sparse row of L. */
type Weights = ReadonlyMap<number, Node>;

/**
 * Returns the noises that have a time-dependent correlation, or are linked to such a noise by a chain of correlations.
 */
function findAffectedNoises(correlations: readonly Correlation[]): Set<number> {
  const affected = new Set(correlations.flatMap(({ noises, value }) => (value.families & TIME ? noises : [])));
  // The loop also visits the noises that it adds.
  for (const noise of affected) {
    for (const { noises } of correlations) if (noises.includes(noise)) affected.add(noises[0]).add(noises[1]);
  }
  return affected;
}

/**
 * Builds the Cholesky factor symbolically, with its rows in the given `order`, and returns the row of each noise:
 *
 *     L[k][l] = (C[k][l] - sum over j < l of L[k][j] L[l][j]) / L[l][l]
 *     L[k][k] = sqrt(1 - sum over l < k of L[k][l]^2)
 *
 * Each weight is clamped to ±sqrt(1 - the sum of the squares of the row's earlier weights), so that the row has length
 * 1 despite rounding.
 */
function choleskyFactor(order: readonly number[], correlations: readonly Correlation[]): Map<number, Weights> {
  const valueByPair = new Map(correlations.map(({ noises, value }) => [noises.join(), value]));
  const rows = new Map<number, Weights>();
  for (const k of order) {
    const row = new Map<number, Node>();
    let remainingVariance = ONE;
    const remainingLength = (): Node => sqrt(max(remainingVariance, MIN_SQUARED_PIVOT));
    for (const [l, earlierRow] of rows) {
      const explained = add(...[...row].map(([j, weight]) => mul(weight, earlierRow.get(j) ?? 0)));
      const residual = sub(valueByPair.get(`${k},${l}`) ?? valueByPair.get(`${l},${k}`) ?? 0, explained);
      if (residual === ZERO) continue;
      const pivot = earlierRow.get(l) as Node;
      const weight =
        pivot === ONE ? residual : max(min(div(residual, pivot), remainingLength()), neg(remainingLength()));
      row.set(l, weight);
      remainingVariance = sub(remainingVariance, mul(weight, weight));
    }
    row.set(k, remainingLength());
    rows.set(k, row);
  }
  return rows;
}

/** Returns whether a noise drives a state through a root or a power of that state, as in `dV = … + sqrt(V)*dW`. */
function drivesSquareRootProcess(noise: number, states: readonly State[]): boolean {
  return states.some(({ diffusion }, i) =>
    topologicalOrder([diffusion.get(noise) ?? ZERO]).some(
      (node) => (node.op === 'sqrt' || node.op === 'pow') && contains(node, state(i)),
    ),
  );
}

/** Returns a state with its diffusion coefficients expressed in the independent noises. */
function applyFactor(original: State, rows: ReadonlyMap<number, Weights>): State {
  const diffusion = new Map<number, Node>();
  for (const [k, coefficient] of original.diffusion) {
    const weights = rows.get(k) ?? new Map([[k, ONE]]);
    for (const [l, weight] of weights) diffusion.set(l, add(diffusion.get(l) ?? 0, mul(coefficient, weight)));
  }
  return { ...original, diffusion };
}

/**
 * Moves the time-dependent correlations, and those linked to them, into the states' coefficients. They are also
 * returned as `timedCorrelations`, so that their values can be checked. The remaining `correlations` are constant.
 */
export function withIndependentNoises(
  states: readonly State[],
  allCorrelations: readonly Correlation[],
): Pick<Definition, 'states' | 'correlations' | 'timedCorrelations'> {
  const affected = findAffectedNoises(allCorrelations);
  const timedCorrelations = allCorrelations.filter(({ noises }) => affected.has(noises[0]));
  const correlations = allCorrelations.filter(({ noises }) => !affected.has(noises[0]));
  if (!affected.size) return { states, correlations, timedCorrelations };
  // The first noise in the order is not mixed with any other. The quadratic-exponential (QE) method works best when a
  // square-root process has a single noise, so the noises of such processes go first.
  const preferred = [...affected].filter((noise) => drivesSquareRootProcess(noise, states));
  const rows = choleskyFactor([...new Set([...preferred, ...affected])], timedCorrelations);
  return { states: states.map((original) => applyFactor(original, rows)), correlations, timedCorrelations };
}
