/** What a run to an error chooses from its trials, by counted cost: the sampling, the method, the step, the estimator. */
import type { Backend } from '../backends/backend.js';
import { gpuLimitationsOf, storeGpuLimitations, unsupportedOnGpu } from '../backends/gpu-limitation.js';
import { plannedSteps, varyJob, type Job } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import { sobol } from '../noise/sobol.js';
import { independent } from '../noise/sources.js';
import { TREE_STEP_COST } from '../plan/cost.js';
import type { BiasTarget } from '../plan/pilot.js';
import {
  chooseResolution,
  applyDecision,
  draftPlan,
  makePlan,
  type Plan,
  type PlanOptions,
  type PlanRequest,
} from '../plan/plan.js';
import { timeSpan } from '../plan/scales.js';
import {
  runVarianceTrial,
  withPlanningOutputs,
  type MeanForecast,
  DEFAULT_TRIAL_SIZE,
} from '../plan/variance-trial.js';
import { withGpuOffload } from '../plan/gpu-offload.js';
import type { Entry } from '../statistics/difference-terms.js';
import type { Differences } from '../statistics/differences.js';
import { scrambledErrorFloor } from '../statistics/moments.js';
import { statisticsOf, type Statistics } from '../statistics/registry.js';
import { GROUP } from '../statistics/sums.js';
import { payoffSingularity } from '../system/payoffs.js';
import { InputError } from '../util/errors.js';
import { clamp, largest, roundUpToMultiple } from '../util/numbers.js';
import {
  findMultilevelHierarchy,
  findRichardsonHierarchy,
  type LevelHierarchy,
  type HierarchyProblem,
} from './level-hierarchy.js';
import { pathCost } from './multilevel.js';
import {
  allowedErrorFor,
  BIAS_FRACTION,
  formatErrorTarget,
  MIN_PATHS,
  isTargetedEntry,
  isTargetedOutput,
  pathsToFindRarePayoff,
  assertFeasibleCost,
  SAMPLING_FRACTION,
} from './error-target.js';

/** One of the pilot's measurements may cost this share of the run. A sharper one allows a longer step, and so repays it. */
const PILOT_SHARE = 0.15;
/** More levels must promise this gain, since the estimates of their cost are rough. */
const WORTHWHILE = 1.5;
/** A run of fewer operations takes a fraction of a second anywhere, and does not repay the trials of more levels. */
const WORTH_A_LADDER = 5e9;
/** A trial that calls for more paths is repeated with shorter steps, in case its own had made the paths explode. */
const SUSPICIOUS_PATHS = 1e8;

/** Of the run's tries, and at most. */
const SECOND_TRIAL = { share: 0.02, tries: 3e6 };

const rounded = (x: number): string => String(Number(x.toPrecision(x < 10 ? 2 : 1)));

interface Sampling {
  readonly request: PlanRequest;
  readonly trial: MeanForecast[][];
  readonly reason: string;
}

const promisedIn = (trial: MeanForecast[][], options: PlanOptions, job: Job): MeanForecast[] =>
  trial.filter((_, output) => isTargetedOutput(options, withPlanningOutputs(job, options), output)).flat();

/** A mean that the trial cannot tell from zero may be as large as its errors allow. */
const allowedIn = (options: PlanOptions, seen: MeanForecast): number =>
  allowedErrorFor(options, Math.max(Math.abs(seen.mean), 2 * seen.errorWith(GROUP)));

/** Why Sobol points cannot be used, where they were not asked for. */
function sobolObstacle(instance: Instance, { noise, options }: PlanRequest): string | undefined {
  if (options.sampling) return options.sampling === 'random' ? 'as asked' : undefined;
  if (noise !== independent.name) return 'in pairs, as asked';
  try {
    statisticsOf(instance, sobol.name, options);
  } catch (error) {
    if (error instanceof InputError) return 'since there are too many sums to keep for each scramble';
    throw error;
  }
  return undefined;
}

/** The paths that the promised means need: as the trial's were, and independent ones. */
function pathsFor(trial: MeanForecast[][], options: PlanOptions, job: Job): [own: number, plain: number] {
  const { definition } = job.instance;
  const needs = promisedIn(trial, options, job).map((seen, i) => {
    const error = SAMPLING_FRACTION * allowedIn(options, seen);
    const isBlind = !seen.spread && payoffSingularity(definition, i % definition.observables.length);
    if (isBlind && (!options.allOutputs || trial[trial.length - 1].includes(seen)))
      return [pathsToFindRarePayoff(error), pathsToFindRarePayoff(error)];
    return [seen.pathsFor(error) || 0, (seen.spread / error) ** 2 || 0];
  });
  const [own, plain] = [0, 1].map((i) => Math.max(MIN_PATHS, largest(needs.map((both) => both[i]))));
  return [own, plain];
}

/** `job` has Sobol points unless there is an obstacle. They stay unless `mayLeave`, and they do not repay their cost. */
function samplingFrom(trial: MeanForecast[][], job: Job, asked: PlanRequest, mayLeave: boolean): Sampling {
  const { options } = asked;
  const using = (noise: string, paths: number, reason: string): Sampling => ({
    ...{ trial, reason },
    request: { ...asked, noise, paths, options: { ...options, sampling: noise === sobol.name ? 'sobol' : 'random' } },
  });
  const [paths, plain] = pathsFor(trial, options, job);
  if (!job.bridge) return using(asked.noise, paths, `random paths, ${sobolObstacle(job.instance, asked)}`);
  if (options.sampling) return using(sobol.name, paths, 'Sobol points, as asked');
  const isDearer =
    plain > MIN_PATHS && paths * pathCost(job) > plain * pathCost(varyJob(job, { noise: independent.name }));
  if (mayLeave && !options.control && (isDearer || !job.bridge.coordinates.length))
    return using(independent.name, plain, 'random paths, since Sobol points would not repay their cost');
  const why = plain > 1.2 * paths ? `need about ${rounded(plain / paths)} times fewer paths` : 'are no worse here';
  return using(sobol.name, paths, `Sobol points, which ${why}`);
}

async function firstSampling(cpu: Backend, instance: Instance, asked: PlanRequest): Promise<Sampling> {
  const { options, signal } = asked;
  const noise = sobolObstacle(instance, asked) ? asked.noise : sobol.name;
  const { job } = draftPlan(cpu, instance, { ...asked, noise, options: { control: options.control } });
  let trial = await runVarianceTrial(cpu, job, options, signal);
  for (let steps = 16 * DEFAULT_TRIAL_SIZE.steps, before = Infinity; steps < 2e5; steps *= 16) {
    const [paths] = pathsFor(trial, options, job);
    if (paths <= SUSPICIOUS_PATHS || paths > before / 10) break;
    [before, trial] = [paths, await runVarianceTrial(cpu, job, options, signal, { ...DEFAULT_TRIAL_SIZE, steps })];
  }
  return samplingFrom(trial, job, asked, false);
}

/** More steps leave more of a path to Philox, so the gain of Sobol points is looked at again where that is cheap. */
async function lastSampling(cpu: Backend, job: Job, asked: PlanRequest, first: Sampling): Promise<Sampling> {
  const steps = timeSpan(job) / job.spec.step;
  const tries = Math.min(SECOND_TRIAL.share * first.request.paths * steps, SECOND_TRIAL.tries);
  const isWorthIt = job.bridge && steps > 2 * DEFAULT_TRIAL_SIZE.steps && tries >= GROUP * steps;
  const trial = isWorthIt
    ? await runVarianceTrial(cpu, job, asked.options, asked.signal, { steps, attempts: tries })
    : first.trial;
  return samplingFrom(trial, job, asked, true);
}

async function chooseLadder(
  problem: HierarchyProblem,
  { all }: Statistics,
  { estimator, singleLevel }: PlanOptions,
): Promise<[LevelHierarchy, string]> {
  const { finest, target: aim } = problem;
  const single = { base: finest, levels: 0, cost: aim.paths * pathCost(finest) };
  if (singleLevel || estimator === 'single') return [single, 'one level, as asked'];
  if (all.some(({ needsOneLevel }) => needsOneLevel)) return [single, 'one level, as quantiles and controls need'];
  if (!estimator && single.cost < WORTH_A_LADDER) return [single, 'one level, since the run is short'];
  let best: LevelHierarchy = single;
  let costToBeat = estimator ? Infinity : single.cost / WORTHWHILE;
  for (const [name, search] of [
    ['multilevel', findMultilevelHierarchy],
    ['richardson', findRichardsonHierarchy],
  ] as const) {
    const found = (estimator ?? name) === name ? await search(problem, costToBeat) : undefined;
    if (found && found.cost < costToBeat) [best, costToBeat] = [found, found.cost];
  }
  if (best === single)
    return [
      single,
      `one level, since ${estimator ? `${estimator} finds no longer step to start from` : 'more would cost no less'}`,
    ];
  const name = best.weight ? "Richardson's extrapolation" : `${best.levels + 1} levels`;
  return [
    best,
    `${name}, ${estimator ? 'as asked' : `about ${rounded(single.cost / best.cost)} times cheaper than one level`}`,
  ];
}

/** What the pilot and the ladders may leave of each promised mean. */
function problemOf(
  instance: Instance,
  { request, trial }: Sampling,
): Pick<HierarchyProblem, 'target' | 'allowedError'> {
  const { options, paths } = request;
  const statistics = statisticsOf(instance, request.noise, { sensitivity: options.sensitivity });
  const allowed = (differences: Differences, entry: Entry): number => {
    if (!isTargetedEntry(options, differences.jobs[0], entry)) return Infinity;
    const doubt = differences.errorWith(entry, differences.sums.paths);
    return allowedErrorFor(options, Math.max(Math.abs(differences.value(entry)), 2 * doubt)) || Infinity;
  };
  const aim: BiasTarget = {
    ...{ paths, statistics, focus: options, guaranteeBudget: PILOT_SHARE / TREE_STEP_COST },
    target(differences, entry) {
      const error = allowed(differences, entry);
      if (error === Infinity) return error;
      const sampling = trial[entry.output][entry.quantity.influence.channels[0]].errorWith(paths);
      return clamp(sampling / 2, BIAS_FRACTION.least * error, BIAS_FRACTION.most * error);
    },
  };
  return { target: aim, allowedError: (...given) => SAMPLING_FRACTION * allowed(...given) };
}

export async function planToError(cpu: Backend, instance: Instance, asked: PlanRequest): Promise<Plan> {
  const first = await firstSampling(cpu, instance, asked);
  assertFeasibleCost(asked.options, first.request.paths, instance.times.length + 8);
  const bench = withGpuOffload(cpu, first.request);
  let drafted = draftPlan(cpu, instance, first.request);
  const decision = await chooseResolution(bench, drafted, first.request, problemOf(instance, first).target);
  const sampling = await lastSampling(cpu, applyDecision(drafted, decision), asked, first);
  const { request, trial, reason } = sampling;
  const { options, paths, signal } = request;
  if (request.noise !== first.request.noise) drafted = draftPlan(cpu, instance, request);
  const problem = { ...problemOf(instance, sampling), bench, finest: applyDecision(drafted, decision), signal };
  const { statistics } = problem.target;
  const [ladder, how] = await chooseLadder(problem, drafted.statistics, options);
  const { base, levels, weight, biases = decision.biases } = ladder;
  assertFeasibleCost(options, paths, plannedSteps(base));

  // Sobol points may do better than the trial promised, so their first round is short.
  const opening = base.noise.roundUpPaths(roundUpToMultiple(Math.max(paths / (base.bridge ? 8 : 2), MIN_PATHS), GROUP));
  const estimator = weight ? 'richardson' : levels ? 'multilevel' : 'single';
  const { step, tol } = base.spec;
  const plan = makePlan(
    cpu,
    drafted,
    { ...decision, step, tol },
    { ...request, paths: opening, options: { ...options, estimator } },
  );
  const isTooFine = promisedIn(trial, options, base).some(
    (seen) => seen.spread > 0 && allowedIn(options, seen) < 3 * scrambledErrorFloor('f32', seen.mean, seen.spread),
  );
  const limitations = gpuLimitationsOf(plan);
  if (isTooFine)
    limitations.push(unsupportedOnGpu(`--error ${formatErrorTarget(options)} is beyond the precision of f32`));
  return {
    ...{ ...plan, levels, weight, strategy: `${reason}; ${how}`, forecast: paths },
    f32: storeGpuLimitations(limitations),
    expectedBiases: biases?.filter(
      (_, i) => statistics.quantities[i % statistics.quantities.length].statistic === 'mean',
    ),
  };
}
