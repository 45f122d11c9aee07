/**
 * Plans a run with `--error`. From small trials it chooses the sampling (Sobol points or random paths), the method and
 * the step, and the number of levels (one, multilevel, or Richardson extrapolation). Costs are counted in operations
 * and not timed, so the choices do not depend on the speed of the machine. `to-error.ts` then carries out the plan.
 *
 * A variance trial runs a few paths to forecast the standard errors. The pilot is a separate short run that chooses the
 * step, by measuring the bias. Both look only at a few output times, called the planning outputs. `job.bridge` exists
 * exactly when a job uses Sobol points.
 */
import type { Backend } from '../backends/backend.js';
import { gpuLimitationsOf, storeGpuLimitations, unsupportedOnGpu } from '../backends/gpu-limitation.js';
import { plannedSteps, varyJob, type Job } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import { observablesBehind, reportedObservables } from '../model/observables.js';
import { sobol } from '../noise/sobol.js';
import { independent } from '../noise/sources.js';
import { TREE_STEP_COST } from '../plan/cost.js';
import { withGpuOffload } from '../plan/gpu-offload.js';
import type { BiasTarget } from '../plan/bias-target.js';
import {
  chooseResolution,
  applyDecision,
  draftPlan,
  makePlan,
  type Plan,
  type PlanOptions,
  type PlanRequest,
} from '../plan/plan.js';
import { describeReduction } from '../plan/reduction-offers.js';
import { runReductionTrial } from '../plan/variance-reduction.js';
import type { MeanForecast } from '../plan/mean-forecast.js';
import { timeSpan } from '../plan/scales.js';
import { runVarianceTrial, withPlanningOutputs, withTrialStep, DEFAULT_TRIAL_SIZE } from '../plan/variance-trial.js';
import type { Entry } from '../statistics/influence-values.js';
import type { Differences } from '../statistics/differences.js';
import { scrambledErrorFloor } from '../statistics/precision.js';
import { statisticsOfJob, type Statistics } from '../statistics/registry.js';
import { SCRAMBLED_VARIANCE_ERROR } from '../statistics/scrambles.js';
import { GROUP } from '../statistics/sums.js';
import { payoffSingularity } from '../system/payoffs.js';
import { InputError } from '../util/errors.js';
import { clamp, largest, roundUpToMultiple } from '../util/numbers.js';
import {
  allowedErrorFor,
  assertFeasibleCost,
  BIAS_FRACTION,
  formatErrorTarget,
  isTargetedEntry,
  isTargetedOutput,
  MIN_PATHS,
  pathsToFindRarePayoff,
  SAMPLING_FRACTION,
  targetedEstimands,
} from './error-target.js';
import {
  describeImportance,
  learnMeasureFor,
  rareObservables,
  reasonAgainstImportance,
  withUnreached,
} from './importance/importance-stage.js';
import {
  findMultilevelHierarchy,
  findRichardsonHierarchy,
  type LevelHierarchy,
  type HierarchyProblem,
} from './level-hierarchy.js';
import { pathCost } from './multilevel.js';

// The constants below are heuristics. They affect the cost of a run, and not the error that it must reach.

/**
 * One measurement of the pilot may cost this fraction of the run. A more precise one pays off by allowing a longer
 * step. On six stochastic-volatility jobs, the mean times with 0.05 and with 0.15 differed by at most a fifth.
 */
const PILOT_COST_FRACTION = 0.08;
/** More levels are used only if they are estimated to be this many times cheaper, since the estimates are rough. */
const MIN_HIERARCHY_SPEEDUP = 1.5;
/**
 * A run of fewer operations takes about half a second on a software adapter. The trials of more levels take a fifth of
 * that, and seldom save more.
 */
const SHORT_RUN_COST = 4e10;
/** Learning a change of measure takes about as long as this many plain paths do, so a shorter run does not try it. */
const MIN_PATHS_TO_STEER = 2 ** 18;
/**
 * A trial's long steps can make paths explode, which inflates the variance. So a trial that calls for more than
 * `suspiciousPaths` is repeated with `stepFactor` times as many steps. That continues while the steps are below
 * `maxSteps` and each repeat cuts the number of paths by `minImprovement`.
 */
const REPEATED_TRIAL = { suspiciousPaths: 1e8, stepFactor: 16, maxSteps: 2e5, minImprovement: 10 };
/** The trial at the final step may take this fraction of the run's step attempts, and at most `maxAttempts`. */
const FINAL_TRIAL = { fraction: 0.02, maxAttempts: 3e6 };
/** The gain of Sobol points is mentioned in the result if they need at least this many times fewer paths. */
const MIN_REPORTED_GAIN = 1.2;
/** Before the step is known, a path is assumed to take this many steps in addition to one for each output. */
const MIN_EXTRA_STEPS = 8;
/**
 * The first round of the run takes the forecast number of paths divided by this. Sobol points may do better than the
 * trial suggested, so their first round is shorter.
 */
const FIRST_ROUND_DIVISOR = { sobol: 8, random: 2 };
/** The GPU is not used unless the allowed error is at least this many times the rounding error of f32. */
const F32_MARGIN = 3;

/** The outcome of a variance trial, indexed by planning output and then in the order of `estimandNames`. */
type Trial = MeanForecast[][];

/** A choice between Sobol points and random paths. */
interface Sampling {
  /** The user's request, with the chosen noise source and the number of paths that the target is expected to need. */
  readonly request: PlanRequest;
  /** The trial that the choice is based on, and its job. */
  readonly trial: Trial;
  readonly job: Job;
  /** The choice and its reason, in words for the result. */
  readonly description: string;
}

/** Formats a ratio with two significant digits if it is below 10, and otherwise with one. */
const formatRatio = (ratio: number): string =>
  ratio < 1e5 ? String(Number(ratio.toPrecision(ratio < 10 ? 2 : 1))) : ratio.toExponential(0).replace('+', '');

/** The forecast for a mean or a derived value that the error target applies to, at one output. */
interface TargetedForecast {
  readonly forecast: MeanForecast;
  readonly estimand: number;
  readonly isAtEnd: boolean;
}

function targetedForecasts(trial: Trial, options: PlanOptions, job: Job): TargetedForecast[] {
  const estimands = [...targetedEstimands(options, job.instance.definition)];
  const planningJob = withPlanningOutputs(job, options);
  return trial.flatMap((forecasts, output) =>
    isTargetedOutput(options, planningJob, output)
      ? estimands.map((estimand) => ({ forecast: forecasts[estimand], estimand, isAtEnd: output === trial.length - 1 }))
      : [],
  );
}

/** Returns the error allowed in a forecast mean. A mean that is within noise of zero counts as two standard errors. */
const allowedErrorOf = (options: PlanOptions, forecast: MeanForecast): number =>
  allowedErrorFor(options, Math.max(Math.abs(forecast.mean), 2 * forecast.errorWith(GROUP)));

/**
 * Returns why Sobol points are not to be used, as words that follow "random paths,". Returns nothing if they may be.
 */
function reasonAgainstSobol(
  instance: Instance,
  { noise, options, reduction, measure }: PlanRequest,
): string | undefined {
  if (options.sampling) return options.sampling === 'random' ? 'as asked' : undefined;
  if (noise !== independent.name) return 'in antithetic pairs, as asked';
  try {
    statisticsOfJob({ instance, spec: { noise: sobol.name, reduction, measure } }, options);
  } catch (error) {
    if (error instanceof InputError) return 'since Sobol points would need too much memory for their sums';
    throw error;
  }
  return undefined;
}

/**
 * Forecasts the number of paths that the target needs, both with the trial's noise source and with independent paths.
 */
function forecastPaths(trial: Trial, options: PlanOptions, job: Job): { paths: number; independentPaths: number } {
  const { definition } = job.instance;
  const needs = targetedForecasts(trial, options, job).map(({ forecast, estimand, isAtEnd }) => {
    const samplingError = SAMPLING_FRACTION * allowedErrorOf(options, forecast);
    const hasPayoff = (): boolean =>
      observablesBehind(definition, estimand).some((i) => payoffSingularity(definition, i));
    if (!forecast.spread && isAtEnd && hasPayoff()) {
      const paths = pathsToFindRarePayoff(samplingError);
      return { paths, independentPaths: paths };
    }
    return {
      paths: forecast.pathsFor(samplingError) || 0,
      independentPaths: forecast.independentPathsFor(samplingError),
    };
  });
  return {
    paths: Math.max(MIN_PATHS, largest(needs.map(({ paths }) => paths))),
    independentPaths: Math.max(MIN_PATHS, largest(needs.map(({ independentPaths }) => independentPaths))),
  };
}

/**
 * Returns whether Sobol points can be expected to save more than they cost. Their gain is read on the low side, and is
 * not extrapolated. It can only be near their cost if much of the variance comes from noise that they do not fix, and
 * then it hardly grows. A run with Sobol points also takes more paths than its error needs, because it knows that error
 * less well.
 */
export function doSobolPointsPay(trial: Trial, options: PlanOptions, job: Job): boolean {
  if (!job.bridge?.coordinates.length) return false;
  const lowTrial = trial.map((forecasts) => forecasts.map((forecast) => forecast.withLowSobolGain()));
  const { paths, independentPaths } = forecastPaths(lowTrial, options, job);
  if (independentPaths <= MIN_PATHS) return true;
  const sobolCost = (1 + SCRAMBLED_VARIANCE_ERROR) * paths * pathCost(job);
  return sobolCost <= independentPaths * pathCost(varyJob(job, { noise: independent.name }));
}

/**
 * Chooses the sampling from a trial of `job`, which has Sobol points unless there is a reason against them. With
 * `mayDropSobol`, random paths replace Sobol points that would cost more than they save.
 */
function chooseSampling(trial: Trial, job: Job, userRequest: PlanRequest, mayDropSobol: boolean): Sampling {
  const { options } = userRequest;
  const choose = (noise: string, paths: number, description: string): Sampling => {
    const sampling = noise === sobol.name ? 'sobol' : 'random';
    return { trial, job, description, request: { ...userRequest, noise, paths, options: { ...options, sampling } } };
  };
  const { paths, independentPaths } = forecastPaths(trial, options, job);
  if (!job.bridge)
    return choose(userRequest.noise, paths, `random paths, ${reasonAgainstSobol(job.instance, userRequest)}`);
  if (options.sampling) return choose(sobol.name, paths, 'Sobol points, as asked');

  if (mayDropSobol && !options.control && !doSobolPointsPay(trial, options, job))
    return choose(independent.name, independentPaths, 'random paths, since Sobol points would not be cheaper');
  const gain =
    independentPaths > MIN_REPORTED_GAIN * paths
      ? `need about ${formatRatio(independentPaths / paths)} times fewer paths`
      : 'are no worse than random paths here';
  return choose(sobol.name, paths, `Sobol points, which ${gain}`);
}

/**
 * Returns the first trial of a job, which is run with long steps unless it is given. It is repeated with shorter ones
 * if its forecast is suspiciously large.
 */
async function firstTrial(cpu: Backend, job: Job, { options, signal }: PlanRequest, given?: Trial): Promise<Trial> {
  let trial = given ?? (await runVarianceTrial(cpu, job, options, signal));
  const { suspiciousPaths, stepFactor, maxSteps, minImprovement } = REPEATED_TRIAL;
  let previousPaths = Infinity;
  for (let steps = stepFactor * DEFAULT_TRIAL_SIZE.steps; steps < maxSteps; steps *= stepFactor) {
    const { paths } = forecastPaths(trial, options, job);
    if (paths <= suspiciousPaths || paths > previousPaths / minImprovement) break;
    previousPaths = paths;
    trial = await runVarianceTrial(cpu, job, options, signal, { ...DEFAULT_TRIAL_SIZE, steps });
  }
  return trial;
}

/**
 * Returns the observables whose variance is worth reducing. Each comes with the standard deviation per path at which a
 * quarter of the smallest run would meet its target, so that more controls could not make the run shorter.
 */
function observablesToReduce(trial: Trial, options: PlanOptions, job: Job): Map<number, number> {
  const spreads = new Map<number, number>();
  const { definition } = job.instance;
  for (const { forecast, estimand } of targetedForecasts(trial, options, job)) {
    const samplingError = SAMPLING_FRACTION * allowedErrorOf(options, forecast);
    if (options.varianceReduction !== 'on' && !(forecast.pathsFor(samplingError) > MIN_PATHS)) continue;
    // The target of a derived value does not say how accurate each of its means must be.
    const sufficient = estimand < reportedObservables(definition).length ? samplingError * Math.sqrt(MIN_PATHS / 4) : 0;
    for (const observable of observablesBehind(definition, estimand))
      spreads.set(observable, Math.min(spreads.get(observable) ?? Infinity, sufficient));
  }
  return spreads;
}

/**
 * Makes a provisional choice of the sampling before the step is known, from trials with long steps. Returns it with the
 * user's request, to which a variance reduction has been added if that makes the run cheaper.
 */
async function provisionalSampling(
  cpu: Backend,
  instance: Instance,
  userRequest: PlanRequest,
): Promise<{ sampling: Sampling; request: PlanRequest; reductionGain?: number }> {
  const { options } = userRequest;
  const noise = reasonAgainstSobol(instance, userRequest) ? userRequest.noise : sobol.name;
  const { job } = draftPlan(cpu, instance, { ...userRequest, noise, options: { control: options.control } });
  const reductionTrial = await runReductionTrial(cpu, job, userRequest);
  const plain = chooseSampling(
    await firstTrial(cpu, job, userRequest, reductionTrial?.forecasts()),
    job,
    userRequest,
    false,
  );
  const chosen = reductionTrial?.choose(observablesToReduce(plain.trial, options, job));
  if (!chosen) return { sampling: plain, request: userRequest };

  const request = { ...userRequest, ...chosen.fields };
  const reducedJob = varyJob(job, chosen.fields);
  const reduced = chooseSampling(
    await firstTrial(cpu, reducedJob, request, chosen.forecasts),
    reducedJob,
    request,
    false,
  );
  const [plainCost, reducedCost] = [job, reducedJob].map((variant) => pathCost(withTrialStep(variant)));
  const reductionGain = plain.request.paths / reduced.request.paths;
  // The reduced values add to the sums, of which Sobol points allow only so many.
  const keepsSobol = !job.bridge || !reasonAgainstSobol(instance, request);
  return keepsSobol && (options.varianceReduction === 'on' || reducedCost < reductionGain * plainCost)
    ? { sampling: reduced, request, reductionGain }
    : { sampling: plain, request: userRequest };
}

/** The outcome of `provisionalSampling`, with the observables that importance sampling could not reach. */
type Provisional = Awaited<ReturnType<typeof provisionalSampling>> & { readonly unreached: readonly number[] };

/**
 * Like `provisionalSampling`, but turns to importance sampling if a payoff is rarely or never hit and that is cheaper.
 * A run that has learnt a change of measure already, or that is told not to, is left as it is.
 */
async function samplingForRareEvents(cpu: Backend, instance: Instance, userRequest: PlanRequest): Promise<Provisional> {
  const { options, sharedReduction } = userRequest;
  const plain = { ...(await provisionalSampling(cpu, instance, userRequest)), unreached: [] };
  const { trial, job, request } = plain.sampling;
  const forecasts = trial[trial.length - 1];
  // A rare mean is within the trial's noise of zero, so `allowedErrorOf` would allow it far too large an error.
  const needsManyPaths = (forecast: MeanForecast): boolean =>
    forecast.isUnreliable() ||
    !(forecast.pathsFor(SAMPLING_FRACTION * allowedErrorFor(options, forecast.mean)) <= MIN_PATHS_TO_STEER);
  const estimands = [...targetedEstimands(options, instance.definition)].filter((i) => needsManyPaths(forecasts[i]));
  const rare = rareObservables(forecasts, estimands);
  if (options.importance || sharedReduction === 'chosen' || !rare.length || reasonAgainstImportance(instance, options))
    return plain;

  const { fields, unreached, meanSquares } = await learnMeasureFor(cpu, instance, userRequest, rare);
  if (!fields) return { ...plain, unreached };
  const steered = await provisionalSampling(cpu, instance, { ...userRequest, ...fields });
  // Learning has measured the variance of a payoff that the plain trial may not have seen at all.
  const plainPaths = estimands.map((estimand) => {
    const allowed = allowedErrorOf(options, (steered.sampling.trial.at(-1) as MeanForecast[])[estimand]);
    const isSettled = estimand < reportedObservables(instance.definition).length && meanSquares.has(estimand);
    if (isSettled) return (meanSquares.get(estimand) as number) / (SAMPLING_FRACTION * allowed) ** 2;
    return forecasts[estimand].spread ? 0 : Infinity;
  });
  const plainCost = largest([request.paths, ...plainPaths]) * pathCost(withTrialStep(job));
  const steeredCost = steered.sampling.request.paths * pathCost(withTrialStep(steered.sampling.job));
  // A run that is short either way is steered, since that also finds a payoff which plain paths would report as 0.
  if (steeredCost > Math.max(plainCost, SHORT_RUN_COST)) return { ...plain, unreached };
  return {
    ...steered,
    unreached,
    reductionGain: largest([request.paths, ...plainPaths.filter(Number.isFinite)]) / steered.sampling.request.paths,
  };
}

/**
 * Chooses the sampling once `job` has its step. With more steps, the Sobol point determines less of a path's noise and
 * pseudorandom numbers determine more. So the gain of Sobol points is measured again, if that is affordable.
 */
async function finalSampling(
  cpu: Backend,
  job: Job,
  userRequest: PlanRequest,
  provisional: Sampling,
): Promise<Sampling> {
  const steps = timeSpan(job) / job.spec.step;
  const attempts = Math.min(FINAL_TRIAL.fraction * provisional.request.paths * steps, FINAL_TRIAL.maxAttempts);
  const isWorthRepeating = job.bridge && steps > 2 * DEFAULT_TRIAL_SIZE.steps && attempts >= GROUP * steps;
  const trial = isWorthRepeating
    ? await runVarianceTrial(cpu, job, userRequest.options, userRequest.signal, { steps, attempts })
    : provisional.trial;
  return chooseSampling(trial, job, userRequest, true);
}

/** The search for each kind of hierarchy, under the value of `--estimator` that asks for it. */
const HIERARCHY_SEARCHES = [
  ['multilevel', findMultilevelHierarchy],
  ['richardson', findRichardsonHierarchy],
] as const;

/**
 * Chooses between one level, multilevel Monte Carlo and Richardson extrapolation, and describes the choice in words.
 */
async function chooseHierarchy(
  problem: HierarchyProblem,
  statistics: Statistics,
  { estimator, singleLevel }: PlanOptions,
): Promise<{ hierarchy: LevelHierarchy; description: string }> {
  const { finest, biasTarget } = problem;
  const single: LevelHierarchy = { base: finest, levels: 0, cost: biasTarget.paths * pathCost(finest) };
  const oneLevel = (reason: string): { hierarchy: LevelHierarchy; description: string } => ({
    hierarchy: single,
    description: `one level, ${reason}`,
  });
  if (singleLevel || estimator === 'single') return oneLevel('as asked');
  const reasonForOne = statistics.all.find(({ needsOneLevel }) => needsOneLevel)?.needsOneLevel;
  if (reasonForOne) return oneLevel(`since ${reasonForOne}`);
  if (!estimator && single.cost < SHORT_RUN_COST) return oneLevel('since the run is short');

  let best = single;
  // An estimator that the user named is used whatever it costs.
  let costToBeat = estimator ? Infinity : single.cost / MIN_HIERARCHY_SPEEDUP;
  for (const [name, search] of HIERARCHY_SEARCHES) {
    if (estimator && estimator !== name) continue;
    const candidate = await search(problem, costToBeat);
    if (candidate && candidate.cost < costToBeat) {
      best = candidate;
      costToBeat = candidate.cost;
    }
  }
  if (best === single)
    return oneLevel(
      estimator ? `since ${estimator} found no longer step to start from` : 'since more levels would not be cheaper',
    );
  const name = best.weight ? "Richardson's extrapolation" : `${best.levels + 1} levels`;
  const reason = estimator ? 'as asked' : `about ${formatRatio(single.cost / best.cost)} times cheaper than one level`;
  return { hierarchy: best, description: `${name}, ${reason}` };
}

/** Divides the error target into a limit on the bias and a limit on the standard error of each targeted mean. */
function errorBudget(
  instance: Instance,
  { request, trial }: Sampling,
): Pick<HierarchyProblem, 'biasTarget' | 'allowedError'> {
  const { options, paths } = request;
  const totalError = (differences: Differences, entry: Entry): number => {
    if (!isTargetedEntry(options, differences.jobs[0], entry)) return Infinity;
    // As in `allowedErrorOf`, a mean that is within noise of zero counts as two standard errors.
    const standardError = differences.errorWith(entry, differences.sums.paths);
    return allowedErrorFor(options, Math.max(Math.abs(differences.value(entry)), 2 * standardError)) || Infinity;
  };
  const biasTarget: BiasTarget = {
    paths,
    statistics: statisticsOfJob({ instance, spec: request }, { sensitivity: options.sensitivity }),
    focus: options,
    guaranteeBudget: PILOT_COST_FRACTION / TREE_STEP_COST,
    target(differences, entry) {
      const error = totalError(differences, entry);
      if (error === Infinity) return Infinity;
      const standardError = trial[entry.output][entry.quantity.estimand as number].errorWith(paths);
      return clamp(standardError / 2, BIAS_FRACTION.minTarget * error, BIAS_FRACTION.maxTarget * error);
    },
  };
  return { biasTarget, allowedError: (differences, entry) => SAMPLING_FRACTION * totalError(differences, entry) };
}

/** Returns the number of paths in the run's first round, given the forecast for the whole run. */
function firstRoundPaths(job: Job, forecast: number): number {
  const divisor = job.bridge ? FIRST_ROUND_DIVISOR.sobol : FIRST_ROUND_DIVISOR.random;
  return job.noise.roundUpPaths(roundUpToMultiple(Math.max(forecast / divisor, MIN_PATHS), GROUP));
}

/** Returns true if the error target of some mean is too close to the rounding error of f32. */
const isBeyondF32 = (trial: Trial, options: PlanOptions, job: Job): boolean =>
  targetedForecasts(trial, options, job).some(
    ({ forecast }) =>
      forecast.spread > 0 &&
      allowedErrorOf(options, forecast) < F32_MARGIN * scrambledErrorFloor('f32', forecast.mean, forecast.spread),
  );

/** Returns the value of `--estimator` that describes a hierarchy. */
function estimatorName({ levels, weight }: LevelHierarchy): PlanOptions['estimator'] {
  if (weight) return 'richardson';
  return levels ? 'multilevel' : 'single';
}

/**
 * Returns the words for the importance sampling or variance reduction of a job, if it has one, with the factor by which
 * it saves paths.
 */
function reductionClause(job: Job, gain = 1): string[] {
  const description = describeImportance(job) ?? describeReduction(job);
  const saving = gain > MIN_REPORTED_GAIN ? `, for about ${formatRatio(gain)} times fewer paths` : '';
  return description ? [description + saving] : [];
}

/** Returns the plan for a run with `--error`. Its `paths` are those of the first round, and the run adds more later. */
export async function planToError(cpu: Backend, instance: Instance, givenRequest: PlanRequest): Promise<Plan> {
  // The pilot needs a forecast of the run's size, and the final choice of sampling needs the pilot's step.
  const {
    sampling: provisional,
    request: userRequest,
    reductionGain,
    unreached,
  } = await samplingForRareEvents(cpu, instance, givenRequest);
  assertFeasibleCost(userRequest.options, provisional.request.paths, instance.times.length + MIN_EXTRA_STEPS);
  const backend = withGpuOffload(cpu, provisional.request);
  let draft = draftPlan(cpu, instance, provisional.request);
  const { biasTarget } = errorBudget(instance, provisional);
  const decision = await chooseResolution(backend, draft, provisional.request, biasTarget);
  const sampling = await finalSampling(cpu, applyDecision(draft, decision), userRequest, provisional);
  const { request } = sampling;
  const { options, paths, signal } = request;
  if (request.noise !== provisional.request.noise) draft = draftPlan(cpu, instance, request);

  const problem = { ...errorBudget(instance, sampling), backend, finest: applyDecision(draft, decision), signal };
  const { hierarchy, description } = await chooseHierarchy(problem, draft.statistics, options);
  const { base, levels, weight, biases = decision.biases } = hierarchy;
  assertFeasibleCost(options, paths, plannedSteps(base));

  const plan = makePlan(
    cpu,
    draft,
    { ...decision, step: base.spec.step, tol: base.spec.tol },
    { ...request, paths: firstRoundPaths(base, paths), options: { ...options, estimator: estimatorName(hierarchy) } },
  );
  const limitations = gpuLimitationsOf(plan);
  if (isBeyondF32(sampling.trial, options, base))
    limitations.push(unsupportedOnGpu(`--error ${formatErrorTarget(options)} is beyond the precision of f32`));
  // `biases` has an entry for each quantity at each planning output. The plan keeps only those of the estimands.
  const { quantities } = problem.biasTarget.statistics;
  return {
    ...withUnreached(plan, { unreached }),
    levels,
    weight,
    strategy: [sampling.description, ...reductionClause(base, reductionGain), description].join('; '),
    forecast: paths,
    f32: storeGpuLimitations(limitations),
    expectedBiases: biases?.filter((_, entry) => quantities[entry % quantities.length].estimand !== undefined),
  };
}
