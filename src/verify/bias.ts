/**
 * Estimates the discretisation bias of a run. A sub-ensemble is run at the run's resolution, and again with the step
 * halved once and twice, on the same Brownian paths. These three resolutions are called levels, and `convergence/` fits
 * the bias to their differences.
 *
 * Two further comparisons cover cases that this one misses. If noise hides the bias, it is measured at longer steps and
 * scaled down. And unless the pilot has already done so, the run's resolution is checked against a far finer run.
 *
 * Each comparison is a coupling: a set of paths that are run at several levels on the same noise. This file runs no
 * paths. It looks at the sums so far, and returns either the next batch to run or the finished estimate. An entry is
 * one quantity, such as a mean or a variance, at one output.
 */
import { coupledBatch, type Batch } from '../backends/batch.js';
import { hostServices } from '../backends/host-services.js';
import { cellCount, plannedSteps, refine, varyJob, type Job } from '../compile/job.js';
import {
  contradictedEntries,
  finerRunLevels,
  firstPathsToCheck,
  furtherPathsToCheck,
} from '../convergence/finer-run.js';
import { biasAt, biasBound, doPathsConverge, fitOrder, morePrecise, type BiasEstimate } from '../convergence/fit.js';
import { comparisonOf, showsBias, type Comparison, type LevelTable } from '../convergence/level-table.js';
import { minComparedPaths } from '../convergence/min-paths.js';
import { negligibleBias } from '../convergence/negligible-bias.js';
import { residualBias } from '../convergence/richardson.js';
import { relativeStepCost } from '../model/size.js';
import { measureEffort } from '../plan/cost.js';
import { isExact } from '../plan/exactness.js';
import type { Plan } from '../plan/plan.js';
import { resolvingSteps } from '../plan/resolving-step.js';
import { earlyPeaks } from '../plan/scales.js';
import { MAX_TOL } from '../plan/tolerance.js';
import { entriesOf, type Entry } from '../statistics/influence-values.js';
import { Differences, SIGNIFICANT_ERRORS } from '../statistics/differences.js';
import type { Statistics } from '../statistics/registry.js';
import { GROUP, pathsIn, type Sums } from '../statistics/sums.js';
import { reachesBound } from '../system/structure.js';
import { once } from '../util/memo.js';

/**
 * The biases of a run, as they are stored. Each table is indexed as {@link biasTableIndex} says, and holds null where
 * there is no estimate. A table that an earlier release stored may lack the last rows.
 */
export interface Bias {
  readonly values: (number | null)[][];
  /** The standard errors of the values. */
  readonly errors: (number | null)[][];
  /** The biases that are too small to matter, however small the standard error is. */
  readonly floors: number[][];
}

/** Describes the run whose bias is wanted. */
export interface BiasRequest {
  readonly plan: Pick<Plan, 'isConfirmed'>;
  readonly job: Job;
  readonly statistics: Statistics;
  readonly paths: number;
  /** The cost of one path of the ensemble, relative to one path of `job`. */
  readonly pathCost: number;
  /** If the run uses Richardson extrapolation from `job`, its weight. The bias is then the one that it leaves. */
  readonly weight?: number;
  /**
   * For a run with `--error`: the bound that an entry's bias must be shown to meet, and the estimate of it from the
   * pilot run that chose the step.
   */
  readonly promised?: (entry: Entry) => { readonly bound: number; readonly expected?: BiasEstimate } | undefined;
}

/** A path at all three levels takes 1 + 2 + 4 times the steps of the run. */
const STEPS_AT_THREE_LEVELS = 7;
/**
 * The sub-ensemble may grow to this fraction of the ensemble. With seven times the steps, each of which is several
 * times slower than the run's, it then adds about 5% to the cost.
 */
const SUB_ENSEMBLE_FRACTION = 1 / 800;
/** To show that a promised bound holds, the sub-ensemble may grow this many times larger. */
const PROMISE_GROWTH = 20;
/**
 * However small that fraction is, the sub-ensemble may take min(total, perPath × paths of the run) step attempts. That
 * is at most a fraction of a second.
 */
const FREE_ATTEMPTS = { total: 4e6, perPath: 250 };
/**
 * A run with `--error` whose pilot has already bounded the bias of its targeted means needs this estimate only as a
 * check of that, and for the other statistics. It may then take `fraction` of the run's steps, and at least `min`
 * attempts, which take about 20 ms. More is spent only where the pilot's bound is in doubt.
 */
const CHECK_ATTEMPTS = { fraction: 0.02, min: 4e5 };
/** A first batch of more paths than this would fill more than one chunk. */
const MAX_FIRST_BATCH = 4 * GROUP;
/**
 * A bias of more than `errors` standard errors may be real, and is worth `growth` times the usual paths to find out.
 */
const SUSPECTED_BIAS = { errors: 2, growth: 4 };

/** With fewer steps on a path, the bias has not yet begun to fall at its asymptotic order. */
const MIN_COARSE_STEPS = 16;
/** The numbers of doublings of the step that the coarse coupling considers, in order of preference. */
const COARSE_DOUBLINGS = [6, 5, 4, 3, 2];
/**
 * Outputs and breakpoints can keep steps short. A coarse grid may have this many times the steps that doubling implies.
 */
const MAX_EXCESS_STEPS = 1.3;
/**
 * If a larger fraction of the steps is rejected, the tolerance sets the steps, and all levels may take the same ones.
 */
const MAX_REJECTED_FRACTION = 0.25;

const NO_BIAS: BiasEstimate = { value: 0, error: 0 };

const MAIN_COUPLING = 'bias';
const COARSE_COUPLING = 'longer-bias';
const FINER_COUPLING = 'finer-bias';
/**
 * The stored names of the couplings: at the run's step, at a longer step, and against a far finer run. A checkpoint of
 * release 0.2.0 may also hold the last two. Their levels were chosen differently, so their sums are not used.
 */
export const BIAS_COUPLINGS = [MAIN_COUPLING, COARSE_COUPLING, FINER_COUPLING, 'coarse-bias', 'odd-bias'];

/**
 * Returns the position of an entry in a table of biases: the row of its statistic, and the cell (column) of its first
 * channel at its output. A channel is an observable or one of its sensitivities.
 */
export function biasTableIndex(
  { biasRows }: Statistics,
  { channels }: Job,
  { quantity, output }: Omit<Entry, 'index'>,
): [row: number, cell: number] {
  return [
    biasRows.indexOf(quantity.biasRow),
    output * channels + (quantity.biasColumn ?? quantity.influence.channels[0]),
  ];
}

const isBatch = (outcome: object): outcome is Batch => 'first' in outcome;

const isAtLastOutput = ({ times }: Job, { output }: Entry): boolean => output === times.length - 1;

/** Returns whether an entry is a statistic of an observable, as opposed to a sensitivity. */
const isOfObservable = ({ quantity }: Entry): boolean => quantity.statistic !== 'sensitivity';

/** Returns the size below which an entry's bias does not matter. */
const floorOf = ({ job, paths }: BiasRequest, coupled: Differences, entry: Entry): number =>
  negligibleBias(coupled, entry, paths, earlyPeaks(hostServices, job).channels);

/** Returns each entry's comparison in a coupling. `step` is the coupling's first step, in units of the run's step. */
const comparisonsOf = (coupled: Differences, step = 1): Comparison[] =>
  once(coupled, ['comparisons', step], () => coupled.entries.map((entry) => comparisonOf(coupled, entry, step)));

/** Returns the bias at the run's step from each entry's table. All outputs of a quantity share one order. */
function biasesFromTables({ quantities }: Statistics, tables: readonly LevelTable[]): BiasEstimate[] {
  const tablesByQuantity = quantities.map((): LevelTable[] => []);
  tables.forEach((table, index) => tablesByQuantity[index % quantities.length].push(table));
  const orders = tablesByQuantity.map(fitOrder);
  return tables.map((table, index) => biasAt(table, orders[index % quantities.length], 1));
}

/**
 * Returns the bias of each entry at the first level of a coupling. Its error is infinite for a payoff that none of the
 * coupling's paths has hit.
 */
function biasesFrom({ statistics, weight }: BiasRequest, coupled: Differences): BiasEstimate[] {
  return once(coupled, 'biases', () => {
    const comparisons = comparisonsOf(coupled);
    if (weight) return comparisons.map((comparison) => residualBias(comparison, weight));
    const tables = comparisons.map((comparison) => [comparison]);
    return biasesFromTables(statistics, tables);
  });
}

/**
 * Returns the three levels of a coupling, from coarse to fine. The bumps of sensitivities, which are the widths of
 * their finite differences, narrow along with the step.
 */
function threeLevels(job: Job): Job[] {
  const levels = [0, 1, 2].map((halvings) => refine(job, halvings, true));
  // If any step is exact, shorter steps would only add noise to the bias of the bumps, so only the bumps change.
  const onlyBumpsAreBiased = job.spec.bumps.length > 0 && isExact(job);
  return onlyBumpsAreBiased ? levels.map(({ spec: { bumps } }) => varyJob(job, { bumps })) : levels;
}

/**
 * Returns the two allowances of a coupling: a number of paths that grows with the run, and a fixed number of attempts.
 */
function allowanceOf({ job, paths, pathCost }: BiasRequest): { paths: number; attempts: number } {
  return {
    paths: paths * pathCost * SUB_ENSEMBLE_FRACTION,
    attempts: Math.min(FREE_ATTEMPTS.total, FREE_ATTEMPTS.perPath * paths) / relativeStepCost(job.instance.definition),
  };
}

/** Returns the attempts to spend on precision. They are the allowance, or fewer if the estimate is only a check. */
function attemptsForPrecision(request: BiasRequest): number {
  const { plan, job, paths, pathCost, promised } = request;
  const { attempts } = allowanceOf(request);
  if (!promised || !plan.isConfirmed) return attempts;
  const forCheck = Math.max(CHECK_ATTEMPTS.fraction * paths * pathCost * plannedSteps(job), CHECK_ATTEMPTS.min);
  return Math.min(attempts, forCheck);
}

/**
 * The first batch spends a quarter of the allowance. A very small one could miss all rare differences, and seem exact.
 */
function firstBatchSize(request: BiasRequest): number {
  const allowance = allowanceOf(request);
  const attempts = Math.min(allowance.attempts / 4, attemptsForPrecision(request));
  const freePaths = attempts / (STEPS_AT_THREE_LEVELS * plannedSteps(request.job));
  const minPaths = minComparedPaths(request.job, request.paths);
  return Math.max(minPaths, Math.min(freePaths, GROUP, request.paths), Math.min(allowance.paths / 4, MAX_FIRST_BATCH));
}

/**
 * Returns the number of paths to which a coupling should grow, given its differences so far. It is 0 if they suffice.
 */
function wantedPaths(request: BiasRequest, differences: Differences): number {
  const { job, paths, promised } = request;
  const { entries } = differences;
  const biases = biasesFrom(request, differences);

  // A bias is precise enough if its error is small next to the run's standard error or to the bias, or is negligible.
  const isPrecise = (entry: Entry): boolean => {
    if (isAtLastOutput(job, entry) && differences.isPayoffUnseen(entry)) return false;
    const allowedError = Math.max(
      differences.errorWith(entry, paths) / 3,
      floorOf(request, differences, entry),
      Math.abs(differences.difference(entry)) / 5,
    );
    return differences.error(entry, 2) <= allowedError;
  };
  const isSuspected = (entry: Entry): boolean => {
    const { value, error } = biases[entry.index];
    const threshold = SUSPECTED_BIAS.errors * Math.max(error, differences.errorWith(entry, paths));
    return isAtLastOutput(job, entry) && Math.abs(value) > threshold && !isPrecise(entry);
  };
  // A promise is in doubt if the bias may exceed its bound, and more paths could settle that.
  const isPromiseInDoubt = (entry: Entry): boolean => {
    const { bound = Infinity, expected } = promised?.(entry) ?? {};
    const direct = biases[entry.index];
    const best = morePrecise(direct, expected);
    return biasBound(best) > bound && direct.error > bound / 8 && (isAtLastOutput(job, entry) || best.error < Infinity);
  };

  const allowance = allowanceOf(request);
  const pathsFor = (attempts: number): number =>
    Math.max(allowance.paths, (attempts * pathsIn(differences.sums)) / differences.attempts);
  const isImprecise = !entries.every(isPrecise);
  const inFull = entries.some(isSuspected) ? SUSPECTED_BIAS.growth * pathsFor(allowance.attempts) : 0;
  const forPrecision = isImprecise ? Math.max(inFull, pathsFor(attemptsForPrecision(request))) : 0;
  const promiseUnit = isImprecise ? Math.max(inFull, pathsFor(allowance.attempts)) : allowance.paths;
  const forPromise = entries.some(isPromiseInDoubt) ? PROMISE_GROWTH * promiseUnit : 0;
  return Math.min(paths, Math.max(forPrecision, forPromise));
}

/**
 * Returns a coupling's differences once they are precise or more paths would cost too much. Until then, its next batch.
 */
function compareLevels(request: BiasRequest, name: string, sums?: Sums): Differences | Batch {
  const jobs = threeLevels(request.job);
  if (!sums) return coupledBatch(name, jobs, 0, firstBatchSize(request));
  const differences = new Differences(jobs, request.statistics.quantities, sums);
  const done = pathsIn(sums);
  const wanted = wantedPaths(request, differences);
  if (done >= 0.8 * wanted || differences.samples < 2) return differences;
  // A batch at most quadruples the paths, so that the coupling can stop soon after it has become precise.
  return coupledBatch(name, jobs, done, Math.min(3 * done, wanted - done));
}

/** Returns the job with its step and its tolerance doubled `doublings` times. The tolerance stops at `MAX_TOL`. */
function coarsen(job: Job, doublings: number): Job {
  const { step, tol } = job.spec;
  const factor = 2 ** doublings;
  return varyJob(job, { step: step * factor, tol: Math.max(tol, Math.min(tol * factor, MAX_TOL)) });
}

/**
 * Returns how often the step can be doubled for the coarse coupling, or 0 if it cannot. The steps must really become
 * that long, must still be numerous, and must still resolve the model.
 */
function possibleDoublings(job: Job): number {
  const minSteps = Math.max(MIN_COARSE_STEPS, resolvingSteps(hostServices, job));
  const isPossible = (doublings: number): boolean => {
    const coarse = coarsen(job, doublings);
    const { roots } = coarse.grid;
    if (roots < minSteps) return false;
    if (roots * 2 ** doublings >= MAX_EXCESS_STEPS * job.grid.roots) return false;
    if (!job.program.adaptive) return true;
    return measureEffort(hostServices, coarse, job.grid.roots).rejections <= MAX_REJECTED_FRACTION * roots;
  };
  return once(job, 'possible doublings', () => COARSE_DOUBLINGS.find(isPossible) ?? 0);
}

/** Returns whether an entry's bias is not significant, although its uncertainty is large enough to matter. */
function isHiddenByNoise(request: BiasRequest, main: Differences, entry: Entry, bias: BiasEstimate): boolean {
  const { job, paths, promised } = request;
  if (bias.error === Infinity && !isAtLastOutput(job, entry)) return false;
  const isInsignificant = Math.abs(bias.value) < SIGNIFICANT_ERRORS * bias.error;
  if (promised) return isInsignificant && biasBound(bias) > (promised(entry)?.bound ?? Infinity);
  const tolerable = Math.max(main.errorWith(entry, paths), floorOf(request, main, entry));
  return isInsignificant && isOfObservable(entry) && bias.error > tolerable;
}

/**
 * Improves the biases that noise hides, by measuring them at longer steps. There a bias is larger and paths are
 * cheaper. Returns the next batch instead, if the coarse coupling is unfinished.
 */
function refineFromLongerSteps(
  request: BiasRequest,
  main: Differences,
  biases: BiasEstimate[],
  sums?: Sums,
): BiasEstimate[] | Batch {
  const { plan, job, statistics, paths, pathCost, weight } = request;
  const hidden = main.entries.filter((entry) => isHiddenByNoise(request, main, entry, biases[entry.index]));
  if (!hidden.length || weight || job.spec.depth || main.sums.failed) return biases;
  const doublings = possibleDoublings(job);
  if (!doublings) return biases;

  const coarseRequest = { plan, job: coarsen(job, doublings), statistics, paths, pathCost: pathCost * 2 ** doublings };
  const coarse = compareLevels(coarseRequest, COARSE_COUPLING, sums);
  if (isBatch(coarse)) return coarse;
  if (coarse.sums.failed) return biases;
  const atRunStep = comparisonsOf(main);
  const tables = comparisonsOf(coarse, 2 ** doublings).map((comparison, i) => [comparison, atRunStep[i]]);
  const scaledDown = biasesFromTables(statistics, tables);
  const refined = [...biases];
  // Beside a bound that paths reach, two levels draw different moves however short their steps are.
  const canPathsConverge = !job.system.components.some((component) => reachesBound(job.system, component));
  for (const { index } of hidden) {
    const [atLongerStep] = tables[index];
    const mayHaveSaturated =
      !showsBias(atLongerStep) && canPathsConverge && !doPathsConverge(coarse, main, index, 2 ** doublings);
    if (!mayHaveSaturated) refined[index] = morePrecise(biases[index], scaledDown[index]);
  }
  return refined;
}

/**
 * Replaces any bias that a far finer run contradicts by the difference from that run. Returns the next batch instead,
 * if that comparison is unfinished.
 */
function checkAgainstFinerRun(
  request: BiasRequest,
  main: Differences,
  biases: BiasEstimate[],
  sums?: Sums,
): BiasEstimate[] | Batch {
  const { plan, job, statistics, paths, weight } = request;
  if (plan.isConfirmed || weight || isExact(job)) return biases;
  const jobs = finerRunLevels(job, resolvingSteps(hostServices, job));
  if (!sums) return coupledBatch(FINER_COUPLING, jobs, 0, firstPathsToCheck(jobs, paths));
  const coupled = new Differences(jobs, statistics.quantities, sums);
  // A bias that is up to twice its bound is an imprecise estimate, and not a sign that the levels have misled.
  const tolerable = (entry: Entry): number => {
    const bound = biasBound(biases[entry.index]);
    return (bound < Infinity ? 2 * bound : 0) + floorOf(request, main, entry);
  };
  const extraPaths = furtherPathsToCheck(coupled, paths, tolerable);
  if (extraPaths) return coupledBatch(FINER_COUPLING, jobs, pathsIn(sums), extraPaths);

  const corrected = [...biases];
  for (const entry of contradictedEntries(coupled, tolerable)) {
    const table = [comparisonOf(coupled, entry, 1)];
    const { value, error } = biasAt(table, fitOrder([table]), 1);
    // One comparison shows no order, so the finer run may keep as much bias as order 1/2 leaves. A run that promises
    // its error counts that as two standard errors.
    const remaining = request.promised ? Math.abs(value) * 2 ** ((job.spec.depth - jobs[1].spec.depth) / 2) : 0;
    corrected[entry.index] = { value, error: Math.hypot(error, remaining / 2) };
  }
  return corrected;
}

/** Arranges the bias of each entry, and the bias that is negligible there, in the stored tables. */
function toTables(
  { job, statistics }: BiasRequest,
  entries: readonly Entry[],
  biasOf: (entry: Entry) => BiasEstimate,
  negligibleBiasOf: (entry: Entry) => number,
): Bias {
  const table = <T>(fill: T): T[][] => statistics.biasRows.map(() => new Array<T>(cellCount(job)).fill(fill));
  const tables: Bias = { values: table<number | null>(null), errors: table<number | null>(null), floors: table(0) };
  for (const entry of entries) {
    const { value, error } = biasOf(entry);
    if (!Number.isFinite(value + error)) continue;
    const [row, cell] = biasTableIndex(statistics, job, entry);
    tables.values[row][cell] = value;
    tables.errors[row][cell] = error;
    tables.floors[row][cell] = negligibleBiasOf(entry);
  }
  return tables;
}

/** Returns the bias of a run from the sums of its couplings, or the next batch that one of the couplings needs. */
export function estimateBias(request: BiasRequest, couplings: Readonly<Record<string, Sums>>): Bias | Batch {
  const { job, statistics, promised } = request;
  const hasExactSteps = isExact(job);
  // Even with exact steps, a sensitivity has the bias of its bump.
  if (hasExactSteps && !job.spec.bumps.length) {
    const entries = entriesOf(job, statistics.quantities);
    return toTables(
      request,
      entries,
      () => NO_BIAS,
      () => 0,
    );
  }

  const main = compareLevels(request, MAIN_COUPLING, couplings[MAIN_COUPLING]);
  if (isBatch(main)) return main;
  const measured = biasesFrom(request, main).map((bias, i) => {
    const entry = main.entries[i];
    return hasExactSteps && isOfObservable(entry) ? NO_BIAS : morePrecise(bias, promised?.(entry)?.expected);
  });
  const refined = refineFromLongerSteps(request, main, measured, couplings[COARSE_COUPLING]);
  if (isBatch(refined)) return refined;
  const corrected = checkAgainstFinerRun(request, main, refined, couplings[FINER_COUPLING]);
  if (isBatch(corrected)) return corrected;
  return toTables(
    request,
    main.entries,
    (entry) => corrected[entry.index],
    (entry) => floorOf(request, main, entry),
  );
}
