/**
 * Builds exact answers. An answer describes one observable at one time. It has a `mean`, and may have a `variance`, a
 * `fourth` central moment and a function `quantile(p)`. The code in oracle/ is independent of sdegpu's source.
 */
import { sum } from './numerics.js';

/** Returns the answer that has the given first four moments about zero. */
export function fromMoments([m1, m2, m3, m4]) {
  // A difference this small relative to m2 may be rounding noise alone, so it counts as zero.
  const variance = m2 - m1 ** 2 > 1e-11 * m2 ? m2 - m1 ** 2 : 0;
  const fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1 ** 2 - 3 * m1 ** 4;
  return { mean: m1, variance, fourth: variance && Math.max(fourth, variance ** 2) };
}

/** Returns the answer for f(X), where the distribution of X is given as a list of [value, probability] pairs. */
export function fromLaw(law, f = (x) => x) {
  const values = law.map(([x, p]) => [f(x), p]);
  const mean = sum(values.map(([y, p]) => p * y));
  const central = (power) => Math.max(sum(values.map(([y, p]) => p * (y - mean) ** power)), 0);
  return { mean, variance: central(2), fourth: central(4) };
}

/** Returns the answer for the indicator of an event with probability `p`. */
export const fromChance = (p) => fromMoments(new Array(4).fill(Math.min(Math.max(p, 0), 1)));
