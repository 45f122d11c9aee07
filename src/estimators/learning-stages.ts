/**
 * Lists the learning stages (see `learning-stage.ts`), and plans a run by combining them with its estimator.
 *
 * A learning stage fits some numbers on paths of its own before the ensemble runs, such as the rule that says when to
 * exercise an option. The request carries those numbers, by name, in `blocks`.
 */
import type { Job } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import type { Plan, PlanOptions } from '../plan/plan.js';
import type { Estimates, EstimationInput } from '../statistics/statistic.js';
import type { Estimator } from './estimator.js';
import { exerciseStage } from './exercise/exercise-stage.js';
import { importanceStage } from './importance/importance-stage.js';
import type { LearningStage, StageContext, StageResult } from './learning-stage.js';

/** Every learning stage, in the order in which they learn. */
const LEARNING_STAGES: readonly LearningStage[] = [importanceStage, exerciseStage];

/**
 * Plans a run in three steps. Each stage that applies learns its numbers, the estimator makes a plan with those numbers
 * fixed, and then the same stages may add to the plan, in the same order.
 */
export async function planWithStages(
  estimator: Pick<Estimator, 'plan'>,
  context: StageContext,
  stages = LEARNING_STAGES,
): Promise<Plan> {
  const { platform, instance } = context;
  let { request } = context;
  const results: StageResult[] = [];
  for (const stage of stages) {
    if (!stage.appliesTo(instance, request.options)) continue;
    const result = await stage.learn({ ...context, request });
    request = {
      ...request,
      blocks: { ...request.blocks, ...result.blocks },
      measure: result.measure ?? request.measure,
    };
    results.push(result);
  }

  let plan = await estimator.plan(platform.cpu, instance, request);
  for (const result of results) if (result.finishPlan) plan = await result.finishPlan(plan);
  return plan;
}

/** Returns whether a run has to learn any numbers before its ensemble starts. */
export const needsLearning = (instance: Instance, options: PlanOptions): boolean =>
  LEARNING_STAGES.some((stage) => stage.appliesTo(instance, options));

/** Returns the fields that the stages add to the result of one observable. */
export function stageResultFields(plan: Plan, observable: string, stages = LEARNING_STAGES): object {
  return Object.assign({}, ...stages.map((stage) => stage.resultFields?.(plan, observable)));
}

/** Returns the stages' warnings about the learnt numbers of a job. */
export const stageWarnings = (job: Job): string[] => LEARNING_STAGES.flatMap((stage) => stage.warnings?.(job) ?? []);

/** Lets the stages correct a run's estimates in place, and returns their warnings. */
export const reviewByStages = (plan: Plan, input: EstimationInput, estimates: Estimates): string[] =>
  LEARNING_STAGES.flatMap((stage) => stage.review?.(plan, input, estimates) ?? []);
