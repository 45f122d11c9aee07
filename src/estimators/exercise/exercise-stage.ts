/**
 * The learning stage for models that use `exercise()`, such as American options. It learns when to exercise before the
 * ensemble runs, and with `--upper-bound` it also estimates an upper bound on the price. `learn-and-bound.ts` does that
 * work, and is loaded only by the runs that need it.
 */
import { exerciseRulesOf } from '../../compile/exercise/rule.js';
import type { LearningStage } from '../learning-stage.js';

export const exerciseStage: LearningStage = {
  // The stage also applies if --upper-bound is given for a model without exercise(), so that it can report the mistake.
  appliesTo: (instance, { upperBound }) => exerciseRulesOf(instance).length > 0 || !!upperBound,

  async learn(context) {
    const { learnAndBound } = await import('./learn-and-bound.js');
    return learnAndBound(context);
  },

  resultFields(plan, observable) {
    const bound = plan.upper?.find((candidate) => candidate.observable === observable);
    return bound && { upper: { value: bound.value, error: bound.error } };
  },
};
