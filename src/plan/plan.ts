/**
 * Makes the plan of a run, which holds everything that is decided before the ensemble starts. There are three stages:
 *
 * 1. `draftPlan` chooses a method, the scales of the states, and the bumps (the changes of parameters over which finite
 *    differences are taken) for sensitivities.
 * 2. `chooseResolution` runs the pilot, a short trial run, to choose the step and the tolerance, and may switch to a
 *    cheaper method.
 * 3. `makePlan` probes a few paths at that resolution, to prepare the sums and to find any reasons not to use the GPU.
 *
 * A plan is plain data and is the same on every machine, so shards, checkpoints and queue workers can share it.
 */
import type { Backend, HostServices } from '../backends/backend.js';
import { storeGpuLimitations, type GpuLimitation, type StoredGpuLimitations } from '../backends/gpu-limitation.js';
import type { Precompiler } from '../backends/lifecycle.js';
import { makeJob, varyJob, type Failure, type Job, type JobSpec } from '../compile/job.js';
import type { Bump } from '../compile/sensitivities/stencil.js';
import type { BiasEstimate } from '../convergence/fit.js';
import { methodNamed } from '../methods/methods.js';
import type { Instance, Overrides } from '../model/definition.js';
import { parametersOfSensitivity } from '../model/instance.js';
import { statisticsOfJob, type StatisticOptions, type Statistics } from '../statistics/registry.js';
import type { Quantity } from '../statistics/statistic.js';
import type { Origin, Standardisation } from '../statistics/sums.js';
import { missedTouchWarnings } from '../system/absorption.js';
import { once } from '../util/memo.js';
import { halfStandardErrorTarget, type BiasTarget } from './bias-target.js';
import { chooseBumps } from './bump-sizes.js';
import { fastVariableWarnings } from './fast-variables.js';
import { chooseCheapestMethod, shortlistMethods, type Decision } from './method-choice.js';
import { runPilot } from './pilot.js';
import { componentsToCompensate, findGpuLimitations } from './precision.js';
import { presample } from './presample.js';
import { repeatedFiringWarnings } from './repeated-firings.js';
import { BASE_SPEC, earlyPeaks, findScales, timeSpan } from './scales.js';
import { gainFromTimeAverages } from './time-averages.js';
import { DEFAULT_TOL } from './tolerance.js';
import { isShortRun } from './short-run.js';
import { runVarianceTrial, withTrialStep } from './variance-trial.js';

/**
 * The options of a run that its plan and its estimator read. Each has the meaning of the public option of that name.
 */
export interface PlanOptions extends Overrides, StatisticOptions {
  readonly check?: number;
  readonly keepGoing?: boolean;
  readonly error?: number;
  readonly errorOf?: readonly string[];
  readonly relative?: boolean;
  readonly allOutputs?: boolean;
  readonly sampling?: 'random' | 'sobol' | 'auto';
  readonly estimator?: 'single' | 'multilevel' | 'richardson' | 'auto';
  readonly singleLevel?: boolean;
  readonly upperBound?: boolean;
  readonly varianceReduction?: 'auto' | 'on' | 'off';
  readonly importance?: 'auto' | 'on' | 'off';
}

/** The input to planning. */
export interface PlanRequest extends Pick<JobSpec, 'method' | 'seed' | 'noise' | 'blocks' | 'reduction' | 'measure'> {
  readonly paths: number;
  /**
   * Is set if the plan is for one of several parameter sets that share a program. When it is 'to choose', the plan's
   * variance reduction must suit them all. When it is 'chosen', `reduction` is the one to use, even if it is absent.
   */
  readonly sharedReduction?: 'to choose' | 'chosen';
  /** The user's step and tolerance. If either is given, no pilot is run. */
  readonly step?: number;
  readonly tol?: number;
  readonly options: PlanOptions;
  /** For each sensitivity, a central bump that has suited similar parameter values. It saves the search for one. */
  readonly suggestedBumps?: readonly Bump[];
  /** Selects the quantities whose bias the resolution must keep small. The default is all of them. */
  readonly isTargeted?: (quantity: Quantity) => boolean;
  readonly signal?: AbortSignal;
  /** Starts compiling the job's GPU kernels, so that the compilation overlaps with the pilot. */
  readonly precompile?: Precompiler;
  /** Calls `work` with the back end that the run will use. It is given only if the run is on this machine. */
  readonly runOnDevice?: <T>(
    limitations: readonly GpuLimitation[],
    work: (backend: Backend) => Promise<T>,
  ) => Promise<T>;
}

/** The decisions about a run. Shards, checkpoints and queue messages store it with these field names. */
export interface Plan {
  readonly spec: JobSpec;
  readonly paths: number;
  readonly options: PlanOptions;
  /** The reason for the method, if it was chosen automatically. */
  readonly methodReason?: string;
  /** In a multilevel run, the number of levels that are finer than the resolution of `spec`. */
  readonly levels?: number;
  /** With Richardson extrapolation, the factor on the correction from the finest level. */
  readonly weight?: number;
  /** A description of the sampling, the variance reduction and the estimator that were chosen, with the reasons. */
  readonly strategy?: string;
  /** In a run with `--error`, the number of paths that it is expected to take. */
  readonly forecast?: number;
  /**
   * The pilot's estimates of the biases of the means and derived values, by planning output (one of the few outputs
   * that the pilot looks at) and then in the order of `estimandNames`.
   */
  readonly expectedBiases?: readonly BiasEstimate[];
  /** Whether the pilot reached its step limit before it met its bias target. */
  readonly hitCeiling?: boolean;
  /** Whether a far finer run has confirmed the pilot's resolution. If not, the bias estimate makes that check. */
  readonly isConfirmed?: boolean;
  /** Each observable and sensitivity is summed as (value - shift) / unit. This holds the shifts and the units. */
  readonly standardisation: Standardisation;
  /**
   * The expected fraction of windows (runs of 64 steps of the coarsest grid) in which a path halves a step. The GPU
   * chooses its kernels from it.
   */
  readonly halvedShare: number;
  /**
   * The standard deviation of each number that a path carries between steps, at each output that the CPU check
   * inspects. That check repeats some of the GPU's paths in f64, and scales its tolerance by these.
   */
  readonly spreads: readonly (readonly number[])[];
  /** The reasons not to use the GPU, in their stored form. Read them with `gpuLimitationsOf`. */
  readonly f32: StoredGpuLimitations;
  /** A failure among the paths that were probed to make the plan, if that path is part of the ensemble. */
  readonly failure?: Failure;
  /** With `--upper-bound`, the dual upper bound of each `exercise`. It is estimated from separate paths. */
  readonly upper?: { observable: string; value: number; error: number }[];
  /** The observables that have a rare outcome which importance sampling could not reach. They get no standard error. */
  readonly unreached?: readonly number[];
  readonly warnings: readonly string[];
}

/** A model with its method, scales and bumps, before its step and tolerance are chosen. */
export interface Draft {
  readonly job: Job;
  /** The run's statistics, limited to the quantities whose bias is targeted. */
  readonly statistics: Statistics;
  readonly methodReason?: string;
  /** The names of other methods, which the pilot may find to be cheaper. */
  readonly otherCandidates: readonly string[];
}

/** When the user gives a tolerance but no step, a path takes at least this many steps. */
const DEFAULT_STEPS = 100;

/** Returns the job of a method, with its bumps and, if `needsScales`, its scales. It has no step or tolerance yet. */
export function draftJob(
  host: HostServices,
  instance: Instance,
  { method, seed, noise, options, paths, blocks, reduction, measure, suggestedBumps }: PlanRequest,
  needsScales = methodNamed(method).adaptive,
): Job {
  const sensitivities = (options.sensitivity ?? []).map((name) => parametersOfSensitivity(instance.definition, name));
  const scales = needsScales ? findScales(host, instance) : [];
  const unbumped = makeJob(instance, {
    ...BASE_SPEC,
    method,
    seed,
    noise,
    blocks,
    scales,
    ...(measure && { measure }),
  });
  const bumps = sensitivities.length ? chooseBumps(host, unbumped, sensitivities, paths, suggestedBumps) : [];
  return bumps.length || reduction ? varyJob(unbumped, { bumps, ...(reduction && { reduction }) }) : unbumped;
}

/** Returns the step and the tolerance of a request that gives at least one of them. */
export function givenResolution(job: Job, { step, tol }: PlanRequest): Pick<JobSpec, 'step' | 'tol'> {
  return { step: step ?? Number((timeSpan(job) / DEFAULT_STEPS).toPrecision(12)), tol: tol ?? DEFAULT_TOL };
}

/**
 * Returns the statistics that the pilot looks at. It has only a few outputs, so it leaves out autocovariances and
 * spectra. A quantity that is not targeted stays, without its listings, if the targeted ones may be computed from it.
 */
function pilotStatistics(statistics: Statistics, isTargeted?: (quantity: Quantity) => boolean): Statistics {
  if (!isTargeted && !statistics.collectors.length) return statistics;
  const quantities = statistics.quantities.flatMap((quantity) => {
    if (quantity.axis) return [];
    if (!isTargeted || (quantity.listings.length && isTargeted(quantity))) return quantity;
    return statistics.joint ? { ...quantity, listings: [] } : [];
  });
  return { ...statistics, quantities };
}

/** Chooses the method, the scales and the bumps. */
export function draftPlan(host: HostServices, instance: Instance, request: PlanRequest): Draft {
  const { options, isTargeted } = request;
  const statistics = statisticsOfJob({ instance, spec: request }, options);
  const { method, reason, otherCandidates } = shortlistMethods(host, instance, request);
  return {
    job: draftJob(host, instance, { ...request, method: method.name }, method.adaptive || otherCandidates.length > 0),
    statistics: pilotStatistics(statistics, isTargeted),
    methodReason: reason,
    otherCandidates,
  };
}

/** Returns the default target, which is a bias of half the standard error that the ensemble will have. */
async function defaultTarget(cpu: Backend, { job, statistics }: Draft, request: PlanRequest): Promise<BiasTarget> {
  // Sobol points and control variates reduce the standard error, by a factor that only a trial can measure.
  const reducesVariance = job.noise.scrambles || request.options.control || job.spec.reduction;
  const forecasts = reducesVariance ? await runVarianceTrial(cpu, job, request.options, request.signal) : undefined;
  const paths = request.paths * gainFromTimeAverages(cpu, job, statistics);
  return halfStandardErrorTarget(paths, statistics, forecasts, earlyPeaks(cpu, job).channels);
}

/** Chooses the step and the tolerance, and possibly a cheaper method. A step or a tolerance of the user's is kept. */
export async function chooseResolution(
  cpu: Backend,
  draft: Draft,
  request: PlanRequest,
  givenTarget?: BiasTarget,
): Promise<Decision> {
  const { job, statistics, otherCandidates } = draft;
  const { step, tol, paths, options, signal } = request;
  const isShort = isShortRun(step ? varyJob(job, { step }) : withTrialStep(job), options, paths);
  await request.precompile?.(job, { paths, statistics }, isShort);
  if (step !== undefined || tol !== undefined) return { ...givenResolution(job, request), hitStepLimit: false };
  const target = givenTarget ?? (await defaultTarget(cpu, draft, request));
  return chooseCheapestMethod(cpu, job, otherCandidates, target, (candidate) =>
    runPilot(cpu, candidate, target, signal),
  );
}

/** Returns the draft's job with the step, the tolerance and the method that were decided. */
export function applyDecision({ job }: Draft, { step, tol, replacement }: Decision): Job {
  return varyJob(job, { step, tol, method: replacement?.method ?? job.spec.method });
}

/** Returns the warnings that can be given before the ensemble has run. */
function planWarnings(host: HostServices, job: Job, statistics: Statistics, request: PlanRequest): string[] {
  const warnings = [
    ...job.instance.definition.warnings,
    ...missedTouchWarnings(job.system),
    ...repeatedFiringWarnings(host, job),
    ...fastVariableWarnings(host, job, request.paths, statistics).map(({ warning }) => warning),
  ];
  if (request.tol && !request.step && !job.program.adaptive) {
    warnings.push(
      `${job.spec.method} takes fixed steps and ignores --tol, so it uses the default step of ${job.spec.step}. ` +
        'Give --step instead, or leave out both to have the step chosen automatically.',
    );
  }
  return warnings;
}

/** Completes the plan, by probing a few paths at the decided resolution. */
export function makePlan(host: HostServices, draft: Draft, decision: Decision, request: PlanRequest): Plan {
  const job = applyDecision(draft, decision);
  const sample = presample(host, job, !request.options.keepGoing);
  const { failure, standardisation, halvedShare, slots } = sample;
  const warnings = planWarnings(host, job, draft.statistics, request);
  return {
    spec: { ...job.spec, compensated: componentsToCompensate(job, sample) },
    paths: request.paths,
    options: request.options,
    methodReason: decision.replacement?.reason ?? draft.methodReason,
    ...(decision.hitStepLimit && { hitCeiling: true }),
    ...(decision.isConfirmed && { isConfirmed: true }),
    standardisation,
    halvedShare,
    spreads: slots.map((atOutput) => atOutput.map(({ spread }) => spread)),
    f32: storeGpuLimitations(findGpuLimitations(host, job, sample, request.paths)),
    failure: failure && failure.path < request.paths ? failure : undefined,
    warnings,
  };
}

/** A plan, together with the job and the statistics that are rebuilt from it and its model. */
export interface Ensemble {
  readonly plan: Plan;
  readonly job: Job;
  readonly statistics: Statistics;
}

/** Builds the ensemble for a back end of the given precision. In f64 the job needs no compensated summation. */
export function ensembleOf(instance: Instance, plan: Plan, precision: Origin['precision'] = 'f64'): Ensemble {
  const statistics = statisticsOfJob({ instance, spec: plan.spec }, plan.options);
  const job = makeJob(instance, precision === 'f32' ? plan.spec : { ...plan.spec, compensated: [] });
  return { plan, statistics, job };
}

/** Returns an ensemble that was built for f64 as a back end of the given precision needs it. */
export function ensembleIn(precision: Origin['precision'], ensemble: Ensemble): Ensemble {
  const { job, plan } = ensemble;
  // Only compensated summation depends on the precision.
  if (precision === 'f64' || !plan.spec.compensated.length) return ensemble;
  return once(ensemble, precision, () => ensembleOf(job.instance, plan, precision));
}
