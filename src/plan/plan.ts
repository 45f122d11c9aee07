/** Everything that is decided before the ensemble starts. A plan is plain data, and the same on every machine. */
import type { Backend } from '../backends/backend.js';
import type { Reservations } from '../backends/platform.js';
import type { Precompiler } from '../backends/lifecycle.js';
import { compileCostLimitation } from '../backends/webgpu/compile-cost.js';
import { makeJob, varyJob, type Failure, type Job, type JobSpec } from '../compile/job.js';
import type { Instance, Overrides } from '../model/definition.js';
import { parametersOfSensitivity } from '../model/instance.js';
import type { Quantity } from '../statistics/statistic.js';
import { statisticsOf, type StatisticOptions, type Statistics } from '../statistics/registry.js';
import type { Origin, Standardisation } from '../statistics/sums.js';
import { missedTouchWarnings } from '../system/absorption.js';
import { chooseBumps } from './bump-sizes.js';
import type { BiasEstimate } from './bias-extrapolation.js';
import { chooseCheapestMethod, shortlistMethods, type Decision } from './method-choice.js';
import { fastVariableWarnings } from './fast-variables.js';
import { halfStandardErrorTarget, runPilot, type BiasTarget } from './pilot.js';
import { componentsToCompensate, findGpuLimitations } from './precision.js';
import { presample } from './presample.js';
import { findScales, BASE_SPEC, timeSpan } from './scales.js';
import { DEFAULT_TOL } from './tolerance.js';
import { runVarianceTrial } from './variance-trial.js';

/** What a run's plan and its estimator read of the options that a result records. */
export interface PlanOptions extends Overrides, StatisticOptions {
  readonly check?: number;
  readonly keepGoing?: boolean;
  readonly error?: number;
  readonly relative?: boolean;
  readonly allOutputs?: boolean;
  readonly sampling?: 'random' | 'sobol' | 'auto';
  readonly estimator?: 'single' | 'multilevel' | 'richardson' | 'auto';
  readonly singleLevel?: boolean;
  readonly upperBound?: boolean;
}

export interface PlanRequest extends Pick<JobSpec, 'method' | 'seed' | 'noise' | 'blocks'> {
  readonly paths: number;
  readonly step?: number;
  readonly tol?: number;
  readonly options: PlanOptions;
  /** The quantities whose bias the resolution is chosen for; all of them, unless given. */
  readonly isTargeted?: (quantity: Quantity) => boolean;
  readonly signal?: AbortSignal;
  readonly precompile?: Precompiler;
  /** Does `work` on the back end that the run will have, where it runs on this machine. */
  readonly runOnDevice?: <T>(f32: Reservations, work: (backend: Backend) => Promise<T>) => Promise<T>;
}

export interface Plan {
  readonly spec: JobSpec;
  readonly paths: number;
  readonly options: PlanOptions;
  readonly methodReason?: string;
  /** Of a multilevel run: how many levels lie above `spec`'s. */
  readonly levels?: number;
  /** Of Richardson's extrapolation: the factor of the last level's correction. */
  readonly weight?: number;
  /** Of a run to an error: what was chosen and why, and the paths that it is likely to take. */
  readonly strategy?: string;
  readonly forecast?: number;
  /** The biases of the means as the pilot expects them, by thinned output and observable. */
  readonly expectedBiases?: readonly BiasEstimate[];
  /** Whether the pilot stopped short of its aim. */
  readonly hitCeiling?: boolean;
  readonly standardisation: Standardisation;
  readonly halvedShare: number;
  /** For each inspected output, the standard deviation of each slot. */
  readonly spreads: readonly (readonly number[])[];
  readonly f32: Reservations;
  /** A failure among the paths that were run to make the plan. */
  readonly failure?: Failure;
  /** The dual bound of each `exercise`, if asked for. It rests on paths of its own. */
  readonly upper?: { observable: string; value: number; error: number }[];
  readonly warnings: readonly string[];
}

/** A model with its method, scales and bumps, at no particular resolution yet. */
export interface Draft {
  readonly job: Job;
  readonly statistics: Statistics;
  readonly methodReason?: string;
  /** The methods that the pilot may find cheaper. */
  readonly otherCandidates: readonly string[];
}

/** With a tolerance and no step, a path has at least this many. */
const DEFAULT_STEPS = 100;

export function draftPlan(instance: Instance, request: PlanRequest): Draft {
  const { seed, noise, options, paths } = request;
  const sensitivity = (options.sensitivity ?? []).map((name) => parametersOfSensitivity(instance.definition, name));
  const statistics = statisticsOf(instance, noise, options);
  const { method, reason, otherCandidates: rivals } = shortlistMethods(instance, request);
  const plain = makeJob(instance, {
    ...BASE_SPEC,
    method: method.name,
    seed,
    noise,
    blocks: request.blocks,
    scales: method.adaptive || rivals.length ? findScales(instance) : [],
  });
  return {
    job: varyJob(plain, { bumps: chooseBumps(plain, sensitivity, paths) }),
    statistics: request.isTargeted
      ? { ...statistics, quantities: statistics.quantities.filter(request.isTargeted) }
      : statistics,
    methodReason: reason,
    otherCandidates: rivals,
  };
}

export async function chooseResolution(
  cpu: Backend,
  { job, statistics, otherCandidates: rivals }: Draft,
  request: PlanRequest,
  given?: BiasTarget,
): Promise<Decision> {
  const { step, tol, signal } = request;
  request.precompile?.(job, { paths: request.paths, statistics });
  if (step !== undefined || tol !== undefined) {
    const usual = Number((timeSpan(job) / DEFAULT_STEPS).toPrecision(12));
    return { step: step ?? usual, tol: tol ?? DEFAULT_TOL, hitStepLimit: false };
  }
  const gains = job.noise.scrambles || request.options.control;
  const aim =
    given ??
    halfStandardErrorTarget(
      request.paths,
      statistics,
      gains ? await runVarianceTrial(cpu, job, request.options, signal) : undefined,
    );
  return chooseCheapestMethod(job, rivals, aim, (candidate) => runPilot(cpu, candidate, aim, signal));
}

/** The draft's job as decided. */
export function applyDecision({ job }: Draft, { step, tol, replacement: instead }: Decision): Job {
  return varyJob(job, { step, tol, method: instead?.method ?? job.spec.method });
}

export function makePlan(drafted: Draft, decision: Decision, request: PlanRequest): Plan {
  const { step, hitStepLimit: hitCeiling, replacement: instead } = decision;
  const job = applyDecision(drafted, decision);
  const seen = presample(job, !request.options.keepGoing);
  const { failure, standardisation, halvedShare, slots } = seen;
  const warnings = [...job.instance.definition.warnings, ...missedTouchWarnings(job.system)];
  warnings.push(...fastVariableWarnings(job, request.paths, drafted.statistics).map(({ warning }) => warning));
  if (request.tol && !request.step && !job.program.adaptive) {
    warnings.push(
      `${job.spec.method} takes fixed steps and ignores --tol, so the step is the default, ${step}. Give --step, or neither.`,
    );
  }
  return {
    spec: { ...job.spec, compensated: componentsToCompensate(job, seen) },
    paths: request.paths,
    options: request.options,
    methodReason: instead?.reason ?? drafted.methodReason,
    ...(hitCeiling && { hitCeiling }),
    standardisation,
    halvedShare,
    spreads: slots.map((row) => row.map(({ spread }) => spread)),
    f32: findGpuLimitations(job, seen, request.paths),
    failure: failure && failure.path < request.paths ? failure : undefined,
    warnings,
  };
}

/** A plan with what follows from it and its model. */
export interface Ensemble {
  readonly plan: Plan;
  readonly job: Job;
  readonly statistics: Statistics;
}

/** An ensemble may grow, so whether it repays a kernel is not part of its plan. */
export const gpuLimitationsForRun = ({ plan, job }: Ensemble): Reservations => ({
  ...plan.f32,
  drawback: compileCostLimitation(job, plan.paths),
});

/** f64 needs no compensated sums. */
export function ensembleOf(instance: Instance, plan: Plan, precision: Origin['precision'] = 'f64'): Ensemble {
  const statistics = statisticsOf(instance, plan.spec.noise, plan.options);
  return {
    plan,
    statistics,
    job: makeJob(instance, precision === 'f32' ? plan.spec : { ...plan.spec, compensated: [] }),
  };
}
