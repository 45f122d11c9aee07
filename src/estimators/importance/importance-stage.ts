/**
 * The learning stage for importance sampling, and the choice of what to steer towards. The stage runs for
 * `--importance on`. With `auto`, `plan-to-error.ts` starts the same learning once its trial has found a rare payoff.
 */
import type { Backend } from '../../backends/backend.js';
import { exerciseRulesOf } from '../../compile/exercise/rule.js';
import { driversOf, steeredObservables } from '../../compile/importance/measure.js';
import type { Job } from '../../compile/job.js';
import type { Instance } from '../../model/definition.js';
import { observablesBehind } from '../../model/observables.js';
import type { MeanForecast } from '../../plan/mean-forecast.js';
import { draftPlan, type Plan, type PlanOptions, type PlanRequest } from '../../plan/plan.js';
import { runVarianceTrial } from '../../plan/variance-trial.js';
import { InputError } from '../../util/errors.js';
import { formatNames } from '../../util/text.js';
import { targetedEstimands } from '../error-target.js';
import type { LearningStage } from '../learning-stage.js';
import type { LearntMeasure } from './learn-measure.js';
import { withdrawEarlyErrors, withdrawUnreached } from './withdraw-errors.js';

/** Each driver adds a few tables to every step and to every fit, so more than this many would take minutes to learn. */
const MAX_DRIVERS = 256;
/** If nothing is rare, `--importance on` steers towards the large values of this many observables. */
const MAX_COMMON_OBSERVABLES = 4;

/** Returns why a run cannot use importance sampling, as a clause that can follow "because". */
export function reasonAgainstImportance(instance: Instance, options: PlanOptions): string | undefined {
  if (exerciseRulesOf(instance).length) return 'an exercise rule is learnt from unsteered paths';
  if (options.control?.length) return 'the regression of --control gives all paths equal weight';
  if (options.varianceReduction === 'on')
    return 'the controls of --variance-reduction have known means only on unsteered paths';
  if (options.autocovariance?.length || options.spectrum?.length)
    return 'autocovariances and spectra give all paths equal weight';
  if (options.estimator === 'multilevel' || options.estimator === 'richardson')
    return `it runs at one level, unlike --estimator ${options.estimator}`;
  if (options.allOutputs && instance.times.length > 2)
    return 'it aims at the last output, unlike --all-outputs. Give each time that you need as --end instead';
  const drivers = driversOf(instance.definition).length;
  if (!drivers) return 'the model has no noise or jumps to steer';
  return drivers > MAX_DRIVERS ? `it can steer at most ${MAX_DRIVERS} noises, jumps and marks` : undefined;
}

/** Returns the observables that make up some estimands and are rarely or never hit, given a trial's last forecasts. */
export const rareObservables = (forecasts: readonly MeanForecast[], estimands: Iterable<number>): number[] => [
  ...new Set([...estimands].flatMap((estimand) => forecasts[estimand].rareObservables)),
];

/** Learns a change of measure for some observables. The code that does so is large, and is loaded here. */
export async function learnMeasureFor(
  cpu: Backend,
  instance: Instance,
  request: PlanRequest,
  observables: readonly number[],
): Promise<LearntMeasure> {
  const { learnMeasure } = await import('./learn-measure.js');
  return learnMeasure(cpu, instance, request, observables);
}

/** Returns the words for the importance sampling of a job, if it has any. */
export function describeImportance(job: Job): string | undefined {
  const { observables } = job.instance.definition;
  const names = steeredObservables(job.spec.measure).map((observable) => observables[observable].name);
  const ways = job.spec.measure?.ways.length ?? 0;
  return ways
    ? `importance sampling towards ${formatNames(names)}${ways > names.length ? `, in ${ways} ways` : ''}`
    : undefined;
}

/** Returns the plan with the observables that learning could not reach. */
export const withUnreached = (plan: Plan, { unreached }: Pick<LearntMeasure, 'unreached'>): Plan =>
  unreached.length ? { ...plan, unreached } : plan;

export const importanceStage: LearningStage = {
  appliesTo: (_, { importance }) => importance === 'on',

  async learn({ platform: { cpu }, instance, request }) {
    const { options, signal } = request;
    const reason = reasonAgainstImportance(instance, options);
    if (reason) throw new InputError(`--importance on cannot be used here, because ${reason}.`);
    const { definition } = instance;
    const estimands = [...targetedEstimands(options, definition)];
    const { job } = draftPlan(cpu, instance, { ...request, options: {} });
    const forecasts = (await runVarianceTrial(cpu, job, { error: 1 }, signal)).at(-1) as MeanForecast[];
    const rare = rareObservables(forecasts, estimands);
    const common = [
      ...new Set(estimands.filter((i) => forecasts[i].spread).flatMap((i) => observablesBehind(definition, i))),
    ];
    const learnt = await learnMeasureFor(
      cpu,
      instance,
      request,
      rare.length ? rare : common.slice(0, MAX_COMMON_OBSERVABLES),
    );
    return {
      blocks: {},
      ...learnt.fields,
      finishPlan: async (plan) => (rare.length ? withUnreached(plan, learnt) : plan),
    };
  },

  review(plan, input, estimates) {
    withdrawEarlyErrors(input, estimates);
    return withdrawUnreached(plan, input, estimates);
  },
};
