/** Planning for a model with `exercise`: its rules are learnt first, and then belong to the plan like its step does. */
import { gpuLimitationsOf, whyGpuCannotRun } from '../../backends/gpu-limitation.js';
import type { Backend } from '../../backends/backend.js';
import type { BackendPreference, Platform } from '../../backends/platform.js';
import { withBackend } from '../../backends/lifecycle.js';
import { exerciseRulesOf, type ExerciseRule } from '../../compile/exercise/rule.js';
import { makeJob, type Job } from '../../compile/job.js';
import { functional, type Instance } from '../../model/definition.js';
import { independent, sourceNamed } from '../../noise/sources.js';
import type { Plan, PlanRequest } from '../../plan/plan.js';
import { runVarianceTrial } from '../../plan/variance-trial.js';
import { GROUP } from '../../statistics/sums.js';
import { InputError } from '../../util/errors.js';
import { clamp, largest } from '../../util/numbers.js';
import { fixedCount } from '../fixed-count.js';
import { allowedErrorFor } from '../error-target.js';
import { estimateUpperBound } from './upper-bound.js';
import { learnRule } from './learn-rule.js';
import { FIRST_PATHS, RuleSampler, type Devices } from './rule-sampler.js';

/** What a rule loses is of second order in the bias of its paths, so the step of so small an ensemble does. */
const ROUGH_PATHS = GROUP;
/** Past this, what the basis cannot express is most of what a rule loses. */
const MOST_ENSEMBLE = 1e10;

/** About what Sobol points divide the variance of such a price by. */
const SOBOL_GAIN = 8;
/** Of its spread: a trial cannot tell a smaller mean from zero. */
const LEAST_MEAN = 1 / 32;

export interface Setting extends BackendPreference {
  readonly onNotice?: (text: string) => void;
  readonly shard?: { readonly index: number };
}

/** The observables that are one `exercise` and nothing else, each with its rule. */
function boundedObservables(instance: Instance): { name: string; rule: ExerciseRule }[] {
  const found = instance.definition.observables.flatMap(({ name, expression }) =>
    exerciseRulesOf(instance).flatMap((rule) => (expression === functional(rule.functional) ? { name, rule } : [])),
  );
  if (found.length) return found;
  const advice = exerciseRulesOf(instance).length ? 'Move its factors inside the call' : 'This model has none';
  throw new InputError(`--upper-bound needs an observable that is exercise(x, dates) and nothing else. ${advice}.`);
}

/** The paths of an independent ensemble with the error that the run is after. `rough` waits for the last date. */
async function ensembleSize(cpu: Backend, rough: Job, request: PlanRequest): Promise<number> {
  const { paths, noise, options, signal } = request;
  if (!options.error) return Math.min(paths * (sourceNamed(noise).scrambles ? SOBOL_GAIN : 1), MOST_ENSEMBLE);
  const sightings = (await runVarianceTrial(cpu, rough, {}, signal)).pop() ?? [];
  const sizes = sightings.map(({ mean, spread }) => {
    const size = Math.max(Math.abs(mean), LEAST_MEAN * spread);
    // A right that pays nothing at its last date shows no spread yet, and is taken to have that of its mean.
    return spread ? (spread / allowedErrorFor(options, size)) ** 2 : options.relative ? (options.error ?? 1) ** -2 : 0;
  });
  return clamp(largest(sizes) || paths, 1, MOST_ENSEMBLE);
}

/** `planWith` makes the plan of a request that has the rules. */
export async function planExercise(
  platform: Platform,
  instance: Instance,
  request: PlanRequest,
  setting: Setting,
  planWith: (request: PlanRequest) => Promise<Plan>,
): Promise<Plan> {
  const { cpu } = platform;
  const { seed, signal, options } = request;
  const bounded = options.upperBound ? boundedObservables(instance) : [];
  if (options.error && !options.upperBound)
    setting.onNotice?.(
      '--error leaves out what the rule of exercise() loses against the best one. --upper-bound shows that.',
    );
  // Nothing that a result reports as chosen goes into the rules, so passing that back repeats the run.
  const rough = await fixedCount.plan(cpu, instance, {
    ...{ seed, signal, method: 'auto', noise: independent.name },
    ...{ paths: ROUGH_PATHS, options: { keepGoing: true } },
  });
  const size = await ensembleSize(cpu, makeJob(instance, rough.spec), request);
  // Every shard must learn the same rules, and only the CPU's sums are the same on every machine.
  const probing = <T>(plan: Plan, work: (devices: Devices) => Promise<T>): Promise<T> =>
    setting.shard || whyGpuCannotRun(plan)
      ? work({ cpu, backend: cpu, signal })
      : withBackend(platform, gpuLimitationsOf(plan), setting, (backend) => work({ cpu, backend, signal }));

  const blocks: Record<string, number[]> = {};
  for (const rule of exerciseRulesOf(instance)) {
    const job = makeJob(instance, { ...rough.spec, blocks: { ...blocks } });
    blocks[rule.name] = await probing(rough, (devices) =>
      learnRule(new RuleSampler(devices, job, rule, rough.halvedShare, FIRST_PATHS.learning), size),
    );
  }
  const plan = await planWith({ ...request, blocks });
  // The first shard's plan is that of the merged result.
  if (!bounded.length || (setting.shard?.index ?? 1) > 1) return plan;

  const finest = makeJob(instance, { ...plan.spec, step: plan.spec.step / 2 ** (plan.levels ?? 0) });
  const upper: Plan['upper'] = [];
  for (const { name, rule } of bounded) {
    const bound = await probing(plan, (devices) =>
      estimateUpperBound(new RuleSampler(devices, finest, rule, plan.halvedShare, FIRST_PATHS.bound), size),
    );
    upper.push({ observable: name, ...bound });
  }
  return { ...plan, upper };
}
