import type { Method, Vector } from './method.js';
import { stratonovichIncrement, addVectors, linearCombination } from './vector.js';
import { ERROR_WEIGHTS, STAGE_WEIGHTS, STEP_WEIGHTS } from './verner.js';

/**
 * The method of Wilkie and Çetinbaş that Wong and Wilkie call SDE9: an embedded 9(8) pair on the Stratonovich
 * equation, with the noise linear in time across a step.
 */
export const sde9: Method = {
  name: 'sde9',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1, 1], commuting: [1, 1], general: [0.5, 1] },
  step(step) {
    const slopes: Vector[] = [stratonovichIncrement(step, step.stage(step.y, 0))];
    const weighted = (weights: readonly number[]): Vector =>
      linearCombination(...weights.map((w, j) => [w, slopes[j]] as const));
    for (const row of STAGE_WEIGHTS) {
      const elapsed = row.reduce((total, weight) => total + weight);
      slopes.push(stratonovichIncrement(step, step.stage(addVectors(step.y, weighted(row)), elapsed)));
    }
    return { changes: weighted(STEP_WEIGHTS), errors: weighted(ERROR_WEIGHTS) };
  },
};
