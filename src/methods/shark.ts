import { mul } from '../symbolic/build.js';
import type { Method } from './method.js';
import { stratonovichIncrement, addVectors, linearCombination } from './vector.js';

/** ShARK (Foster, dos Reis and Strange, arXiv 2210.17543): strong order 1.5 from two drifts, for additive noise. */
export const shark: Method = {
  name: 'shark',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1.5, 2] },
  step(step) {
    const { y, h, increments, areas } = step;
    const start = step.stage(y, 0);
    const shifted = addVectors(y, start.noise(areas));
    const first = step.stage(shifted, 0);
    const second = step.stage(linearCombination([1, shifted], [5 / 6, stratonovichIncrement(step, first)]), 5 / 6);
    const errors = linearCombination([
      mul(0.6, h),
      linearCombination([1, second.stratonovichDrift()], [-1, first.stratonovichDrift()]),
    ]);
    return {
      changes: linearCombination([h, first.stratonovichDrift()], [1, start.noise(increments)], [1, errors]),
      errors,
    };
  },
};
