/** Warns when a result's own numbers show that its standard errors are not the whole of its error. */
import { hostServices } from '../backends/host-services.js';
import { longestRootInterval, plannedSteps, type Job } from '../compile/job.js';
import { biasBound } from '../convergence/fit.js';
import type { Ensemble } from '../plan/plan.js';
import { stepToResolveOscillations } from '../plan/resolving-step.js';
import { timeSpan } from '../plan/scales.js';
import { MIN_F32_TOL } from '../plan/tolerance.js';
import { SIGNIFICANT_ERRORS } from '../statistics/differences.js';
import { describeQuantity } from '../statistics/registry.js';
import { estimandEstimates, type Estimates, type EstimationInput, type Quantity } from '../statistics/statistic.js';
import { pathsIn, type Sums } from '../statistics/sums.js';
import { payoffSingularity } from '../system/payoffs.js';
import { biasTableIndex, type Bias } from './bias.js';

/**
 * If the relative standard error of a variance exceeds `relativeError`, a handful of paths make up most of that
 * variance. With fewer than `minPaths` paths, that would say little about the tails.
 */
const HEAVY_TAIL = { relativeError: 0.35, minPaths: 500 };
/** With fewer samples, a standard error is itself uncertain by more than an eighth. */
const MIN_CONDITIONAL_SAMPLES = 32;
/**
 * A bias is worth a warning only above these multiples of the negligible bias, which the bias estimate stores in
 * `floors`. A sensitivity is a small difference of f32 numbers, so it gets more room.
 */
const WARNING_FLOOR_FACTOR = { observable: 2, sensitivity: 100 };
/** A warning suggests halving the step at most this many times. */
const MAX_SUGGESTED_HALVINGS = 12;

/** Returns the largest bias that is not worth a warning, however small the standard error is. */
function warningFloor({ job, statistics }: Ensemble, quantity: Quantity, output: number, tables?: Bias): number {
  const [row, cell] = biasTableIndex(statistics, job, { quantity, output });
  const factor = WARNING_FLOOR_FACTOR[quantity.statistic === 'sensitivity' ? 'sensitivity' : 'observable'];
  return (tables?.floors[row]?.[cell] ?? 0) * factor;
}

/** Returns the flags that, at weak order one, take a bias of `excess` standard errors below half a standard error. */
function finerFlags(job: Job, excess: number): string {
  const { method, tol, depth } = job.spec;
  const factor = 2 ** Math.min(Math.ceil(Math.log2(2 * excess)), MAX_SUGGESTED_HALVINGS);
  const reduce = (value: number): number => Number((value / factor).toPrecision(2));
  const flags = `--method ${method} --step ${reduce(longestRootInterval(job) / 2 ** depth)}`;
  return job.program.adaptive ? `${flags} --tol ${Math.max(reduce(tol), Math.min(tol, MIN_F32_TOL))}` : flags;
}

/** Returns the words that name a quantity at one output time, or at one point of its own axis. */
function describePoint(
  { times }: Job,
  { statistic, listings: [{ observable, of }], axis, describe }: Quantity,
  point: number,
): string {
  const name = describe?.(point) ?? describeQuantity(statistic, observable, of);
  return axis ? name : `${name} at t = ${times[point]}`;
}

/** Returns a warning about the largest bias that clearly exceeds its quantity's standard error, if there is one. */
export function biasWarning(ensemble: Ensemble, estimates: Estimates, tables: Bias): string[] {
  const { job } = ensemble;
  let worst: { excess: number; description: string } | undefined;
  for (const [quantity, { error, bias, biasError }] of estimates) {
    // The first output is skipped. No step has been taken there, so a shorter step could not help.
    for (let output = 1; output < bias.length; output++) {
      const biasAtLeast = Math.abs(bias[output] ?? 0) - (SIGNIFICANT_ERRORS - 1) * (biasError[output] ?? 0);
      const excess = biasAtLeast / Math.max(error[output], warningFloor(ensemble, quantity, output, tables));
      // The comparison is negated so that an excess of NaN is skipped too.
      if (!(excess > (worst?.excess ?? 1))) continue;
      const description =
        `The ${describePoint(job, quantity, output)} has a bias of about ` +
        `${bias[output]?.toPrecision(2)}, more than its standard error of ${error[output].toPrecision(2)}.`;
      worst = { excess, description };
    }
  }
  return worst ? [`${worst.description} Running with ${finerFlags(job, worst.excess)} should cure that.`] : [];
}

/** Returns whether the run's own estimate shows that no bias is above two standard errors. */
export function areAllBiasesSmall(ensemble: Ensemble, estimates: Estimates, tables?: Bias): boolean {
  return [...estimates].every(([quantity, { error, bias, biasError }]) =>
    error.every((standardError, output) => {
      if (Number.isNaN(standardError)) return true;
      const bound = biasBound({ value: bias[output] ?? NaN, error: biasError[output] ?? NaN });
      return output === 0 || bound <= Math.max(2 * standardError, warningFloor(ensemble, quantity, output, tables));
    }),
  );
}

/**
 * Returns a warning if the pilot (the short trial run that chooses the step) reached its limit on the number of steps,
 * unless the run's own estimate shows that every bias is small.
 */
export function stepLimitWarning(ensemble: Ensemble, estimates: Estimates, tables?: Bias): string[] {
  const { job, plan } = ensemble;
  if (!plan.hitCeiling || areAllBiasesSmall(ensemble, estimates, tables)) return [];
  return [
    `The pilot reached its step limit, at a step of ${Number(job.spec.step.toPrecision(3))}, before it could show ` +
      'that the bias is small enough. Give a smaller --step to reduce the bias further.',
  ];
}

/**
 * Returns a warning if the user's step does not resolve an oscillation, unless the run's own estimate shows that every
 * bias is small. Paths at two such steps part company, so even a large bias is hidden by noise.
 */
export function unresolvedWarning(ensemble: Ensemble, estimates: Estimates, tables: Bias, sums: Sums): string[] {
  const { job, plan } = ensemble;
  if (plan.isConfirmed || plan.hitCeiling || areAllBiasesSmall(ensemble, estimates, tables)) return [];
  const meanStep = timeSpan(job) / (plannedSteps(job) + sums.halvings / pathsIn(sums));
  const limit = stepToResolveOscillations(hostServices, job);
  if (!(meanStep > limit)) return [];
  return [
    'The steps are too long to follow an oscillation of the model, so the bias may be large and could not be ' +
      `measured. Give a --step well below ${Number(limit.toPrecision(2))}, or leave out --step and --tol.`,
  ];
}

/** Returns a warning if so few paths meet the condition of an observable at the end that its errors mean little. */
function fewPathsWarning({ job, moments, jointAt }: EstimationInput, channel: number): string | undefined {
  const { name, condition } = job.instance.definition.observables[channel];
  const last = job.times.length - 1;
  const samples = condition ? Math.round(jointAt(last).effectiveSamples(channel)) : Infinity;
  if (samples >= MIN_CONDITIONAL_SAMPLES) return undefined;
  const advice = 'Run more paths, or use --importance on.';
  return Number.isNaN(moments[last * job.channels + channel].mean)
    ? `No path meets the condition of ${name} at t = ${job.times[last]}, so it has no value there. ${advice}`
    : `The condition of ${name} leaves only ${samples} of the samples at t = ${job.times[last]}, ` +
        `so its standard errors may be too small. ${advice}`;
}

/** Returns warnings about standard errors that the sample cannot support: one path, heavy tails, or an unseen event. */
export function samplingWarnings(input: EstimationInput, estimates: Estimates): string[] {
  const {
    job,
    sums: { paths },
  } = input;
  if (paths < 2) return ['One path gives no variance and no standard error. Run more paths to get them.'];
  const { definition } = job.instance;
  const means = estimandEstimates(estimates);
  const warnings: string[] = [];
  for (const [{ statistic, influence }, { value: variance, error: varianceError }] of estimates) {
    if (statistic !== 'variance') continue;
    const [channel] = influence.channels;
    const { name, condition } = definition.observables[channel];
    const last = variance.length - 1;
    const ofFewPaths = fewPathsWarning(input, channel);
    // If the error of the mean has been withdrawn, another warning already says why.
    const claimsError = !Number.isNaN(means[channel].error[last]);
    if (ofFewPaths) {
      warnings.push(ofFewPaths);
    } else if (paths >= HEAVY_TAIL.minPaths && varianceError[last] > HEAVY_TAIL.relativeError * variance[last]) {
      warnings.push(
        `A few paths make up most of the variance of ${name}, so its standard errors may be too small. ` +
          'Run more paths to check.',
      );
    } else if (variance[last] === 0 && payoffSingularity(definition, channel) && !condition && claimsError) {
      // By the rule of three, an event that n paths have not hit has a probability below 3 / n, with 95% confidence.
      warnings.push(
        `Every path ends with the same value of ${name}. An event rarer than about ${(3 / paths).toPrecision(1)} ` +
          `could have been missed. Run more paths to check${job.spec.measure ? '' : ', or use --importance on'}.`,
      );
    }
  }
  return warnings;
}
