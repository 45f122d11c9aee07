import { applyBoundsToEulerStep } from './boundary-steps.js';
import type { Method } from './method.js';
import { linearCombination } from './vector.js';

/** Euler-Maruyama. Its steps are fixed, since with steps chosen from the noise it converges to the wrong limit. */
export const euler: Method = {
  name: 'euler',
  form: 'ito',
  adaptive: false,
  usesLogarithms: false,
  orders: { additive: [1, 1], commuting: [0.5, 1], general: [0.5, 1] },
  step(step) {
    const start = step.clampedStage(step.y, 0);
    return applyBoundsToEulerStep(
      step,
      start,
      linearCombination([step.h, start.itoDrift()], [1, start.noise(step.increments)]),
    );
  },
};
