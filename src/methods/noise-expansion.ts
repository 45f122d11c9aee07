/**
 * Builds the noise terms of a step of weak order 2, for the methods `taylor` and `stiff`. With the step length h, the
 * coefficients g_k and increments W_k of the noises, their correlations rho, and the derivative L_k along noise k, the
 * terms are
 *
 *     sum_k g_k W_k
 *       + (h/4) sum_k (sum_lm rho_lm L_l L_m g_k) W_k
 *       + (1/2) sum_kl (L_l g_k) (W_k W_l - rho_kl h)
 *       + a substitute for the Lévy areas, from `levy-area.ts`.
 *
 * All coefficients are evaluated half a step along the Stratonovich drift, which accounts for their change with the
 * drift and with time.
 */
import { STATE, type Coefficients } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { cachedSearch, hasMoreVariablesThan, topologicalOrder, type Node } from '../symbolic/node.js';
import { weightedNoiseSum } from '../system/calculus.js';
import type { PointEvaluator, System } from '../system/system.js';
import { total } from '../util/numbers.js';
import { commutators, levyTerms } from './levy-area.js';
import type { Step, Vector } from './method.js';

/**
 * The limit on the number of second-order derivative terms, which is estimated as (n - 1)^3 for each noise coefficient
 * that depends on n states. Beyond this, building the step takes longer than the run itself.
 */
const MAX_DERIVATIVE_TERMS = 300;

/**
 * The most noises, if any of them do not commute. The work for the Lévy areas grows with the square of their number,
 * and beyond this it dominates the cost of a step.
 */
const MAX_NON_COMMUTING_NOISES = 32;

/** The noise terms of one step, for each component. */
export interface NoiseExpansion {
  /** The term g W. */
  readonly leading: Vector;
  /** The terms that contain derivatives of g. */
  readonly higherOrder: Vector;
  /**
   * An error estimate: the size of the terms of order h^1.5, with each increment replaced by its typical size sqrt(h).
   */
  readonly errors: Vector;
}

/** Builds the sum of the absolute values of `terms`. */
export const sumOfMagnitudes = (terms: Iterable<Node>): Node => g.add(...[...terms].map(g.abs));

/** Applies `transform` to each coefficient, and keeps the keys. */
export const mapCoefficients = (coefficients: Coefficients, transform: (term: Node) => Node): Coefficients =>
  new Map([...coefficients].map(([k, term]) => [k, transform(term)]));

/** Tells whether a graph divides by a function of the states, or raises one to a power. */
const mayBeInfinite = cachedSearch(
  ({ op, args }) => (op === 'div' || op === 'pow') && (args[op === 'div' ? 1 : 0].families & STATE) !== 0,
);

/**
 * Evaluates a derivative at a point, and gives zero where it is not finite, such as the derivative of sqrt(x) at x = 0.
 */
export function finiteOrZero(at: PointEvaluator, derivative: Node): Node {
  return mayBeInfinite(derivative) ? g.select(g.finite(at(derivative)), at(derivative), 0) : at(derivative);
}

/** Returns whether the expansion of the system's noise is small enough to be worth building. */
export function isExpandable(system: System): boolean {
  const coefficients = system.components.flatMap(({ diffusion }) => [...diffusion.values()]);
  // This first test stops early, so it is quick even for a coefficient that contains a sum over all states.
  const maxStates = 1 + Math.cbrt(MAX_DERIVATIVE_TERMS);
  if (coefficients.some((coefficient) => hasMoreVariablesThan(maxStates, coefficient, STATE))) return false;
  const termCounts = coefficients.map((coefficient) => {
    const stateCount = topologicalOrder([coefficient]).filter(({ family }) => family === STATE).length;
    return Math.max(stateCount - 1, 0) ** 3;
  });
  if (total(termCounts) > MAX_DERIVATIVE_TERMS) return false;
  return system.instance.definition.noises.length <= MAX_NON_COMMUTING_NOISES || !commutators(system).length;
}

/** Builds sum_kl rho_kl L_k L_l `expression`, which is twice the noise part of the generator in Stratonovich form. */
function secondDerivativeAlongNoise({ calculus }: System, expression: Node): Node {
  const terms = [...calculus.diffusionOf(expression)].map(([k, derivative]) =>
    calculus.covariance(new Map([[k, g.ONE]]), calculus.diffusionOf(derivative)),
  );
  return g.add(...terms);
}

/**
 * Builds the noise terms of a step. The point `middle` must lie half a step along the Stratonovich drift from `start`.
 */
export function expandNoise(step: Step, start: PointEvaluator, middle: PointEvaluator): NoiseExpansion {
  const { system, h, increments: w } = step;
  const { calculus, components } = system;
  const coefficients = components.map(({ diffusion }) => mapCoefficients(diffusion, middle));
  const curvatureTerms = components.map(({ diffusion }) =>
    mapCoefficients(diffusion, (coefficient) =>
      g.mul(g.mul(0.25, h), finiteOrZero(middle, secondDerivativeAlongNoise(system, coefficient))),
    ),
  );
  const pairs = commutators(system).map(({ noises, commutator }) => ({
    noises,
    commutator: commutator.map((term) => finiteOrZero(middle, term)),
  }));
  const firstCoefficients = coefficients.map((row) => [...row.values()][0] ?? g.ZERO);
  const areaTerms = levyTerms(step, pairs, firstCoefficients);

  const higherOrder = components.map(({ diffusion }, i) => {
    const milsteinTerms = [...diffusion].flatMap(([k, coefficient]) =>
      [...calculus.diffusionOf(coefficient)].map(([l, derivative]) => {
        // Ordering the factors makes W_k W_l and W_l W_k the same node.
        const product = g.mul(w[Math.min(k, l)], w[Math.max(k, l)]);
        const centredProduct = g.sub(product, g.mul(calculus.correlation(k, l), h));
        return g.mul(0.5, finiteOrZero(middle, derivative), centredProduct);
      }),
    );
    return g.add(weightedNoiseSum(curvatureTerms[i], w), ...milsteinTerms, areaTerms[i]);
  });
  const errors = components.map(({ diffusion }, i) => {
    const changes = mapCoefficients(diffusion, (coefficient) => g.sub(middle(coefficient), start(coefficient)));
    return g.mul(g.sqrt(h), sumOfMagnitudes([...changes.values(), ...curvatureTerms[i].values()]));
  });
  return { leading: coefficients.map((row) => weightedNoiseSum(row, w)), higherOrder, errors };
}
