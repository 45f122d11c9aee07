/**
 * Supplies a substitute for the Lévy areas in a step that draws only Brownian increments.
 *
 * If noises k and l do not commute, the Taylor expansion of a step contains their commutator times their Lévy area
 * A_kl. Weak order 2 requires only that the substitutes have the right covariance (Kloeden and Platen, section 14.2):
 *
 *     Cov(A_kl, A_pq) = (h^2/4) (rho_kp rho_lq - rho_kq rho_lp).
 *
 * This file has two ways to achieve that without drawing another random number. In the formulas, h is the step length,
 * rho the correlation matrix of the noises, sigma their coefficients, and W their increments. In the code, `g` is the
 * module that builds expression graphs.
 */
import { PARAMETER } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import type { Component, System } from '../system/system.js';
import { upTo } from '../util/numbers.js';
import type { Step, Vector } from './method.js';
import { linearCombination } from './vector.js';

/** Two noises k < l that do not commute. */
export interface NoisePair {
  readonly noises: readonly [number, number];
  /** The commutator of their vector fields, L_k sigma_l - L_l sigma_k, where L_k differentiates along noise k. */
  readonly commutator: Vector;
}

/**
 * The number of periods that the wave in `areasFromWaves` has in one standard deviation of an increment. The wave must
 * have a mean near zero even if the error control rejects the steps with certain increments. At this frequency, its
 * mean over the accepted steps is below a hundredth of the fraction of steps that are rejected, and f32 still computes
 * the wave to four digits.
 */
export const WAVE_FREQUENCY = 64;

/** A small positive number that prevents a division by zero, and is still well within the range of f32. */
const MIN_DENOMINATOR = 1e-30;

/** Lists the pairs of noises whose commutator does not simplify to zero. */
export function commutators({ components, calculus }: System): NoisePair[] {
  const pairs = new Map<string, NoisePair & { commutator: Node[] }>();
  components.forEach(({ diffusion }, i) => {
    const derivatives = new Map([...diffusion].map(([k, coefficient]) => [k, calculus.diffusionOf(coefficient)]));
    const derivativeOf = (noise: number, along: number): Node => derivatives.get(noise)?.get(along) ?? g.ZERO;
    for (const [noise, byDirection] of derivatives) {
      for (const direction of byDirection.keys()) {
        const k = Math.min(noise, direction);
        const l = Math.max(noise, direction);
        const term = simplify(g.sub(derivativeOf(l, k), derivativeOf(k, l)), PARAMETER);
        if (term === g.ZERO) continue;
        const key = `${k} ${l}`;
        const pair = pairs.get(key) ?? { noises: [k, l], commutator: components.map(() => g.ZERO) };
        pair.commutator[i] = term;
        pairs.set(key, pair);
      }
    }
  });
  return [...pairs.values()];
}

/**
 * Returns the dense Cholesky factor of the correlation matrix. Row k has the weights of the independent noises in noise
 * k.
 */
function choleskyFactor({ calculus, instance }: System): Node[][] {
  const noises = upTo(instance.definition.noises.length);
  const columns = noises.map((p) => calculus.correlate((q) => (p === q ? g.ONE : g.ZERO)));
  return noises.map((k) => columns.map((column) => column[k]));
}

/**
 * Builds the area of each pair from substitutes for random signs. Independent noises p < q get the area (h/2) s_p s_q,
 * where s_0 = 1 and each other s_p is a rapid triangular wave in the increment of noise p.
 *
 * Like a random sign, such a wave has mean 0 and variance 1, and it is uncorrelated with any smooth function of the
 * increment. Unlike a sign it is continuous, so f32 and f64 agree on its value.
 */
function areasFromWaves({ system, h, independent }: Step, pairs: readonly NoisePair[]): Node[] {
  const cholesky = choleskyFactor(system);
  const waves = independent.increments.map((w, p) => {
    const phase = g.mul(w, g.div(WAVE_FREQUENCY, g.sqrt(independent.h)));
    // This is uniformly distributed on [-1/4, 1/4], so its variance is 1/48.
    const wave = g.sub(g.abs(g.sub(g.sub(phase, g.apply('floor', phase)), 0.5)), 0.25);
    return p === 0 ? g.ONE : g.mul(Math.sqrt(48), wave);
  });
  // The area of two correlated noises is a sum of such areas, weighted by the 2 x 2 minors of the Cholesky factor.
  return pairs.map(({ noises: [k, l] }) => {
    const sources = upTo(waves.length).filter((p) => cholesky[k][p] !== g.ZERO || cholesky[l][p] !== g.ZERO);
    const minor = (p: number, q: number): Node =>
      g.sub(g.mul(cholesky[k][p], cholesky[l][q]), g.mul(cholesky[k][q], cholesky[l][p]));
    const terms = sources.flatMap((p, position) =>
      sources.slice(position + 1).map((q) => g.mul(0.5, h, minor(p, q), waves[p], waves[q])),
    );
    return g.add(...terms);
  });
}

/** Returns whether a `pow` node is an odd power of a state whose noise can carry it through zero. */
function powerChangesSign({ components, sampler }: System, { args: [base, exponent] }: Node): boolean {
  const component = components.find(({ variable }) => variable === base);
  if (!component || component.proportional || component.bounds.length) return false;
  const hasNoiseAtZero = sampler.sample(component.variance, { state: base.value, value: 0 }).some((rate) => rate > 0);
  return hasNoiseAtZero && sampler.sample(exponent).some((power) => Math.abs(power % 2) === 1);
}

/**
 * Returns whether an expression is a product or quotient of factors that are taken never to change sign. Those are
 * expressions of parameters alone, roots, powers and exponentials, and states that cannot pass through zero.
 *
 * A small whole power such as X^3 is built as a product, so its base is tested. Any other power, such as one whose
 * exponent is a parameter, is accepted unless it is an odd power of a state that noise carries through zero.
 */
function hasConstantSign(system: System, expression: Node): boolean {
  const { components } = system;
  const isVaryingProduct = ({ op, families }: Node): boolean =>
    /^(mul|div|neg)$/.test(op) && (families & ~PARAMETER) !== 0;
  const neverCrossesZero = ({ proportional, bounds }: Component): boolean =>
    proportional || bounds.some(({ location }) => location === g.ZERO);
  return topologicalOrder([expression], (node) => !isVaryingProduct(node)).every(
    (node) =>
      isVaryingProduct(node) ||
      !(node.families & ~PARAMETER) ||
      /^(sqrt|exp)$/.test(node.op) ||
      (node.op === 'pow' && !powerChangesSign(system, node)) ||
      components.some((component) => component.variable === node && neverCrossesZero(component)),
  );
}

/**
 * Returns whether the increments alone can move the states in the direction of every commutator. That holds if the
 * noises and the noisy states correspond one to one, the correlation matrix is not singular, and no noise coefficient
 * of a state with a commutator passes through zero.
 */
function noisesSpanCommutators(system: System, pairs: readonly NoisePair[]): boolean {
  const { components, instance, sampler } = system;
  const drivingNoises = components.flatMap(({ diffusion }) => [...diffusion.keys()]);
  const canDivideByCoefficient = ({ diffusion }: Component, i: number): boolean =>
    pairs.every(({ commutator }) => commutator[i] === g.ZERO) || hasConstantSign(system, [...diffusion.values()][0]);
  return (
    components.every(({ diffusion }) => diffusion.size <= 1) &&
    drivingNoises.length === instance.definition.noises.length &&
    new Set(drivingNoises).size === drivingNoises.length &&
    components.every(canDivideByCoefficient) &&
    choleskyFactor(system).every((row, k) => sampler.sample(row[k]).every((pivot) => pivot > 0))
  );
}

/**
 * Builds rho^-1 W by back substitution with the transposed Cholesky factor, starting from the independent increments.
 */
function inverseCorrelationTimesIncrements({ system, independent }: Step): Node[] {
  const cholesky = choleskyFactor(system);
  const solution: Node[] = [];
  for (let k = cholesky.length - 1; k >= 0; k--) {
    const solvedTerms = cholesky.slice(k + 1).map((row, i) => g.mul(row[k], solution[k + 1 + i]));
    const inversePivot = g.select(g.lt(0, cholesky[k][k]), g.div(1, cholesky[k][k]), 0);
    solution[k] = g.mul(inversePivot, g.sub(independent.increments[k], g.add(...solvedTerms)));
  }
  return solution;
}

/**
 * Builds the area of each pair as a linear function of the increments. If the noise term x = sigma W has the covariance
 * S, and the area terms should have the covariance C, then x + C S^-1 x/2 has the covariance S + C to first order.
 *
 * This substitute is of size h^(3/2), and the one from `areasFromWaves` of size h. That matters when a step is compared
 * with its two halves on the same noise. For two independent noises, the products of the halves' increments make the
 * areas differ with the variance h^2/8. Waves add h^2/4 for the step and h^2/16 for each half, which makes h^2/2. This
 * substitute adds nothing of that order, so the difference has only a quarter of that variance.
 */
function areasFromIncrements(step: Step, pairs: readonly NoisePair[], coefficients: Vector): Node[] {
  const { system, h } = step;
  const { calculus, components } = system;
  const decorrelated = inverseCorrelationTimesIncrements(step);
  // For each pair, this is the dot product of its commutator with h S^-1 x.
  const projections = pairs.map(({ commutator }) => {
    const terms = components.map(({ diffusion }, i) => {
      if (commutator[i] === g.ZERO) return g.ZERO;
      const [noise] = diffusion.keys();
      // The reciprocal of the coefficient is regularised, so that the result stays bounded where the area term exceeds
      // the noise term. For one state, with c = C/h = h commutator^2/4, the exact addition to sigma is
      // sqrt(sigma^2 + c) - sigma. This uses (c/2) sigma/(sigma^2 + c/4), which agrees with it up to the term in c^2.
      // The regulariser is that c/4, or h commutator^2/16.
      const regulariser = g.add(g.mul(1 / 16, h, commutator[i], commutator[i]), MIN_DENOMINATOR);
      const reciprocal = g.div(coefficients[i], g.add(g.mul(coefficients[i], coefficients[i]), regulariser));
      return g.mul(commutator[i], reciprocal, decorrelated[noise]);
    });
    return g.add(...terms);
  });
  const rho = (k: number, l: number): Node => calculus.correlation(k, l);
  return pairs.map(({ noises: [k, l] }) => {
    const terms = pairs.map(({ noises: [p, q] }, j) =>
      g.mul(1 / 8, h, g.sub(g.mul(rho(k, p), rho(l, q)), g.mul(rho(k, q), rho(l, p))), projections[j]),
    );
    return g.add(...terms);
  });
}

/**
 * Builds the sum of each pair's commutator times its substitute area, for every component. `coefficients` holds the
 * coefficient of each component's first noise.
 */
export function levyTerms(step: Step, pairs: readonly NoisePair[], coefficients: Vector): Node[] {
  if (!pairs.length) return step.y.map(() => g.ZERO);
  const areas = noisesSpanCommutators(step.system, pairs)
    ? areasFromIncrements(step, pairs, coefficients)
    : areasFromWaves(step, pairs);
  return linearCombination(...pairs.map(({ commutator }, i) => [areas[i], commutator] as const));
}
