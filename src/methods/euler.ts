/**
 * The Euler-Maruyama method, whose step is f h + g W with the Itô drift f, the step length h, the diffusion g and the
 * Brownian increment W.
 */
import { applyBoundsToEulerStep } from './boundary-steps.js';
import type { Method } from './method.js';
import { linearCombination } from './vector.js';

/** The method takes fixed steps, because it converges to the wrong limit if the step size depends on the noise. */
export const euler: Method = {
  name: 'euler',
  form: 'ito',
  adaptive: false,
  usesLogarithms: false,
  orders: { additive: [1, 1], commuting: [0.5, 1], general: [0.5, 1] },
  driftOrder: 1,
  step(step) {
    const start = step.clampedStage(step.y, 0);
    const changes = linearCombination([step.h, start.itoDrift()], [1, start.noise(step.increments)]);
    return applyBoundsToEulerStep(step, start, changes);
  },
};
