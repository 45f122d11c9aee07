/** Special functions as graphs, so that both back ends compute the same ones. */
import { abs, add, div, exp, log, lt, max, mul, select, sqrt, sub, ZERO } from './build.js';
import type { Node } from './node.js';

export function polynomial(x: Node, coefficients: readonly number[]): Node {
  return coefficients.reduceRight((sum, coefficient) => add(mul(sum, x), coefficient), ZERO);
}

/** (e^z - 1)/z. Below 0.3 the difference would lose digits in f32, and the series is good to 1e-11. */
export function exprel(z: Node): Node {
  const series = [1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720, 1 / 5040, 1 / 40320, 1 / 362880];
  return select(lt(abs(z), 0.3), polynomial(z, series), div(sub(exp(z), 1), z));
}

/** A Chebyshev fit of log(P(Z > z)/u) + z^2/2 in 2u - 1, with u = 3/(3 + z). */
export const TAIL_FIT = [
  -1.414579041, 0.6985910411, 0.07147326743, -0.0419098479, -0.01497567306, 0.006790854653, 0.003341312704,
  -0.001518222318, -0.0007060048779, 0.0002480556504, 9.71521458e-5,
];

/** Mills's ratio for z >= 0: P(Z > z) over the density of Z at z. */
export function millsRatio(z: Node): Node {
  const u = div(3, add(3, z));
  return mul(Math.sqrt(2 * Math.PI), u, exp(polynomial(sub(mul(2, u), 1), TAIL_FIT)));
}

/** P(Z > z) for a standard normal Z, to a relative 1e-7. */
export function normalTail(z: Node): Node {
  const u = div(3, add(3, abs(z)));
  const beyond = mul(u, exp(sub(polynomial(sub(mul(2, u), 1), TAIL_FIT), mul(0.5, z, z))));
  return select(lt(z, 0), sub(1, beyond), beyond);
}

/**
 * How far the maximum of a Brownian bridge lies above the mean of its ends, which are `rise` apart. `variance` is
 * that of the free motion over the step, and `height` a standard normal.
 *
 * Callers pass the standardised space-time area as `height`. It is independent of the increment, so the law is exact,
 * and a path with a large area has a high maximum, so coarse and fine steps see similar extremes.
 */
export function bridgeMaximumExcess(rise: Node, variance: Node, height: Node): Node {
  const excursion = mul(-2, variance, log(max(normalTail(height), 1e-30)));
  return mul(0.5, sqrt(add(mul(rise, rise), excursion)));
}

/** `noise` over its standard deviation; 0 where it has none. */
export function standardised(noise: Node, variance: Node): Node {
  return select(lt(0, variance), div(noise, sqrt(variance)), 0);
}
