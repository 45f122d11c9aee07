/**
 * Searches for a cheaper way to meet an error target than running every path at the step that the pilot (a short trial
 * run) found. There are two candidates: multilevel Monte Carlo, and Richardson extrapolation. Both run most paths at a
 * coarser step and correct the result with finer levels (see `multilevel.ts`). Small trials estimate what each would
 * cost.
 *
 * If level l needs n_l paths when it has the whole allowed error to itself, and one of its paths costs c_l, the optimal
 * allocation of paths costs (sum over l of sqrt(n_l c_l))^2 in total (Giles, 2008).
 *
 * A level is one resolution of the time grid. An entry is one quantity, such as a mean, at one output time.
 */
import type { HostServices } from '../backends/backend.js';
import { plannedSteps, refine, varyJob, type Job } from '../compile/job.js';
import { extendComparison, type PlanningBackend } from '../convergence/compare-levels.js';
import { biasBound, type BiasEstimate } from '../convergence/fit.js';
import { comparisonOf } from '../convergence/level-table.js';
import { residualBias, richardsonWeight } from '../convergence/richardson.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';
import { attemptCost } from '../plan/cost.js';
import type { BiasTarget } from '../plan/bias-target.js';
import { resolvingSteps } from '../plan/resolving-step.js';
import { timeSpan } from '../plan/scales.js';
import { MAX_TOL, toleranceForStep } from '../plan/tolerance.js';
import { withPlanningOutputs } from '../plan/variance-trial.js';
import type { Entry } from '../statistics/influence-values.js';
import { SIGNIFICANT_ERRORS, type Differences } from '../statistics/differences.js';
import { emptySums, pathsIn } from '../statistics/sums.js';
import { clamp, largest, upTo } from '../util/numbers.js';
import { correctionCost, levelJobs, pathCost, MIN_CORRECTION_PATHS } from './multilevel.js';

/** The limit on the number of corrections. The finest level then has 4,096 times the steps of the coarsest. */
const MAX_LEVELS = 12;
/** The coarsest level of a multilevel run has at least this many steps. */
const MIN_MULTILEVEL_STEPS = 2;
/**
 * Richardson extrapolation starts from at least this many steps. With fewer, the bias does not yet fall at its order.
 */
const MIN_RICHARDSON_STEPS = 8;
/**
 * Outputs and breakpoints keep some intervals short. A step is not doubled further if halving every interval back down
 * would give more than this multiple of the finest grid's steps. The factor is a heuristic.
 */
const MAX_EXCESS_STEPS = 1.6;
/**
 * The trials for Richardson extrapolation may cost this fraction of the cheapest run found so far, or this many step
 * attempts if that is more. Both are heuristics.
 */
const RICHARDSON_BUDGET = { fraction: 0.1, minAttempts: 2e6 };
/**
 * The first trial at a resolution takes about this many steps, within the limits on its paths. These are heuristics.
 */
const FIRST_TRIAL = { steps: 1e5, minPaths: 64, maxPaths: 2048 };
/** Trials use a sequence of path indices that no level uses. */
const FIRST_TRIAL_PATH = (MAX_LEVELS + 1) * SEQUENCE_PATHS;

/** A set of levels that meets the error target, with its estimated cost. */
export interface LevelHierarchy {
  /** The coarsest level, which runs most of the paths. */
  readonly base: Job;
  /** The number of corrections, each of which halves the step once more. */
  readonly levels: number;
  /** For Richardson extrapolation, the factor on its one correction. */
  readonly weight?: number;
  /** For Richardson extrapolation, the bias that it is expected to leave in each entry. */
  readonly biases?: readonly BiasEstimate[];
  /** The estimated number of operations of the whole run. */
  readonly cost: number;
}

/** The single-level run that the pilot found, with everything that is needed to estimate the cost of alternatives. */
export interface HierarchyProblem {
  /** Runs the trials. */
  readonly backend: PlanningBackend;
  /** The job at the pilot's resolution, whose bias meets the target. */
  readonly finest: Job;
  readonly biasTarget: BiasTarget;
  /** Returns the standard error that an entry may have. It is infinite where the error target does not apply. */
  allowedError(differences: Differences, entry: Entry): number;
  readonly signal?: AbortSignal;
}

/**
 * Returns `finest` with its step doubled `doublings` times. The tolerance grows by the same factor, so that refining
 * leads back to about the finest one, but it is at least as large as ordinary steps of the new length need.
 */
function coarsen(host: HostServices, finest: Job, doublings: number): Job {
  const job = varyJob(finest, { step: finest.spec.step * 2 ** doublings });
  const scaledTol = Math.min(finest.spec.tol * 2 ** doublings, MAX_TOL);
  return varyJob(job, { tol: Math.max(toleranceForStep(host, job).tol, scaledTol) });
}

/**
 * Returns how many times the step of `finest` can usefully be doubled, while a path keeps at least `minSteps` steps.
 */
function maxDoublings(finest: Job, minSteps: number): number {
  const isTooCoarse = (doublings: number): boolean => {
    const job = varyJob(finest, { step: finest.spec.step * 2 ** doublings });
    const wastesSteps = job.grid.roots * 2 ** doublings > MAX_EXCESS_STEPS * finest.grid.roots;
    return wastesSteps || timeSpan(job) < minSteps * job.spec.step;
  };
  return upTo(MAX_LEVELS).find((doublings) => isTooCoarse(doublings + 1)) ?? MAX_LEVELS;
}

/**
 * Returns the number of paths that a correction would need if it had the whole allowed error to itself. `level` is 0
 * for the trial's first difference, and 1 for its second.
 */
function pathsForWholeError({ allowedError }: HierarchyProblem, trial: Differences, level: 0 | 1 = 0): number {
  // `error` takes the weight of the second difference and then that of the first. A ratio of NaN counts as 0.
  const varianceRatios = trial.entries.map(
    (entry) => (trial.error(entry, level, 1 - level) / allowedError(trial, entry)) ** 2 || 0,
  );
  return largest(varianceRatios) * pathsIn(trial.sums);
}

const firstTrialPaths = (job: Job): number =>
  clamp(FIRST_TRIAL.steps / plannedSteps(job), FIRST_TRIAL.minPaths, FIRST_TRIAL.maxPaths);

/**
 * Returns the cheapest multilevel hierarchy that ends at the pilot's step and has at least one correction, if there is
 * one. It adds ever coarser levels, until their corrections alone cost more than `costToBeat` or the best so far.
 */
export async function findMultilevelHierarchy(
  problem: HierarchyProblem,
  costToBeat: number,
): Promise<LevelHierarchy | undefined> {
  const { backend, finest, biasTarget, signal } = problem;
  const maxLevels = maxDoublings(finest, MIN_MULTILEVEL_STEPS);
  let best: LevelHierarchy | undefined;
  // These are the sum of sqrt(n_l c_l) over the corrections so far, and the cost of their minimum numbers of paths.
  let correctionEffort = 0;
  let minimumCost = 0;
  for (let levels = 1; levels <= maxLevels; levels++) {
    const base = coarsen(backend, finest, levels);
    const trialJobs = levelJobs(withPlanningOutputs(base, biasTarget.focus), 1);
    const trial = await extendComparison(backend, trialJobs, biasTarget.statistics, firstTrialPaths(base), {
      first: FIRST_TRIAL_PATH,
      signal,
    });
    // A trial says nothing about a correction's variance if its paths all missed a payoff.
    const lastOutput = trial.jobs[0].times.length - 1;
    const isUninformative = (entry: Entry): boolean => entry.output === lastOutput && trial.isPayoffUnseen(entry);
    if (trial.sums.failed || trial.entries.some(isUninformative)) break;

    const costPerPath = correctionCost(levelJobs(base, 1));
    correctionEffort += Math.sqrt(pathsForWholeError(problem, trial) * costPerPath);
    minimumCost += MIN_CORRECTION_PATHS * costPerPath;
    const cost = (correctionEffort + Math.sqrt(biasTarget.paths * pathCost(base))) ** 2 + minimumCost;
    if (cost < (best?.cost ?? Infinity)) best = { base, levels, cost };
    if (correctionEffort ** 2 + minimumCost > Math.min(best?.cost ?? Infinity, costToBeat)) break;
  }
  return best;
}

/** Returns the entry whose first difference is largest relative to its bias target. */
function mostBiasedEntry({ biasTarget }: HierarchyProblem, trial: Differences): Entry {
  const relativeBias = (entry: Entry): number =>
    Math.abs(trial.difference(entry)) / biasTarget.target(trial, entry) || 0;
  return trial.entries.reduce((a, b) => (relativeBias(b) > relativeBias(a) ? b : a));
}

interface RichardsonCandidate extends LevelHierarchy {
  /**
   * False if the step was shortened because of a residual bias that may be noise, so that more trial paths may help.
   */
  readonly isConclusive: boolean;
}

/**
 * Given a trial of three levels that starts at `trialJob`, returns the Richardson extrapolation that meets the bias
 * target. Its base is `trialJob`, with the step halved as often as the residual bias requires.
 */
function richardsonCandidate(
  problem: HierarchyProblem,
  trialJob: Job,
  trial: Differences,
): RichardsonCandidate | undefined {
  const { biasTarget, finest } = problem;
  const comparisons = trial.entries.map((entry) => comparisonOf(trial, entry, trialJob.spec.step));
  const weight = richardsonWeight(comparisons[mostBiasedEntry(problem, trial).index]);
  if (!weight) return undefined;

  const residuals = comparisons.map((comparison) => residualBias(comparison, weight));
  const relativeResiduals = trial.entries.map(
    (entry) => biasBound(residuals[entry.index]) / biasTarget.target(trial, entry) || 0,
  );
  // The residual bias should be of order p + 1. To be safe, each halving is assumed to scale it by 2^-(p + 1/2).
  const decay = (1 - 1 / weight) / Math.SQRT2;
  const worstRelative = largest(relativeResiduals);
  // A payoff that no path of the trial has hit has an unknown bias.
  if (worstRelative === Infinity) return undefined;
  const halvings = Math.max(Math.ceil(Math.log(worstRelative) / -Math.log(decay)), 0);
  const base = varyJob(trialJob, {
    step: trialJob.spec.step / 2 ** halvings,
    tol: Math.max(trialJob.spec.tol / 2 ** halvings, finest.spec.tol),
  });

  // The correction's variance is assumed to fall with each halving as it does between the trial's two differences.
  const coarsePaths = pathsForWholeError(problem, trial, 0);
  const finePaths = pathsForWholeError(problem, trial, 1);
  const correctionPaths = coarsePaths * Math.min(finePaths / coarsePaths || 1, 1) ** halvings;
  const costPerPath = correctionCost(levelJobs(base, 1));
  const effort = Math.sqrt(biasTarget.paths * pathCost(base)) + weight * Math.sqrt(correctionPaths * costPerPath);
  const worst = residuals[relativeResiduals.indexOf(worstRelative)];
  return {
    base,
    levels: 1,
    weight,
    isConclusive: !halvings || Math.abs(worst.value) > SIGNIFICANT_ERRORS * worst.error,
    // A residual that is extrapolated to a shorter step is taken to be uncertain by half of its value.
    biases: residuals.map(({ value, error }) => ({
      value: value * decay ** halvings,
      error: Math.hypot(error, halvings ? value / 2 : 0) * decay ** halvings,
    })),
    cost: effort ** 2 + MIN_CORRECTION_PATHS * costPerPath,
  };
}

/**
 * Returns a Richardson extrapolation that meets the bias target from a longer step than the pilot's, if it finds one.
 * It starts at the coarsest step, where paths are cheap and the bias is large, and refines until the order is clear.
 */
export async function findRichardsonHierarchy(
  problem: HierarchyProblem,
  costToBeat: number,
): Promise<LevelHierarchy | undefined> {
  const { backend, finest, biasTarget, signal } = problem;
  const minSteps = Math.max(MIN_RICHARDSON_STEPS, resolvingSteps(backend, finest));
  const cheapestRun = Math.min(costToBeat, biasTarget.paths * pathCost(finest));
  let budget = Math.max(RICHARDSON_BUDGET.fraction * cheapestRun, RICHARDSON_BUDGET.minAttempts * attemptCost(finest));
  for (let doublings = maxDoublings(finest, minSteps); doublings > 0 && budget > 0; doublings--) {
    const trialJob = coarsen(backend, finest, doublings);
    const jobs = [0, 1, 2].map((halvings) => refine(withPlanningOutputs(trialJob, biasTarget.focus), halvings));
    const costPerPath = correctionCost(jobs);
    const sums = emptySums();
    let addedPaths = firstTrialPaths(trialJob) / 2;
    let canAffordMore = true;
    while (canAffordMore) {
      const trial = await extendComparison(backend, jobs, biasTarget.statistics, addedPaths, {
        sums,
        first: FIRST_TRIAL_PATH,
        signal,
      });
      if (sums.failed) break;
      budget -= addedPaths * costPerPath;
      // The next trial would quadruple the paths, which halves the errors. It may use half of the remaining budget.
      addedPaths = 3 * pathsIn(sums);
      canAffordMore = addedPaths * costPerPath <= budget / 2;
      const candidate = richardsonCandidate(problem, trialJob, trial);
      if (candidate && (candidate.isConclusive || !canAffordMore))
        return candidate.base.spec.step > finest.spec.step ? candidate : undefined;
    }
  }
  return undefined;
}
