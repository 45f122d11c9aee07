/** Multilevel Monte Carlo (Giles, 2008) over the Brownian tree: the corrections, what they cost and add up to. */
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

/** The variance of a correction, which shares out the paths, is then known to a tenth or so. */
export const MIN_CORRECTION_PATHS = 1024;
/** In operations: to start a path, and to find, scramble and store one coordinate of its Sobol point. */
const START_COST = 300;
const COORDINATE_COST = 300;
/** To fetch and store what is left of one noise's increment on the bridge. */
const PASSAGE_COST = 60;

export function pathCost(job: Job, perStep = 1): number {
  const start = START_COST + COORDINATE_COST * (job.bridge?.coordinates.length ?? 0);
  const passages = PASSAGE_COST * (job.bridge?.noises ?? 0) * job.grid.roots;
  return start + passages + perStep * (plannedSteps(job) * attemptCost(job) + job.times.length * outputCost(job));
}

export const correctionCost = (jobs: readonly Job[]): number => total(jobs.map((job) => pathCost(job, TREE_STEP_COST)));

const levelName = (level: number): string => `level-${level}`;
export const levelJobs = (base: Job, level: number): Job[] => [refine(base, level - 1), refine(base, level)];

/** The correction of each level above the ensemble's, as far as it has been run. */
export const correctionsOf = ({ job, plan, statistics }: Ensemble, { couplings }: Ledger): Differences[] =>
  upTo(plan.levels ?? 0).map(
    (i) => new Differences(levelJobs(job, i + 1), statistics.quantities, couplings[levelName(i + 1)] ?? emptySums()),
  );

/** What brings each correction up to its `wanted` paths. Each has a sequence of its own, so levels are independent. */
export const correctionBatches = (corrections: readonly Differences[], wanted: readonly number[]): Batch[] =>
  corrections.flatMap(({ jobs, sums }, i) => {
    const done = pathsIn(sums);
    return wanted[i] > done
      ? coupledBatch(levelName(i + 1), jobs, (i + 1) * SEQUENCE_PATHS + done, wanted[i] - done)
      : [];
  });

/** Adds each level's correction, times `weight`, to the base level's estimates, whatever their statistic. */
export function addCorrections(estimates: Estimates, corrections: readonly Differences[], weight = 1): void {
  for (const correction of corrections.filter(({ samples }) => samples > 1)) {
    for (const entry of correction.entries) {
      const { value, error } = estimates.get(entry.quantity) as Estimate;
      value[entry.output] -= weight * correction.difference(entry);
      error[entry.output] = Math.hypot(error[entry.output], weight * correction.error(entry));
    }
  }
  for (const [{ statistic }, own] of estimates)
    if (statistic === 'variance') own.value = own.value.map((x) => Math.max(x, 0));
}
