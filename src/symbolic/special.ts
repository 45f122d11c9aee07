/** Builds the special functions that numerical methods need. They are graphs, so every back end computes them alike. */
import { abs, add, div, exp, log, lt, max, mul, select, sqrt, sub, ZERO } from './build.js';
import type { Node } from './node.js';

/** Builds the sum of coefficients[k] x^k by Horner's rule. */
export function polynomial(x: Node, coefficients: readonly number[]): Node {
  return coefficients.reduceRight((sum, coefficient) => add(mul(sum, x), coefficient), ZERO);
}

/** For |z| below this, e^z - 1 would lose digits in f32, and the nine terms of the series are accurate to 1e-11. */
const EXPREL_SERIES_RADIUS = 0.3;

/** Builds the relative exponential (e^z - 1)/z, which is the mean of e^s for s between 0 and z. */
export function exprel(z: Node): Node {
  const series = [1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720, 1 / 5040, 1 / 40320, 1 / 362880];
  return select(lt(abs(z), EXPREL_SERIES_RADIUS), polynomial(z, series), div(sub(exp(z), 1), z));
}

/**
 * The coefficients of a polynomial p, found by a Chebyshev fit, that approximates the tail of a standard normal Z. For
 * z >= 0 and u = 3/(3 + z), P(Z > z) = u exp(p(2u - 1) - z^2/2).
 */
export const TAIL_FIT = [
  -1.414579041, 0.6985910411, 0.07147326743, -0.0419098479, -0.01497567306, 0.006790854653, 0.003341312704,
  -0.001518222318, -0.0007060048779, 0.0002480556504, 9.71521458e-5,
];

/** Builds the Mills ratio for z >= 0, which is P(Z > z) divided by the standard normal density at z. */
export function millsRatio(z: Node): Node {
  const u = div(3, add(3, z));
  return mul(Math.sqrt(2 * Math.PI), u, exp(polynomial(sub(mul(2, u), 1), TAIL_FIT)));
}

/** Builds P(Z > z) for a standard normal Z, with a relative error of 1e-7. */
export function normalTail(z: Node): Node {
  const u = div(3, add(3, abs(z)));
  const smallerTail = mul(u, exp(sub(polynomial(sub(mul(2, u), 1), TAIL_FIT), mul(0.5, z, z))));
  return select(lt(z, 0), sub(1, smallerTail), smallerTail);
}

/** A floor for a probability whose logarithm is taken, so that the logarithm stays finite in f32. */
const MIN_PROBABILITY = 1e-30;

/**
 * Samples how far the maximum of a Brownian bridge lies above the mean of its two end values. The formula inverts the
 * distribution function of the maximum: sqrt(increment^2 - 2 variance log U)/2, with the uniform U = P(Z > normal).
 *
 * @param increment The difference between the end values.
 * @param variance The variance that the unconditioned Brownian motion gains over the step.
 * @param normal A standard normal variate. Callers pass the standardised space-time Lévy area of the step, which is the
 * time average of its Brownian bridge. It is independent of the increment, so the distribution is exact. A path with a
 * large area also tends to have a high maximum, so coarse and fine steps on the same noise find similar extremes.
 */
export function bridgeMaximumExcess(increment: Node, variance: Node, normal: Node): Node {
  const randomTerm = mul(-2, variance, log(max(normalTail(normal), MIN_PROBABILITY)));
  return mul(0.5, sqrt(add(mul(increment, increment), randomTerm)));
}

/** Divides `noise` by its standard deviation. The result is 0 if the variance is 0. */
export function standardised(noise: Node, variance: Node): Node {
  return select(lt(0, variance), div(noise, sqrt(variance)), 0);
}
