/**
 * The estimator for `--error`. It adds paths in rounds, until each targeted mean has the requested root-mean-square
 * error, including its bias. It handles one level, multilevel Monte Carlo and Richardson extrapolation alike; level 0
 * is the ensemble, and any further levels are corrections to it. `plan-to-error.ts` makes its plan.
 *
 * The ledger holds the state of the run, including its open (unfinished) batches of paths. The pilot is the short trial
 * run that chose the step. `job.bridge` exists exactly when the run uses Sobol points. `error-target.ts` explains how
 * the allowed error is divided between the bias and the standard error.
 */
import type { Batch } from '../backends/batch.js';
import { longestRootInterval, meanChannelOf, plannedSteps, refine } from '../compile/job.js';
import { biasBound, type BiasEstimate } from '../convergence/fit.js';
import type { Definition } from '../model/definition.js';
import { estimandNames, observablesBehind, reportedObservables } from '../model/observables.js';
import type { Ensemble } from '../plan/plan.js';
import { MIN_F32_TOL } from '../plan/tolerance.js';
import { planningOutputs } from '../plan/variance-trial.js';
import type { Differences } from '../statistics/differences.js';
import { isPlain } from '../statistics/influence-values.js';
import { scrambledErrorFloor } from '../statistics/precision.js';
import { SCRAMBLED_VARIANCE_ERROR } from '../statistics/scrambles.js';
import { estimandEstimates, type Estimate, type Estimates, type EstimationInput } from '../statistics/statistic.js';
import { GROUP, combinedOrigin, pathsIn } from '../statistics/sums.js';
import { payoffSingularity } from '../system/payoffs.js';
import { InputError } from '../util/errors.js';
import { largest, roundUpToMultiple, total, upTo } from '../util/numbers.js';
import { BIAS_COUPLINGS, type Bias, type BiasRequest } from '../verify/bias.js';
import { readSums } from '../verify/read-sums.js';
import { biasWarning } from '../verify/warnings.js';
import {
  allowedErrorFor,
  assertFeasibleCost,
  BIAS_FRACTION,
  formatErrorTarget,
  isTargetedEntry,
  isTargetedOutput,
  pathsToFindRarePayoff,
  rootMeanSquareError,
  targetedEstimands,
} from './error-target.js';
import { advanceBiasEstimate, pendingPathBatches, type Estimator, type RetryOptions } from './estimator.js';
import type { Ledger } from './ledger.js';
import {
  addCorrections,
  correctionBatches,
  correctionCost,
  correctionsOf,
  MIN_CORRECTION_PATHS,
  pathCost,
} from './multilevel.js';
import { planToError } from './plan-to-error.js';

/**
 * A round multiplies the number of paths by at most this, since the forecast rests on the paths so far. The cautious
 * limit applies where the forecast may be far too high: with Sobol points, or with a relative error of a mean that is
 * still uncertain. Both limits are heuristics.
 */
const MAX_GROWTH = { cautious: 4, usual: 64 };
/** With a relative error, a mean may be refused as indistinguishable from zero only after this many paths. */
const PATHS_TO_CONFIRM_ZERO = 2 ** 19;
/** A mean is indistinguishable from zero if it is within this many standard errors of it. */
const ZERO_MEAN_ERRORS = 3;
/** A round takes slightly more paths than the forecast, which usually saves a further round. */
const ROUND_OVERSHOOT = 1.02;
/**
 * The error of Sobol points may fall faster than the forecast assumes, and a round is cheap. So if they seem to need
 * more than this multiple of the paths so far, the next round goes only half of the way.
 */
const SOBOL_HALFWAY_GROWTH = 2.5;
/** A restart because of a large bias halves the step at most this many times. */
const MAX_RETRY_HALVINGS = 6;
/**
 * The multiples of the allowed error above which the result gets a warning. One applies with the bias at the low end of
 * its range (two standard errors), and one with the bias at the high end. They are heuristic margins against noise.
 */
const WARNING_LIMIT = { withLowBias: 1.1, withHighBias: 1.5 };

/** The current state of one targeted mean, which is an observable's mean or a derived value at one output time. */
interface MeanStatus {
  /** Its position in `estimandNames`. */
  readonly estimand: number;
  readonly output: number;
  readonly mean: number;
  /** The root-mean-square error that the mean may have. */
  readonly allowedError: number;
  readonly bias: BiasEstimate;
  /** Each level's contribution to the sampling variance of the mean, including a safety margin. */
  readonly variances: readonly number[];
  /** The standard error that the mean may have, after the bias has taken its part of `allowedError`. */
  readonly allowedStandardError: number;
  /** True if the observable may contain a payoff that no path has hit. */
  readonly isPayoffUnseen: boolean;
}

/**
 * Returns the factor by which an estimated sampling variance is inflated. A run stops when its estimate happens to be
 * low, so the estimate is raised by its own uncertainty. That comes from having few hits of a payoff, and with Sobol
 * points from having few scrambles (independent randomisations of the points).
 */
function varianceMargin({ job, moments, jointAt }: EstimationInput, output: number, observable: number): number {
  const { variance, varianceError } = moments[output * job.channels + meanChannelOf(job, observable)];
  const uncertainty = job.spec.measure ? jointAt(output).uncertaintyOfVariance(observable) : varianceError / variance;
  return 1 + 2 * Math.min(uncertainty || 0, 1) + (job.bridge ? SCRAMBLED_VARIANCE_ERROR : 0);
}

/** Returns the estimates that the target applies to, each with its position in `estimandNames` and its name. */
function targetedEstimates(
  { job, plan }: Ensemble,
  estimates: Estimates,
): (Estimate & { estimand: number; name: string })[] {
  const { definition } = job.instance;
  const [names, all] = [estimandNames(definition), estimandEstimates(estimates)];
  return [...targetedEstimands(plan.options, definition)].map((estimand) => ({
    ...all[estimand],
    estimand,
    name: names[estimand],
  }));
}

/** Returns the standard error of a correction's entry, for a mean whose observable has the variance `variance`. */
function correctionError(correction: Differences, entryIndex: number, variance: number): number {
  const entry = correction.entries[entryIndex];
  // If the correction's paths all missed a rare payoff, the correction may vary as much as the payoff does.
  return correction.isPayoffUnseen(entry) ? Math.sqrt(variance / correction.samples) : correction.error(entry);
}

/** Returns the status of every targeted mean. */
function meanStatuses(ensemble: Ensemble, ledger: Ledger, corrections: readonly Differences[]): MeanStatus[] {
  const { job, plan, statistics } = ensemble;
  const { definition } = job.instance;
  const { precision } = combinedOrigin(ledger.sums);
  const { reading, estimates } = readSums(ensemble, ledger.sums, ledger.bias);
  // Adding the corrections changes the errors in place, so those of level 0 are copied first.
  const baseErrors = estimandEstimates(estimates).map(({ error }) => [...error]);
  addCorrections(estimates, corrections, plan.weight);

  const meanIndices = statistics.quantities.flatMap(({ estimand }, index) => (estimand === undefined ? [] : index));
  const outputs = upTo(job.times.length).filter((output) => isTargetedOutput(plan.options, job, output));
  return targetedEstimates(ensemble, estimates).flatMap(({ estimand, ...estimate }) =>
    outputs.map((output): MeanStatus => {
      const mean = estimate.value[output];
      const observables = observablesBehind(definition, estimand);
      const varianceOf = (observable: number): number => reading.moments[output * job.channels + observable].variance;
      // This is the variance of one path's contribution. For a plain mean it is that of the observable.
      const isPlainMean = isPlain(job, statistics.quantities[meanIndices[estimand]]);
      const variance = isPlainMean ? varianceOf(estimand) : baseErrors[estimand][output] ** 2 * ledger.sums.paths;
      const entryIndex = output * statistics.quantities.length + meanIndices[estimand];
      const correctionErrors = corrections.map(
        (correction) => (plan.weight ?? 1) * correctionError(correction, entryIndex, variance) || 0,
      );
      const margin = largest([1, ...observables.map((observable) => varianceMargin(reading, output, observable))]);

      const allowedError = allowedErrorFor(plan.options, mean);
      const bias = { value: estimate.bias[output] ?? 0, error: estimate.biasError[output] ?? 0 };
      const countedBias = Math.min(
        rootMeanSquareError(0, bias.value, bias.error),
        BIAS_FRACTION.maxCounted * allowedError,
      );
      // No number of paths brings the standard error below its floor, so the goal stays clear of that.
      const attainableError = 2 * scrambledErrorFloor(precision, mean, Math.sqrt(variance));
      return {
        estimand,
        output,
        mean,
        allowedError,
        bias,
        variances: [baseErrors[estimand][output], ...correctionErrors].map((error) => margin * error ** 2),
        allowedStandardError: Math.max(Math.sqrt(allowedError ** 2 - countedBias ** 2), attainableError),
        isPayoffUnseen: !variance && observables.some((i) => !varianceOf(i) && payoffSingularity(definition, i)),
      };
    }),
  );
}

/**
 * Returns the number of paths at each level that gives a mean its allowed standard error e at the least cost, assuming
 * that variances fall as 1 / paths. With V_l the variance and c_l the cost of one path at level l, that number is
 * sqrt(V_l / c_l) * (sum over k of sqrt(V_k c_k)) / e^2 (Giles, 2008). `done` holds the numbers of paths so far.
 */
function optimalPaths(status: MeanStatus, done: readonly number[], costs: readonly number[]): number[] {
  const { variances, allowedStandardError } = status;
  if (total(variances) <= allowedStandardError ** 2) return [...done];
  const pathVariances = variances.map((variance, level) => variance * done[level]);
  const effort = total(pathVariances.map((variance, level) => Math.sqrt(variance * costs[level])));
  return pathVariances.map(
    (variance, level) => (ROUND_OVERSHOOT * effort * Math.sqrt(variance / costs[level])) / allowedStandardError ** 2,
  );
}

/** Returns the request for a bias estimate that is precise enough to show that the error target is met. */
function biasRequestFor(ensemble: Ensemble, statuses: readonly MeanStatus[]): BiasRequest {
  const { job, plan } = ensemble;
  const { options, weight, levels = 0, expectedBiases = [], forecast = plan.paths } = plan;
  const pilotOutputs = planningOutputs(job, options);
  const estimandCount = estimandNames(job.instance.definition).length;
  const statusAt = new Map(statuses.map((status) => [status.output * estimandCount + status.estimand, status]));

  /** Returns the pilot's estimate of a mean's bias. Between two outputs that it measured, the larger bias is used. */
  const expectedBias = (estimand: number, output: number): BiasEstimate | undefined => {
    const after = pilotOutputs.findIndex((pilotOutput) => pilotOutput >= output);
    const neighbours = pilotOutputs[after] === output ? [after] : [after - 1, after];
    const biases = neighbours.flatMap((i) => expectedBiases[i * estimandCount + estimand] ?? []);
    return biases.sort((a, b) => biasBound(b) - biasBound(a))[0];
  };

  // A multilevel run has the bias of its finest level. The residual of Richardson extrapolation is measured from level
  // 0.
  const measuredJob = weight ? job : refine(job, levels);
  return {
    ...ensemble,
    job: measuredJob,
    paths: forecast,
    // A multilevel run is cheap because few of its paths are fine ones, so its bias estimate can afford only few too.
    pathCost: pathCost(job) / pathCost(measuredJob),
    weight,
    promised(entry) {
      if (!isTargetedEntry(options, job, entry)) return undefined;
      const { estimand, output, allowedError } = statusAt.get(
        entry.output * estimandCount + (entry.quantity.estimand as number),
      ) as MeanStatus;
      return {
        bound: BIAS_FRACTION.maxBound * allowedError || Infinity,
        expected: expectedBias(estimand, output),
      };
    },
  };
}

/**
 * If a path of a correction has failed, returns the options to start again with one level. Only with one level can a
 * failed path be left out without adding a further bias, or be replayed from the command line.
 */
function retryAfterFailedCorrection({ plan }: Ensemble, { couplings }: Ledger): RetryOptions | undefined {
  const hasFailed = Object.entries(couplings).some(([name, { failed }]) => failed && !BIAS_COUPLINGS.includes(name));
  return hasFailed ? { ...plan.options, estimator: 'single', singleLevel: true } : undefined;
}

/**
 * If the measured bias is clearly too large, returns the options to start again with a shorter step. That can happen
 * because the pilot extrapolates from longer steps. There is no restart if the plan has no expected biases, as when
 * the user gave the step, or if the pilot already reached its step limit.
 */
function retryAfterLargeBias(
  { job, plan }: Ensemble,
  ledger: Ledger,
  getStatuses: () => readonly MeanStatus[],
): RetryOptions | undefined {
  const { options, levels = 0, weight, expectedBiases, hitCeiling } = plan;
  if (!ledger.bias || !expectedBiases || hitCeiling) return undefined;
  const relativeBias = largest(
    getStatuses().map(({ bias, allowedError }) => (Math.abs(bias.value) - bias.error) / allowedError || 0),
  );
  if (relativeBias <= BIAS_FRACTION.maxCounted || relativeBias === Infinity) return undefined;

  // The bias is assumed to be of first order. A run that relied on Richardson extrapolation gets two more halvings.
  const halvings = Math.min(Math.ceil(Math.log2(relativeBias / BIAS_FRACTION.maxTarget)), MAX_RETRY_HALVINGS);
  const refinement = 2 ** (levels + halvings + (weight ? 2 : 0));
  const { method, tol } = job.spec;
  return {
    ...options,
    estimator: undefined,
    method,
    step: longestRootInterval(job) / refinement,
    tol: Math.max(tol / refinement, Math.min(tol, MIN_F32_TOL)),
  };
}

/** Throws if a mean cannot be distinguished from zero, in which case no number of paths gives it a relative error. */
function assertMeanIsNonzero(definition: Definition, { estimand, mean, variances }: MeanStatus): void {
  // The comparison is negated so that a value which no path has defined yet passes.
  if (!(Math.abs(mean) < ZERO_MEAN_ERRORS * Math.sqrt(total(variances)))) return;
  const name = estimandNames(definition)[estimand];
  const subject = estimand < reportedObservables(definition).length ? 'The mean of' : 'The derived value';
  throw new InputError(
    `${subject} ${name} cannot be distinguished from zero, so a relative error cannot be reached. ` +
      `Give --error as an absolute number, or leave ${name} out of the target with --error-of.`,
  );
}

/**
 * Returns the total number of paths that each level should have after the next round, and records the forecast for the
 * whole run in the ledger. Throws if the target is out of reach.
 */
function nextRoundPaths(
  { job, plan: { options } }: Ensemble,
  ledger: Ledger,
  corrections: readonly Differences[],
  statuses: readonly MeanStatus[],
): number[] {
  const done = [ledger.sums, ...corrections.map(({ sums }) => sums)].map(pathsIn);
  const costs = [pathCost(job), ...corrections.map(({ jobs }) => correctionCost(jobs))];
  // A relative target depends on the means themselves, so early forecasts are no reason to refuse the run.
  const isTargetUncertain = options.relative && done[0] < PATHS_TO_CONFIRM_ZERO;
  if (options.relative && !isTargetUncertain)
    for (const status of statuses) assertMeanIsNonzero(job.instance.definition, status);

  const pathsByMean = statuses.map((status) => {
    const paths = optimalPaths(status, done, costs).map((count) => count || 0);
    if (status.isPayoffUnseen) paths[0] = Math.max(paths[0], pathsToFindRarePayoff(status.allowedError || 0));
    return paths;
  });
  const required = done.map((_, level) => largest(pathsByMean.map((paths) => paths[level])));
  if (!isTargetUncertain) assertFeasibleCost(options, required[0], plannedSteps(job));
  ledger.expectedPaths = job.noise.roundUpPaths(required[0]);

  const maxGrowth = job.bridge || isTargetUncertain ? MAX_GROWTH.cautious : MAX_GROWTH.usual;
  return required.map((paths, level) => {
    const goesHalfway = job.bridge && paths > SOBOL_HALFWAY_GROWTH * done[level];
    return Math.min(goesHalfway ? paths / 2 : paths, maxGrowth * done[level]);
  });
}

/** Extends the ledger's range of paths if necessary, and returns the batches that bring each level up to its total. */
function batchesToReach(
  { job }: Ensemble,
  ledger: Ledger,
  corrections: readonly Differences[],
  [basePaths, ...correctionPaths]: readonly number[],
): Batch[] {
  const count = Math.max(job.noise.roundUpPaths(roundUpToMultiple(basePaths, GROUP)), ledger.pathRange.count);
  ledger.pathRange = { first: 0, count };
  return [...pendingPathBatches(ledger), ...correctionBatches(corrections, correctionPaths)];
}

/**
 * Returns the batches of the first round, then those of the bias estimate, and then those of each further round. It
 * decides only while no batch is open, so its choices do not depend on where or in what order the batches ran.
 */
function next(ensemble: Ensemble, ledger: Ledger): Batch[] {
  if (ledger.open.length) return [];
  const corrections = correctionsOf(ensemble, ledger);
  const firstRoundPaths = [ensemble.plan.paths, ...corrections.map(() => MIN_CORRECTION_PATHS)];
  const unfinished = batchesToReach(ensemble, ledger, corrections, firstRoundPaths);
  if (unfinished.length || !ledger.sums.paths) return unfinished;

  // Where a retry is needed, returning no batches ends this run, and `fallback` then starts it again.
  if (retryAfterFailedCorrection(ensemble, ledger)) return [];
  if (!ledger.bias) {
    const request = biasRequestFor(ensemble, meanStatuses(ensemble, ledger, corrections));
    const biasBatches = advanceBiasEstimate(ledger, request);
    if (biasBatches.length) return biasBatches;
  }
  const statuses = meanStatuses(ensemble, ledger, corrections);
  if (retryAfterLargeBias(ensemble, ledger, () => statuses)) return [];
  return batchesToReach(ensemble, ledger, corrections, nextRoundPaths(ensemble, ledger, corrections, statuses));
}

/** Returns a warning for each observable whose bias keeps, or may keep, its error above the target. */
function missedTargetWarnings(ensemble: Ensemble, estimates: Estimates): string[] {
  const { job, plan } = ensemble;
  const { options, levels = 0 } = plan;
  const finestStep = Number((longestRootInterval(job) / 2 ** levels).toPrecision(3));
  const flag = `--error ${formatErrorTarget(options)}`;
  return targetedEstimates(ensemble, estimates).flatMap(({ name, value, error, bias, biasError }) => {
    /** Tests whether the error exceeds `limit` times the target, with the bias moved by `shift` standard errors. */
    const exceedsTarget = (shift: number, limit: number): boolean =>
      value.some((mean, output) => {
        if (!isTargetedOutput(options, job, output)) return false;
        const shiftedBias = Math.max(Math.abs(bias[output] ?? 0) + shift * (biasError[output] ?? 0), 0);
        return Math.hypot(shiftedBias, error[output]) > limit * allowedErrorFor(options, mean);
      });
    if (exceedsTarget(-2, WARNING_LIMIT.withLowBias))
      return `The bias of ${name} keeps its error above ${flag}. Give a --step below ${finestStep}.`;
    if (exceedsTarget(2, WARNING_LIMIT.withHighBias))
      return (
        `The bias of ${name} could not be measured precisely enough to show that it is within ${flag}. ` +
        `Give a --step below ${finestStep} to make it smaller.`
      );
    return [];
  });
}

/** Returns whether the bias of a finished run keeps, or may keep, the error of some mean above the target. */
export function mayMissTarget(ensemble: Ensemble, ledger: Ledger): boolean {
  const { estimates } = readSums(ensemble, ledger.sums, ledger.bias);
  addCorrections(estimates, correctionsOf(ensemble, ledger), ensemble.plan.weight);
  return missedTargetWarnings(ensemble, estimates).length > 0;
}

/**
 * Returns whether a finished run of one level would report an error above its target. The margins of `mayMissTarget`
 * allow a little of that, because the measured bias is noisy.
 */
export function reportsErrorAboveTarget(ensemble: Ensemble, ledger: Ledger): boolean {
  const { job, plan } = ensemble;
  const { estimates } = readSums(ensemble, ledger.sums, ledger.bias);
  return targetedEstimates(ensemble, estimates).some(({ value, error, bias, biasError }) =>
    value.some(
      (mean, output) =>
        isTargetedOutput(plan.options, job, output) &&
        rootMeanSquareError(error[output], bias[output], biasError[output]) > allowedErrorFor(plan.options, mean),
    ),
  );
}

/**
 * Warns about statistics other than the moments. The step is not chosen for them, so their bias may exceed their error.
 */
function untargetedBiasWarnings(ensemble: Ensemble, estimates: Estimates, bias: Bias): string[] {
  const { job, plan } = ensemble;
  const untargeted = [...estimates].filter(
    ([{ statistic }]) => !['mean', 'variance', 'derived', 'share'].includes(statistic),
  );
  return biasWarning({ ...ensemble, job: refine(job, plan.levels ?? 0) }, new Map(untargeted), bias);
}

/**
 * A payoff that no path has hit has a mean of 0, and any true mean above that is missed by 100%. For a relative target,
 * this marks the errors of such means as unknown, and returns a warning for each observable that has one.
 */
function withdrawErrorsOfUnseenPayoffs(ensemble: Ensemble, estimates: Estimates): string[] {
  const {
    job,
    plan: { options },
  } = ensemble;
  if (!options.relative) return [];
  const { definition } = job.instance;
  return targetedEstimates(ensemble, estimates).flatMap(({ estimand, name, value, error, bias, biasError }) => {
    if (!observablesBehind(definition, estimand).some((i) => payoffSingularity(definition, i))) return [];
    const unseen = upTo(value.length).filter((i) => isTargetedOutput(options, job, i) && !value[i] && !error[i]);
    if (!unseen.length) return [];
    for (const output of unseen) [error[output], bias[output], biasError[output]] = [NaN, null, null];
    return (
      `--error ${formatErrorTarget(options)} was not met for ${name}: it is 0 on every path at ` +
      `t = ${job.times[unseen[unseen.length - 1]]}, so the error of its mean is unknown. ` +
      `Give --error as an absolute number, or do not observe ${name}.`
    );
  });
}

/** Runs until every targeted mean has the root-mean-square error that `--error` asks for. */
export const toError: Estimator = {
  plan: planToError,
  next,

  fallback: (ensemble, ledger) =>
    retryAfterFailedCorrection(ensemble, ledger) ??
    retryAfterLargeBias(ensemble, ledger, () => meanStatuses(ensemble, ledger, correctionsOf(ensemble, ledger))),

  conclude(ensemble, ledger, estimates) {
    const corrections = correctionsOf(ensemble, ledger);
    addCorrections(estimates, corrections, ensemble.plan.weight);
    const unseenPayoffWarnings = withdrawErrorsOfUnseenPayoffs(ensemble, estimates);
    // An intermediate result, for showing progress, is not expected to meet the target yet.
    if (!ledger.bias || ledger.open.length) return { warnings: [], corrections };
    const warnings = [
      ...unseenPayoffWarnings,
      ...missedTargetWarnings(ensemble, estimates),
      ...untargetedBiasWarnings(ensemble, estimates, ledger.bias),
    ];
    return { warnings, corrections };
  },
};
