/** Cheaper ways to the bias of a fine step: more levels, or Richardson's extrapolation. Each is priced by a trial. */
import type { HostServices } from '../backends/backend.js';
import { plannedSteps, refine, varyJob, type Job } from '../compile/job.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';
import { attemptCost } from '../plan/cost.js';
import { extendComparison, type PlanningBackend } from '../plan/compare-levels.js';
import type { BiasEstimate } from '../plan/bias-extrapolation.js';
import type { BiasTarget } from '../plan/pilot.js';
import { timeSpan } from '../plan/scales.js';
import { MAX_TOL, toleranceForStep } from '../plan/tolerance.js';
import { withPlanningOutputs } from '../plan/variance-trial.js';
import type { Entry } from '../statistics/difference-terms.js';
import { SIGNIFICANT_ERRORS, type Differences } from '../statistics/differences.js';
import { emptySums, pathsIn } from '../statistics/sums.js';
import { clamp, largest, upTo } from '../util/numbers.js';
import { biasBound, residualBias } from '../verify/bias.js';
import { correctionCost, levelJobs, pathCost, MIN_CORRECTION_PATHS } from './multilevel.js';

/** The finest level then has 4,096 times the steps of the coarsest, which has at least the fewest. */
const MOST_LEVELS = 12;
const FEWEST_STEPS = 2;
/** With fewer steps, a bias has not begun to fall at its order. */
const FEWEST_EXTRAPOLATED = 8;
/** The orders of a bias that can be taken off, and how far the measured one may be from them. */
const ORDERS = [0.5, 1, 2];
const ORDER_SLACK = 0.25;
/** The trials for an extrapolation may cost this share of the best run so far. */
const TRIAL_SHARE = 0.1;
/** Trial paths are not those of any level. */
const FIRST = (MOST_LEVELS + 1) * SEQUENCE_PATHS;

export interface LevelHierarchy {
  readonly base: Job;
  readonly levels: number;
  readonly weight?: number;
  readonly biases?: readonly BiasEstimate[];
  /** In operations. */
  readonly cost: number;
}

/** One level at the step that the pilot found, with what it takes to price others. */
export interface HierarchyProblem {
  readonly bench: PlanningBackend;
  readonly finest: Job;
  readonly target: BiasTarget;
  /** The standard error that an entry may have; endless where nothing is promised. */
  allowedError(differences: Differences, entry: Entry): number;
  readonly signal?: AbortSignal;
}

/** The job whose step is 2^levels times as long, with the tolerance that halves to about the finest one's. */
function coarsened(host: HostServices, finest: Job, levels: number): Job {
  const job = varyJob(finest, { step: finest.spec.step * 2 ** levels });
  return varyJob(job, {
    tol: Math.max(toleranceForStep(host, job).tol, Math.min(finest.spec.tol * 2 ** levels, MAX_TOL)),
  });
}

/** How often the step can be doubled. Outputs and breakpoints limit how coarse a grid can be. */
function roomBelow(finest: Job, fewest: number): number {
  const isBlocked = (levels: number): boolean => {
    const job = varyJob(finest, { step: finest.spec.step * 2 ** levels });
    return job.grid.roots * 2 ** levels > 1.6 * finest.grid.roots || timeSpan(job) < fewest * job.spec.step;
  };
  return upTo(MOST_LEVELS).find((levels) => isBlocked(levels + 1)) ?? MOST_LEVELS;
}

/** The paths that a difference would need if it had all the error to itself. */
const pathsAlone = ({ allowedError: allowed }: HierarchyProblem, trial: Differences, lower = 0): number =>
  largest(trial.entries.map((entry) => (trial.error(entry, lower, 1 - lower) / allowed(trial, entry)) ** 2 || 0)) *
  pathsIn(trial.sums);

const openingPaths = (job: Job): number => clamp(1e5 / plannedSteps(job), 64, 2048);

/** The cheapest ladder with at least one level above its base. Its cost is the square of the sum of its levels' efforts. */
export async function findMultilevelHierarchy(
  problem: HierarchyProblem,
  costToBeat: number,
): Promise<LevelHierarchy | undefined> {
  const { bench, finest, target: aim, signal } = problem;
  let best: LevelHierarchy | undefined;
  let [corrections, least] = [0, 0];
  for (const levels of upTo(roomBelow(finest, FEWEST_STEPS)).map((i) => i + 1)) {
    const base = coarsened(bench, finest, levels);
    const trial = await extendComparison(
      bench,
      levelJobs(withPlanningOutputs(base, aim.focus), 1),
      aim.statistics,
      openingPaths(base),
      {
        first: FIRST,
        signal,
      },
    );
    const isBlind = (entry: Entry): boolean =>
      trial.isPayoffUnseen(entry) && entry.output === trial.jobs[0].times.length - 1;
    if (trial.sums.failed || trial.entries.some(isBlind)) break;
    const each = correctionCost(levelJobs(base, 1));
    corrections += Math.sqrt(pathsAlone(problem, trial) * each);
    least += MIN_CORRECTION_PATHS * each;
    const cost = (corrections + Math.sqrt(aim.paths * pathCost(base))) ** 2 + least;
    if (cost < (best?.cost ?? Infinity)) best = { base, levels, cost };
    if (corrections ** 2 + least > Math.min(best?.cost ?? Infinity, costToBeat)) break;
  }
  return best;
}

/** The factor that takes off the leading term of the bias that matters most, if that falls at a clear order. */
function weightIn({ target: aim }: HierarchyProblem, trial: Differences): number | undefined {
  const excess = (entry: Entry): number => Math.abs(trial.difference(entry)) / aim.target(trial, entry) || 0;
  const worst = trial.entries.reduce((a, b) => (excess(b) > excess(a) ? b : a));
  const second = trial.difference(worst, 1);
  if (!(Math.abs(second) > SIGNIFICANT_ERRORS * trial.error(worst, 1, 0))) return undefined;
  const order = ORDERS.find((own) => Math.abs(Math.log2(trial.difference(worst) / second) - own) <= ORDER_SLACK);
  return order && 1 / (1 - 2 ** -order);
}

/** From a trial at `rung`, the extrapolation that meets the aim: there, or so many halvings further. */
function extrapolationFrom(
  problem: HierarchyProblem,
  rung: Job,
  trial: Differences,
): (LevelHierarchy & { isSharp: boolean }) | undefined {
  const { target: aim } = problem;
  const weight = weightIn(problem, trial);
  if (!weight) return undefined;
  const residuals = trial.entries.map((entry) => residualBias(trial, entry, weight));
  const excesses = trial.entries.map((entry) => biasBound(residuals[entry.index]) / aim.target(trial, entry) || 0);
  // What is left falls by a whole order more; half of one is counted on.
  const fall = (1 - 1 / weight) / Math.SQRT2;
  const worst = largest(excesses);
  const halvings = Math.max(Math.ceil(Math.log(worst) / -Math.log(fall)), 0);
  const base = varyJob(rung, {
    step: rung.spec.step / 2 ** halvings,
    tol: Math.max(rung.spec.tol / 2 ** halvings, problem.finest.spec.tol),
  });
  const [upper, lower] = [0, 1].map((level) => pathsAlone(problem, trial, level));
  const paths = upper * Math.min(lower / upper || 1, 1) ** halvings;
  const each = correctionCost(levelJobs(base, 1));
  const { value, error } = residuals[excesses.indexOf(worst)];
  return {
    ...{ base, levels: 1, weight, isSharp: !halvings || Math.abs(value) > SIGNIFICANT_ERRORS * error },
    biases: residuals.map((own) => ({
      value: own.value * fall ** halvings,
      error: Math.hypot(own.error, halvings && own.value / 2) * fall ** halvings,
    })),
    cost: (Math.sqrt(aim.paths * pathCost(base)) + weight * Math.sqrt(paths * each)) ** 2 + MIN_CORRECTION_PATHS * each,
  };
}

/** Goes up from the coarsest steps, where paths are cheap and the bias is clear, until its order shows. */
export async function findRichardsonHierarchy(
  problem: HierarchyProblem,
  costToBeat: number,
): Promise<LevelHierarchy | undefined> {
  const { bench, finest, target: aim, signal } = problem;
  let spare = Math.max(TRIAL_SHARE * Math.min(costToBeat, aim.paths * pathCost(finest)), 2e6 * attemptCost(finest));
  for (let below = roomBelow(finest, FEWEST_EXTRAPOLATED); below > 0 && spare > 0; below--) {
    const rung = coarsened(bench, finest, below);
    const [jobs, sums] = [[0, 1, 2].map((times) => refine(withPlanningOutputs(rung, aim.focus), times)), emptySums()];
    const each = correctionCost(jobs);
    for (let more = openingPaths(rung) / 2; ; more = 3 * pathsIn(sums)) {
      const trial = await extendComparison(bench, jobs, aim.statistics, more, { sums, first: FIRST, signal });
      if (sums.failed) break;
      spare -= more * each;
      const found = extrapolationFrom(problem, rung, trial);
      const isLast = 3 * pathsIn(sums) * each > spare / 2;
      if (found && (found.isSharp || isLast)) return found.base.spec.step > finest.spec.step ? found : undefined;
      if (isLast) break;
    }
  }
  return undefined;
}
