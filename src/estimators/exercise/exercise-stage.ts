/**
 * The learning stage for models that use `exercise()`, such as American options. It learns when to exercise before the
 * ensemble runs, and with `--upper-bound` it also estimates an upper bound on the price. `learn-and-bound.ts` does that
 * work, and is loaded only by the runs that need it.
 */
import { needsMovedRule, slopeBlockName } from '../../compile/exercise/moved-rule.js';
import { exerciseRulesOf } from '../../compile/exercise/rule.js';
import type { Job } from '../../compile/job.js';
import { parameterIndex } from '../../model/instance.js';
import type { LearningStage } from '../learning-stage.js';

/**
 * Warns of each second derivative that needs a rule's slopes, if the plan is from a release that did not learn them.
 */
function fixedRuleWarnings({ instance, spec }: Job): string[] {
  const { definition } = instance;
  const rulesWithChoice = exerciseRulesOf(instance).filter(({ knots }) => knots.length > 1);
  const lacksSlope = (parameter: number): boolean =>
    rulesWithChoice.some((rule) => !spec.blocks?.[slopeBlockName(rule, parameter)]);
  return spec.bumps.flatMap(({ parameter, second }) => {
    if (!second) return [];
    const indices = [parameter, second.parameter].map((name) => parameterIndex(definition, name));
    if (!needsMovedRule(definition, indices) || !indices.some(lacksSlope)) return [];
    return (
      `The sensitivity ${parameter}:${second.parameter} is not reliable, because an earlier release began this run and ` +
      'held the exercise rule fixed. Start a new run to correct it.'
    );
  });
}

export const exerciseStage: LearningStage = {
  // The stage also applies if --upper-bound is given for a model without exercise(), so that it can report the mistake.
  appliesTo: (instance, { upperBound }) => exerciseRulesOf(instance).length > 0 || !!upperBound,

  async learn(context) {
    const { learnAndBound } = await import('./learn-and-bound.js');
    return learnAndBound(context);
  },

  warnings: fixedRuleWarnings,

  resultFields(plan, observable) {
    const bound = plan.upper?.find((candidate) => candidate.observable === observable);
    return bound && { upper: { value: bound.value, error: bound.error } };
  },
};
