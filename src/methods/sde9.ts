/**
 * The method of Wilkie and Çetinbaş that Wong and Wilkie call SDE9. It treats the Brownian motion as linear in time
 * across a step, which turns the Stratonovich equation into the ordinary differential equation y' = f + g W/h, and
 * solves that with an embedded Runge-Kutta pair of orders 9 and 8.
 */
import type { Method, Vector } from './method.js';
import { addVectors, linearCombination, stratonovichIncrement } from './vector.js';
import { ERROR_WEIGHTS, STAGE_WEIGHTS, STEP_WEIGHTS } from './verner.js';

/** The order 9 applies only to the smoothed equation. For the stochastic equation, the orders are at most 1. */
export const sde9: Method = {
  name: 'sde9',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1, 1], commuting: [1, 1], general: [0.5, 1] },
  driftOrder: 9,
  step(step) {
    const stageIncrements: Vector[] = [stratonovichIncrement(step, step.stage(step.y, 0))];
    const combineStages = (weights: readonly number[]): Vector =>
      linearCombination(...weights.map((weight, j) => [weight, stageIncrements[j]] as const));
    for (const row of STAGE_WEIGHTS) {
      // The time of a stage is the sum of its row of the tableau.
      const elapsed = row.reduce((total, weight) => total + weight);
      stageIncrements.push(stratonovichIncrement(step, step.stage(addVectors(step.y, combineStages(row)), elapsed)));
    }
    return { changes: combineStages(STEP_WEIGHTS), errors: combineStages(ERROR_WEIGHTS) };
  },
};
