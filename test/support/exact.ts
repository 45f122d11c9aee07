// Closed forms and simple quadrature, from which tests compute the true answers.
import { normalTail } from '../../src/symbolic/special.js';
import { constant } from '../../src/symbolic/build.js';
import { range } from './statistics.js';

/** The normal distribution function and density. */
export const Phi = (z) => normalTail(constant(-z)).value;
export const phi = (z) => Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI);

/** Integrates `f` by the midpoint rule. */
export const integrate = (f, from, to, cells = 2000) =>
  range(cells).reduce((sum, i) => sum + f(from + ((to - from) * (i + 0.5)) / cells), 0) * ((to - from) / cells);

/** Returns the probability that W(t) + drift·t reaches a positive level by t = 1, by the reflection principle. */
export const touches = (level, drift = 0) => Phi(drift - level) + Math.exp(2 * drift * level) * Phi(-level - drift);
