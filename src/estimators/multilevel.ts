/**
 * The parts of multilevel Monte Carlo (Giles, 2008): the corrections, their cost, and their sum.
 *
 * Level 0 is the ensemble itself, and level l halves its step l times, on the same Brownian path. With P_l a quantity
 * at level l, the estimate at the finest level is E[P_0] + sum over l of E[P_l - P_(l-1)]. Each of those corrections is
 * estimated from separate paths that are run at both of its levels. Richardson extrapolation is the case of one
 * correction with a weight above 1.
 */
import { coupledBatch, type Batch } from '../backends/batch.js';
import { plannedSteps, refine, type Job } from '../compile/job.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';
import { outputCost, attemptCost, TREE_STEP_COST } from '../plan/cost.js';
import type { Ensemble } from '../plan/plan.js';
import { Differences } from '../statistics/differences.js';
import type { Estimate, Estimates } from '../statistics/statistic.js';
import { emptySums, pathsIn } from '../statistics/sums.js';
import { total, upTo } from '../util/numbers.js';
import type { Ledger } from './ledger.js';

/** With this many paths, a correction's variance, which decides how paths are allocated, is known to about a tenth. */
export const MIN_CORRECTION_PATHS = 1024;

// The following costs are rough counts of operations, in the same unit as `attemptCost`.
/** The cost of starting a path. */
const START_COST = 300;
/** The cost of generating, scrambling and storing one coordinate of a path's Sobol point. */
const SOBOL_COORDINATE_COST = 300;
/**
 * With Sobol points, a path carries each noise's remaining increment up to the next time at which a Sobol coordinate
 * fixes that noise. This is the cost of fetching and storing it, for one noise in one step of the coarsest grid.
 */
const BRIDGE_UPDATE_COST = 60;

/** Estimates the operations that one path of `job` takes. `stepFactor` scales the cost of its steps and outputs. */
export function pathCost(job: Job, stepFactor = 1): number {
  const start = START_COST + SOBOL_COORDINATE_COST * (job.bridge?.coordinates.length ?? 0);
  const bridge = BRIDGE_UPDATE_COST * (job.bridge?.noises ?? 0) * job.grid.roots;
  return start + bridge + stepFactor * (plannedSteps(job) * attemptCost(job) + job.times.length * outputCost(job));
}

/**
 * Estimates the operations that one path takes at all the levels in `jobs`. Such paths must refine their noise within a
 * step, which costs about `TREE_STEP_COST` times as much.
 */
export const correctionCost = (jobs: readonly Job[]): number => total(jobs.map((job) => pathCost(job, TREE_STEP_COST)));

/** Returns the name of a correction's sums in the ledger, which holds the state of a run. */
const couplingName = (level: number): string => `level-${level}`;

/** Returns the two jobs, coarse and then fine, whose difference is the correction of `level`. */
export const levelJobs = (base: Job, level: number): Job[] => [refine(base, level - 1), refine(base, level)];

/** Returns the corrections of levels 1, 2 and so on, from the paths that have been run so far. */
export function correctionsOf({ job, plan, statistics }: Ensemble, { couplings }: Ledger): Differences[] {
  const levels = upTo(plan.levels ?? 0).map((i) => i + 1);
  return levels.map(
    (level) =>
      new Differences(levelJobs(job, level), statistics.quantities, couplings[couplingName(level)] ?? emptySums()),
  );
}

/**
 * Returns the batches that bring each correction up to its number of paths in `targetPaths`. Each level takes its paths
 * from its own range of `SEQUENCE_PATHS` indices, so the levels are independent.
 */
export const correctionBatches = (corrections: readonly Differences[], targetPaths: readonly number[]): Batch[] =>
  corrections.flatMap(({ jobs, sums }, i) => {
    const level = i + 1;
    const done = pathsIn(sums);
    const needsPaths = targetPaths[i] > done;
    return needsPaths
      ? coupledBatch(couplingName(level), jobs, level * SEQUENCE_PATHS + done, targetPaths[i] - done)
      : [];
  });

/** Adds each correction, times `weight`, to the estimates of level 0 in place. Their errors add in quadrature. */
export function addCorrections(estimates: Estimates, corrections: readonly Differences[], weight = 1): void {
  for (const correction of corrections.filter(({ samples }) => samples > 1)) {
    for (const entry of correction.entries.filter(({ quantity }) => estimates.has(quantity))) {
      const { value, error } = estimates.get(entry.quantity) as Estimate;
      // A difference is coarse minus fine, so it is subtracted.
      value[entry.output] -= weight * correction.difference(entry);
      error[entry.output] = Math.hypot(error[entry.output], weight * correction.error(entry));
    }
  }
  // The noise in the corrections can make a small variance negative.
  for (const [{ statistic }, estimate] of estimates)
    if (statistic === 'variance') estimate.value = estimate.value.map((variance) => Math.max(variance, 0));
}
