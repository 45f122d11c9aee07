import { mul } from '../symbolic/build.js';
import type { Method } from './method.js';
import { addVectors, linearCombination } from './vector.js';

/**
 * SlowRK (Foster, dos Reis and Strange, arXiv 2210.17543). It leaves out the Lévy area.
 * Its error is taken as its distance from a step of order 1 that is made of the same stages.
 */
export const slowrk: Method = {
  name: 'slowrk',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1.5, 2], commuting: [1.5, 2], general: [0.5, 1] },
  step(step) {
    const { y, h, increments, areas } = step;
    const early = linearCombination([h, step.stage(y, 0).stratonovichDrift()]);
    const halfway = linearCombination([1, y], [0.5, early]);
    const k1 = step.stage(halfway, 0.5).noise(increments);
    const k2 = step.stage(linearCombination([1, halfway], [0.5, k1]), 0.5).noise(increments);
    const third = step.stage(linearCombination([1, halfway], [0.5, k2]), 0.5);
    const k3 = third.noise(increments);
    const k4 = step.stage(addVectors(halfway, k3), 0.5).noise(increments);
    const lift = third.noise(areas);
    const late = step
      .stage(linearCombination([1, y], [0.75, addVectors(early, k3)], [1.5, lift]), 0.75)
      .stratonovichDrift();
    const lateLift = step.stage(linearCombination([1, y], [1, early], [0.5, k2]), 1).noise(areas);
    const noise = linearCombination(
      [1 / 6, addVectors(k1, k4)],
      [1 / 3, addVectors(k2, k3)],
      [2, lift],
      [-2, lateLift],
    );
    const changes = linearCombination([1 / 3, early], [mul(2 / 3, h), late], [1, noise]);
    return { changes, errors: linearCombination([1, changes], [-1, early], [-1, k2]) };
  },
};
