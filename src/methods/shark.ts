/**
 * ShARK, the shifted additive-noise Runge-Kutta method (Foster, dos Reis and Strange, arXiv 2210.17543). It has strong
 * order 1.5 for additive noise, with only two evaluations of the drift. The step is
 *
 *     y1 = y + g H,
 *     y2 = y1 + (5/6) (f(y1) h + g W),
 *     change = (2/5) f(y1) h + (3/5) f(y2) h + g W.
 *
 * Here h is the step length, f the Stratonovich drift, g the diffusion, W the Brownian increment, and H the space-time
 * Lévy area (the time average of the Brownian bridge over the step).
 */
import { mul } from '../symbolic/build.js';
import type { Method } from './method.js';
import { addVectors, linearCombination, stratonovichIncrement } from './vector.js';

/** The error estimate is the difference from the Euler-like step f(y1) h + g W. */
export const shark: Method = {
  name: 'shark',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1.5, 2] },
  driftOrder: 2,
  step(step) {
    const { y, h, increments, areas } = step;
    const start = step.stage(y, 0);
    const y1 = addVectors(y, start.noise(areas));
    const first = step.stage(y1, 0);
    const y2 = linearCombination([1, y1], [5 / 6, stratonovichIncrement(step, first)]);
    const second = step.stage(y2, 5 / 6);
    const correction = linearCombination([
      mul(0.6, h),
      linearCombination([1, second.stratonovichDrift()], [-1, first.stratonovichDrift()]),
    ]);
    const changes = linearCombination([h, first.stratonovichDrift()], [1, start.noise(increments)], [1, correction]);
    return { changes, errors: correction };
  },
};
