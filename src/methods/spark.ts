/**
 * SPaRK, the splitting-path Runge-Kutta method (Foster and Jelinčič, arXiv 2311.14201), for Stratonovich equations with
 * any noise. With F(y) = f(y) h + g(y) W, the step is
 *
 *     y1 = y + F(y)/2 + sqrt(3) g(y) H,
 *     y2 = y + F(y1),
 *     change = ALPHA (F(y) + F(y2)) + BETA F(y1) + (g(y) - g(y2)) H.
 *
 * Here h is the step length, f the Stratonovich drift, g the diffusion, W the Brownian increment, and H the space-time
 * Lévy area (the time average of the Brownian bridge over the step).
 */
import type { Method } from './method.js';
import { addVectors, linearCombination, stratonovichIncrement } from './vector.js';

const ALPHA = (3 - Math.sqrt(3)) / 6;
const BETA = Math.sqrt(3) / 3;

/** The error estimate is the difference from the Heun-like step (F(y) + F(y2))/2. */
export const spark: Method = {
  name: 'spark',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1.5, 2], commuting: [1, 1], general: [0.5, 1] },
  driftOrder: 2,
  step(step) {
    const { y, areas } = step;
    const first = step.stage(y, 0);
    const toMiddle = linearCombination([0.5, stratonovichIncrement(step, first)], [Math.sqrt(3), first.noise(areas)]);
    const middleIncrement = stratonovichIncrement(step, step.stage(addVectors(y, toMiddle), 0.5));
    const last = step.stage(addVectors(y, middleIncrement), 1);
    const endIncrements = addVectors(stratonovichIncrement(step, first), stratonovichIncrement(step, last));
    const otherTerms = linearCombination([BETA, middleIncrement], [1, first.noise(areas)], [-1, last.noise(areas)]);
    return {
      changes: linearCombination([ALPHA, endIncrements], [1, otherTerms]),
      errors: linearCombination([ALPHA - 0.5, endIncrements], [1, otherTerms]),
    };
  },
};
