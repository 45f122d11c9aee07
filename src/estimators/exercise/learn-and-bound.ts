/**
 * The work of the exercise stage. For each `exercise()` of the model, such as an American option, it learns a rule that
 * decides when to exercise, and the rules then belong to the plan. The ensemble's mean under a learnt rule is a lower
 * bound on the price. Each rule is checked for a large loss, and for second derivatives it gets a slope in each
 * parameter that moves it. With `--upper-bound`, this file also adds a dual upper bound to the finished plan.
 */
import type { Backend } from '../../backends/backend.js';
import { exerciseRulesOf, flattenDateRule, type ExerciseRule } from '../../compile/exercise/rule.js';
import { makeJob, type Job } from '../../compile/job.js';
import { functional, type Instance } from '../../model/definition.js';
import { independent, sourceNamed } from '../../noise/sources.js';
import type { Plan, PlanRequest } from '../../plan/plan.js';
import { runVarianceTrial } from '../../plan/variance-trial.js';
import { GROUP } from '../../statistics/sums.js';
import { InputError } from '../../util/errors.js';
import { clamp, largest } from '../../util/numbers.js';
import { allowedErrorFor } from '../error-target.js';
import { fixedCount } from '../fixed-count.js';
import { withLearningBackend, type StageContext, type StageResult } from '../learning-stage.js';
import { checkRule } from './check-rule.js';
import { coincidingEventNotices } from './coinciding-events.js';
import { learnRule } from './learn-rule.js';
import { FIRST_PATH, RuleSampler, type SamplerFactory } from './rule-sampler.js';
import { learnRuleSlopes } from './rule-slopes.js';
import { estimateUpperBound } from './upper-bound.js';

/**
 * Rules are learnt with the step that an ensemble of this many paths would get. Such a coarse step is enough, because
 * the value that a rule loses is of second order in the bias of the paths that it was learnt on.
 */
const COARSE_PLAN_PATHS = GROUP;
/**
 * The effort stops growing at this ensemble size. Beyond it, a rule loses value mostly through the limits of its basis.
 */
const MAX_ENSEMBLE_SIZE = 1e10;
/** Roughly the factor by which Sobol points reduce the variance of a price with early exercise. */
const SOBOL_VARIANCE_GAIN = 8;
/** A trial cannot tell a mean from zero if it is below this fraction of the standard deviation. */
const MIN_RELATIVE_MEAN = 1 / 32;

/** An observable that consists of one call of `exercise()` and nothing else, so that its price can be bounded. */
interface BoundedObservable {
  readonly name: string;
  readonly rule: ExerciseRule;
}

/** Returns the observables that `--upper-bound` applies to. Throws if there are none. */
function boundedObservables(instance: Instance): BoundedObservable[] {
  const rules = exerciseRulesOf(instance);
  const bounded = instance.definition.observables.flatMap(({ name, expression }) =>
    rules.filter((rule) => expression === functional(rule.functional)).map((rule) => ({ name, rule })),
  );
  if (bounded.length) return bounded;
  const advice = rules.length ? 'Move its factors inside the call' : 'This model has none, so leave out the flag';
  throw new InputError(`--upper-bound needs an observable that is exercise(x, dates) and nothing else. ${advice}.`);
}

/**
 * Returns the number of independent paths that would give the accuracy that the run aims for. The effort of learning
 * and of bounding grows with this number. `coarseJob` has no learnt rules yet, so it exercises only at the last date.
 */
async function equivalentEnsembleSize(cpu: Backend, coarseJob: Job, request: PlanRequest): Promise<number> {
  const { paths, noise, options, signal } = request;
  const { error, relative } = options;
  if (!error) return Math.min(paths * (sourceNamed(noise).scrambles ? SOBOL_VARIANCE_GAIN : 1), MAX_ENSEMBLE_SIZE);

  const forecastsAtEnd = (await runVarianceTrial(cpu, coarseJob, {}, signal)).pop() ?? [];
  const sizes = forecastsAtEnd.map(({ mean, spread }) => {
    // A right that pays nothing at its last date shows no spread yet. Its spread is then assumed to equal its mean.
    if (!spread) return relative ? error ** -2 : 0;
    const magnitude = Math.max(Math.abs(mean), MIN_RELATIVE_MEAN * spread);
    return (spread / allowedErrorFor(options, magnitude)) ** 2;
  });
  return clamp(largest(sizes) || paths, 1, MAX_ENSEMBLE_SIZE);
}

/**
 * Calls `work` with a function that makes samplers. Their paths have the resolution of the given job, and start at the
 * index `firstPath`.
 */
function withSamplers<T>(
  context: StageContext,
  plan: Plan,
  firstPath: number,
  work: (samplerFor: SamplerFactory) => Promise<T>,
): Promise<T> {
  const { cpu } = context.platform;
  const { signal } = context.request;
  return withLearningBackend(context, plan, (backend) =>
    work((job, rule) => new RuleSampler({ cpu, backend, signal }, job, rule, firstPath)),
  );
}

/** Returns the plan with an upper bound for each of `observables`, estimated at the plan's finest step. */
async function addUpperBounds(
  context: StageContext,
  plan: Plan,
  observables: readonly BoundedObservable[],
  ensembleSize: number,
): Promise<Plan> {
  const job = makeJob(context.instance, { ...plan.spec, step: plan.spec.step / 2 ** (plan.levels ?? 0) });
  const upper: Plan['upper'] = [];
  for (const { name, rule } of observables) {
    const bound = await withSamplers(context, plan, FIRST_PATH.upperBound, (samplerFor) =>
      estimateUpperBound(samplerFor(job, rule), ensembleSize),
    );
    upper.push({ observable: name, ...bound });
  }
  return { ...plan, upper };
}

/** Learns the rule of each `exercise()`. The result's `finishPlan` adds any warnings and upper bounds to the plan. */
export async function learnAndBound(context: StageContext): Promise<StageResult> {
  const { platform, instance, request, settings } = context;
  const { seed, signal, options } = request;
  const bounded = options.upperBound ? boundedObservables(instance) : [];
  if (options.error && !options.upperBound)
    settings.onNotice?.(
      '--error does not include the value that the learnt exercise rule loses against the optimal rule. ' +
        'Add --upper-bound to estimate that.',
    );
  for (const notice of coincidingEventNotices(instance)) settings.onNotice?.(notice);

  // The rules do not depend on the run's method, step or tolerance. Passing back the ones that a result reports
  // therefore gives the same rules, and repeats the run.
  const coarsePlan = await fixedCount.plan(platform.cpu, instance, {
    seed,
    signal,
    method: 'auto',
    noise: independent.name,
    paths: COARSE_PLAN_PATHS,
    options: { keepGoing: true },
  });
  const ensembleSize = await equivalentEnsembleSize(platform.cpu, makeJob(instance, coarsePlan.spec), request);

  // Where calls of exercise() are nested, the inner ones come first, and an outer rule is learnt with theirs in place.
  // `blocks` holds the coefficients of each rule, under the name by which the compiled program reads them.
  const blocks: Record<string, number[]> = {};
  const warnings: string[] = [];
  const currentJob = (): Job => makeJob(instance, { ...coarsePlan.spec, blocks: { ...blocks } });
  for (const rule of exerciseRulesOf(instance)) {
    await withSamplers(context, coarsePlan, FIRST_PATH.learning, async (samplerFor) => {
      const sampler = samplerFor(currentJob(), rule);
      const dateRules = await learnRule(sampler, ensembleSize);
      blocks[rule.name] = dateRules.flatMap(flattenDateRule);
      const learnt = { job: currentJob(), rule, dateRules, ensembleSize };
      Object.assign(blocks, await learnRuleSlopes(platform.cpu, samplerFor, learnt, options.sensitivity));
      warnings.push(...(await checkRule(sampler.continueOnCpu(blocks[rule.name]), dateRules, ensembleSize)));
    });
  }

  // A merged result takes its plan from the first shard, so the other shards need no upper bound.
  const needsBounds = bounded.length > 0 && (settings.shard?.index ?? 1) === 1;
  return {
    blocks,
    async finishPlan(plan) {
      const checked = { ...plan, warnings: [...plan.warnings, ...warnings] };
      return needsBounds ? addUpperBounds(context, checked, bounded, ensembleSize) : checked;
    },
  };
}
