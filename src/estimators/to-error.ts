/** Runs until the promised means have a given root-mean-square error, bias included. */
import type { Batch } from '../backends/batch.js';
import { longestRootInterval, plannedSteps, refine } from '../compile/job.js';
import { SCRAMBLES } from '../noise/sobol-points.js';
import type { Ensemble } from '../plan/plan.js';
import { MIN_F32_TOL } from '../plan/tolerance.js';
import { planningOutputs } from '../plan/variance-trial.js';
import type { Differences } from '../statistics/differences.js';
import { scrambledErrorFloor } from '../statistics/moments.js';
import { meanEstimates, type Estimates } from '../statistics/statistic.js';
import { GROUP, combinedOrigin, pathsIn } from '../statistics/sums.js';
import { payoffSingularity } from '../system/payoffs.js';
import { InputError } from '../util/errors.js';
import { largest, roundUpToMultiple, total, upTo } from '../util/numbers.js';
import { BIAS_COUPLINGS, biasBound, type Bias, type BiasRequest } from '../verify/bias.js';
import { readSums } from '../verify/read-sums.js';
import { biasWarning } from '../verify/warnings.js';
import { advanceBiasEstimate, pendingPathBatches, type Estimator, type RetryOptions } from './estimator.js';
import type { Ledger } from './ledger.js';
import {
  correctionBatches,
  correctionCost,
  correctionsOf,
  pathCost,
  addCorrections,
  MIN_CORRECTION_PATHS,
} from './multilevel.js';
import {
  allowedErrorFor,
  BIAS_FRACTION,
  formatErrorTarget,
  isTargetedEntry,
  isTargetedOutput,
  pathsToFindRarePayoff,
  assertFeasibleCost,
  rootMeanSquareError,
} from './error-target.js';
import { planToError } from './plan-to-error.js';

/** A round takes at most this many times the paths so far, since its estimate rests on them. Sobol's may be too high. */
const MOST_GROWTH = { scrambled: 4, independent: 64 };
/** A mean that may be zero is looked for in this many paths. */
const ZERO_PATHS = 2 ** 19;

/** A promised mean, as it stands. */
interface Standing {
  readonly name: string;
  readonly mean: number;
  readonly allowed: number;
  readonly bias: { readonly value: number; readonly error: number };
  /** Of the mean, for each level, with a margin for the doubt about it. */
  readonly variances: readonly number[];
  /** The standard error that the bias leaves room for. */
  readonly room: number;
  /** Whether it may have a payoff that no path has hit. */
  readonly isBlind: boolean;
}

function standingsOf(
  ensemble: Ensemble,
  { sums, bias: biases }: Ledger,
  corrections: readonly Differences[],
): Standing[] {
  const { job, plan, statistics } = ensemble;
  const { reading, estimates } = readSums(ensemble, sums, biases);
  const own = meanEstimates(estimates).map(({ error }) => [...error]);
  addCorrections(estimates, corrections, plan.weight);
  const quantities = statistics.quantities.flatMap(({ statistic }, q) => (statistic === 'mean' ? q : []));
  const outputs = upTo(job.times.length).filter((output) => isTargetedOutput(plan.options, job, output));
  return meanEstimates(estimates).flatMap(({ value, bias, biasError }, c) => {
    const { name } = job.instance.definition.observables[c];
    return outputs.map((output): Standing => {
      const { variance, varianceError } = reading.moments[output * job.channels + c];
      // A run stops when its estimate is low, so the estimate is raised by its own errors: from few hits, and few scrambles.
      const margin = 1 + 2 * Math.min(varianceError / variance || 0, 1) + (job.bridge ? Math.sqrt(2 / SCRAMBLES) : 0);
      const index = output * statistics.quantities.length + quantities[c];
      // A correction whose paths have all missed a rare payoff may vary as much as the payoff does.
      const errorOf = (level: Differences, entry = level.entries[index]): number =>
        level.isPayoffUnseen(entry) ? Math.sqrt(variance / level.samples) : level.error(entry);
      const errors = [own[c][output], ...corrections.map((level) => (plan.weight ?? 1) * errorOf(level) || 0)];
      const allowed = allowedErrorFor(plan.options, value[output]);
      const found = { value: bias[output] ?? 0, error: biasError[output] ?? 0 };
      const room = Math.sqrt(
        allowed ** 2 - Math.min(rootMeanSquareError(0, found.value, found.error), BIAS_FRACTION.counted * allowed) ** 2,
      );
      return {
        ...{ name, mean: value[output], allowed, bias: found, variances: errors.map((error) => margin * error ** 2) },
        room: Math.max(
          room,
          2 * scrambledErrorFloor(combinedOrigin(sums).precision, value[output], Math.sqrt(variance)),
        ),
        isBlind: !variance && !!payoffSingularity(job.instance.definition, c),
      };
    });
  });
}

/** The paths for each level that bring a mean within its room at the least cost, if variances fall like 1/paths. */
function pathsFor({ variances, room }: Standing, done: readonly number[], costs: readonly number[]): number[] {
  if (total(variances) <= room ** 2) return [...done];
  const effort = total(variances.map((own, level) => Math.sqrt(own * done[level] * costs[level])));
  // A little more than the estimate spares a further round.
  return variances.map((own, level) => (1.02 * effort * Math.sqrt((own * done[level]) / costs[level])) / room ** 2);
}

function biasRequest(ensemble: Ensemble, standings: readonly Standing[]): BiasRequest {
  const { job, plan } = ensemble;
  const { options, weight, levels = 0, expectedBiases = [], forecast = plan.paths } = plan;
  const [outputs, observables] = [planningOutputs(job, options), job.instance.definition.observables.length];
  const finest = weight ? job : refine(job, levels);
  return {
    // A multilevel run is cheap because few of its paths are fine ones, and so its bias estimate can have few too.
    ...{ ...ensemble, job: finest, paths: forecast, pathCost: pathCost(job) / pathCost(finest), weight },
    promised(entry) {
      if (!isTargetedEntry(options, job, entry)) return undefined;
      const [c] = entry.quantity.influence.channels;
      const { allowed } = standings[options.allOutputs ? c * (job.times.length - 1) + entry.output - 1 : c];
      // Between two outputs that the pilot saw, the larger of their biases is taken.
      const after = outputs.findIndex((output) => output >= entry.output);
      const near = (outputs[after] === entry.output ? [after] : [after - 1, after]).flatMap(
        (i) => expectedBiases[i * observables + c] ?? [],
      );
      return {
        bound: BIAS_FRACTION.bound * allowed || Infinity,
        expected: near.sort((a, b) => biasBound(b) - biasBound(a))[0],
      };
    },
  };
}

function retryFor(ensemble: Ensemble, ledger: Ledger, standings: () => readonly Standing[]): RetryOptions | undefined {
  const { job, plan } = ensemble;
  const { options, levels = 0, weight, expectedBiases, hitCeiling } = plan;
  // Only on a single level can a failed path be left out without further bias, or be replayed by its flags.
  if (Object.entries(ledger.couplings).some(([name, { failed }]) => failed && !BIAS_COUPLINGS.includes(name)))
    return { ...options, estimator: 'single', singleLevel: true };
  if (!ledger.bias || !expectedBiases || hitCeiling) return undefined;
  // The pilot's step rests on longer ones, and the run has shown it to be too long.
  const excess = largest(standings().map(({ bias, allowed }) => (Math.abs(bias.value) - bias.error) / allowed || 0));
  if (excess <= BIAS_FRACTION.counted || excess === Infinity) return undefined;
  const finer = 2 ** (levels + Math.min(Math.ceil(Math.log2(excess / BIAS_FRACTION.most)), 6) + (weight ? 2 : 0));
  const { method, tol } = job.spec;
  return {
    ...options,
    estimator: undefined,
    method,
    step: longestRootInterval(job) / finer,
    tol: Math.max(tol / finer, Math.min(tol, MIN_F32_TOL)),
  };
}

function refuseZeroMean({ name, mean, variances }: Standing): void {
  if (Math.abs(mean) >= 3 * Math.sqrt(total(variances))) return;
  throw new InputError(
    `The mean of ${name} cannot be told from zero, so it has no relative error. Give --error as a plain number, or observe less.`,
  );
}

/** It decides only when nothing is open, so its choices do not depend on where or in what order batches ran. */
function next(ensemble: Ensemble, ledger: Ledger): Batch[] {
  if (ledger.open.length) return [];
  const { job, plan } = ensemble;
  const corrections = correctionsOf(ensemble, ledger);
  const batchesFor = ([paths, ...others]: readonly number[]): Batch[] => {
    ledger.pathRange = {
      first: 0,
      count: Math.max(job.noise.roundUpPaths(roundUpToMultiple(paths, GROUP)), ledger.pathRange.count),
    };
    return [...pendingPathBatches(ledger), ...correctionBatches(corrections, others)];
  };
  const opening = batchesFor([plan.paths, ...corrections.map(() => MIN_CORRECTION_PATHS)]);
  if (opening.length || !ledger.sums.paths) return opening;
  if (retryFor(ensemble, { ...ledger, bias: undefined }, () => [])) return [];
  const forBias = ledger.bias
    ? []
    : advanceBiasEstimate(ledger, biasRequest(ensemble, standingsOf(ensemble, ledger, corrections)));
  if (forBias.length) return forBias;
  const standings = standingsOf(ensemble, ledger, corrections);
  if (retryFor(ensemble, ledger, () => standings)) return [];

  const done = [ledger.sums, ...corrections.map(({ sums }) => sums)].map(pathsIn);
  const costs = [pathCost(job), ...corrections.map(({ jobs }) => correctionCost(jobs))];
  const needs = standings.map((own) => {
    const blind = own.isBlind ? pathsToFindRarePayoff(own.allowed) : 0;
    if (plan.options.relative && done[0] >= ZERO_PATHS) refuseZeroMean(own);
    return pathsFor(own, done, costs).map((paths, level) => Math.max(paths || 0, level ? 0 : blind));
  });
  const wanted = done.map((_, level) => largest(needs.map((own) => own[level])));
  if (!plan.options.relative || done[0] >= ZERO_PATHS) assertFeasibleCost(plan.options, wanted[0], plannedSteps(job));
  ledger.expectedPaths = job.noise.roundUpPaths(wanted[0]);
  const growth =
    job.bridge || (plan.options.relative && done[0] < ZERO_PATHS) ? MOST_GROWTH.scrambled : MOST_GROWTH.independent;
  // Their error may fall faster than is assumed here, and a round is cheap, so Sobol points first go half the way.
  const aimed = wanted.map((paths, level) => (job.bridge && paths > 2.5 * done[level] ? paths / 2 : paths));
  return batchesFor(aimed.map((paths, level) => Math.min(paths, growth * done[level])));
}

function brokenPromises({ job, plan }: Ensemble, estimates: Estimates): string[] {
  const { options, levels = 0 } = plan;
  const step = Number((longestRootInterval(job) / 2 ** levels).toPrecision(3));
  return meanEstimates(estimates).flatMap(({ value, error, bias, biasError }, c) => {
    const { name } = job.instance.definition.observables[c];
    const exceeds = (doubts: number, more: number): boolean =>
      value.some((mean, output) => {
        const size = Math.max(Math.abs(bias[output] ?? 0) + doubts * (biasError[output] ?? 0), 0);
        return (
          isTargetedOutput(options, job, output) &&
          Math.hypot(size, error[output]) > more * allowedErrorFor(options, mean)
        );
      });
    const flag = `--error ${formatErrorTarget(options)}`;
    if (exceeds(-2, 1.1)) return `The bias of ${name} keeps its error above ${flag}. Give a --step below ${step}.`;
    if (!exceeds(2, 1.5)) return [];
    return `The bias of ${name} is not seen, but could not be shown to be within ${flag}. A --step below ${step} makes it smaller.`;
  });
}

/** What was asked for beside the moments has no part in choosing the step, so its bias may pass its error. */
function unpromisedBias(ensemble: Ensemble, estimates: Estimates, bias: Bias): string[] {
  const { job, plan } = ensemble;
  const others = new Map([...estimates].filter(([{ statistic }]) => statistic !== 'mean' && statistic !== 'variance'));
  return biasWarning({ ...ensemble, job: refine(job, plan.levels ?? 0) }, others, bias);
}

export const toError: Estimator = {
  plan: planToError,
  next,
  fallback: (ensemble, ledger) =>
    retryFor(ensemble, ledger, () => standingsOf(ensemble, ledger, correctionsOf(ensemble, ledger))),
  conclude(ensemble, ledger, estimates) {
    const corrections = correctionsOf(ensemble, ledger);
    addCorrections(estimates, corrections, ensemble.plan.weight);
    if (!ledger.bias || ledger.open.length) return { warnings: [], corrections };
    const warnings = [...brokenPromises(ensemble, estimates), ...unpromisedBias(ensemble, estimates, ledger.bias)];
    return { warnings, corrections };
  },
};
