import type { Method } from './method.js';
import { stratonovichIncrement, addVectors, linearCombination } from './vector.js';

const ALPHA = (3 - Math.sqrt(3)) / 6;
const BETA = Math.sqrt(3) / 3;

/** SPaRK (Foster and Jelinčič, arXiv 2311.14201). Its error is its distance from a Heun-type step. */
export const spark: Method = {
  name: 'spark',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1.5, 2], commuting: [1, 1], general: [0.5, 1] },
  step(step) {
    const { y, areas } = step;
    const first = step.stage(y, 0);
    const toMiddle = linearCombination([0.5, stratonovichIncrement(step, first)], [Math.sqrt(3), first.noise(areas)]);
    const middle = stratonovichIncrement(step, step.stage(addVectors(y, toMiddle), 0.5));
    const last = step.stage(addVectors(y, middle), 1);
    const ends = addVectors(stratonovichIncrement(step, first), stratonovichIncrement(step, last));
    const shared = linearCombination([BETA, middle], [1, first.noise(areas)], [-1, last.noise(areas)]);
    return {
      changes: linearCombination([ALPHA, ends], [1, shared]),
      errors: linearCombination([ALPHA - 0.5, ends], [1, shared]),
    };
  },
};
