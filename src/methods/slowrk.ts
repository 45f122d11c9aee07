/**
 * SlowRK (Foster, dos Reis and Strange, arXiv 2210.17543), a Runge-Kutta method for Stratonovich equations. It has
 * strong order 1.5 if the noises commute. It leaves out the Lévy areas between noises, so otherwise its strong order is
 * 0.5.
 *
 * It moves half a step along the drift to m = y + f(y) h/2, and from there takes the four stages of the classical
 * Runge-Kutta method along the noise:
 *
 *     k1 = g(m) W,   k2 = g(m + k1/2) W,   k3 = g(m + k2/2) W,   k4 = g(m + k3) W,
 *     a1 = g(m + k2/2) H,   a2 = g(y + f(y) h + k2/2) H,
 *     z = y + (3/4) (f(y) h + k3) + (3/2) a1,
 *     change = f(y) h/3 + 2 f(z) h/3 + (k1 + 2 k2 + 2 k3 + k4)/6 + 2 (a1 - a2).
 *
 * Here h is the step length, f the Stratonovich drift, g the diffusion, W the Brownian increment, and H the space-time
 * Lévy area (the time average of the Brownian bridge over the step).
 */
import { mul } from '../symbolic/build.js';
import type { Method } from './method.js';
import { addVectors, linearCombination } from './vector.js';

/** The error estimate is the difference from f(y) h + k2, a step of order 1 that needs no further stages. */
export const slowrk: Method = {
  name: 'slowrk',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1.5, 2], commuting: [1.5, 2], general: [0.5, 1] },
  driftOrder: 2,
  step(step) {
    const { y, h, increments, areas } = step;
    const driftStep = linearCombination([h, step.stage(y, 0).stratonovichDrift()]);
    const m = linearCombination([1, y], [0.5, driftStep]);
    const k1 = step.stage(m, 0.5).noise(increments);
    const k2 = step.stage(linearCombination([1, m], [0.5, k1]), 0.5).noise(increments);
    const thirdStage = step.stage(linearCombination([1, m], [0.5, k2]), 0.5);
    const k3 = thirdStage.noise(increments);
    const k4 = step.stage(addVectors(m, k3), 0.5).noise(increments);
    const a1 = thirdStage.noise(areas);
    const z = linearCombination([1, y], [0.75, addVectors(driftStep, k3)], [1.5, a1]);
    const driftAtZ = step.stage(z, 0.75).stratonovichDrift();
    const a2 = step.stage(linearCombination([1, y], [1, driftStep], [0.5, k2]), 1).noise(areas);
    const noise = linearCombination([1 / 6, addVectors(k1, k4)], [1 / 3, addVectors(k2, k3)], [2, a1], [-2, a2]);
    const changes = linearCombination([1 / 3, driftStep], [mul(2 / 3, h), driftAtZ], [1, noise]);
    return { changes, errors: linearCombination([1, changes], [-1, driftStep], [-1, k2]) };
  },
};
