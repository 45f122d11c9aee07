/**
 * `exercise(x, dates)`: the payoff x that the holder of a Bermudan option has taken, or 0 before exercise.
 *
 * This kind has no `createTracker`, because its decisions follow a rule that is learned from paths and supplied at run
 * time. `compile/exercise/decision.ts` updates its value along a path instead.
 */
import type { FunctionalKind } from './kind.js';

export const exercise: FunctionalKind<'exercise'> = {
  name: 'exercise',
  calls: [{ name: 'exercise', usage: 'x, dates', minArguments: 2, maxArguments: 2, lastArgument: 'dates' }],
  dependsOnEndTime: true,
  createRecord: (addSlot) => ({ value: addSlot() }),
};
