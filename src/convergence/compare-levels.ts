/**
 * Runs the same paths, on the same noise, at several resolutions during planning. Each resolution of the time grid is
 * called a level. The differences between the levels show the discretisation bias with far less noise than independent
 * ensembles would.
 */
import type { Backend } from '../backends/backend.js';
import { coupledBatch, runCoupled } from '../backends/batch.js';
import type { Job } from '../compile/job.js';
import { Differences } from '../statistics/differences.js';
import type { Statistics } from '../statistics/registry.js';
import { addSums, emptySums, pathsIn, type Sums } from '../statistics/sums.js';

/** Runs one batch of the given jobs on a back end, and returns its sums. */
type BatchRunner = (backend: Backend, jobs: readonly Job[]) => Promise<Sums>;

/** The back end on which planning runs its paths. It is the CPU, which may be able to pass large batches to a GPU. */
export interface PlanningBackend extends Backend {
  /** Calls `run` with a faster back end if a batch of `paths` paths repays that. Otherwise it returns nothing. */
  offload?(jobs: readonly Job[], paths: number, run: BatchRunner): Promise<Sums> | undefined;
}

interface ComparisonOptions {
  /** The sums of the paths that have been compared so far. The new paths are added to this object. */
  readonly sums?: Sums;
  /** The index of the comparison's very first path. */
  readonly first?: number;
  readonly signal?: AbortSignal;
}

/**
 * Runs at least `extraPaths` further paths at each of `jobs`, which go from coarse to fine. Returns the differences
 * between the levels over those paths and all earlier ones.
 */
export async function extendComparison(
  planner: PlanningBackend,
  jobs: readonly Job[],
  statistics: Statistics,
  extraPaths: number,
  { sums = emptySums(), first = 0, signal }: ComparisonOptions,
): Promise<Differences> {
  const batch = coupledBatch('pilot', jobs, first + pathsIn(sums), extraPaths);
  const run: BatchRunner = async (backend, [job]) => {
    const batchSums = emptySums();
    const addChunk = (_: unknown, chunkSums: Sums): void => {
      addSums(batchSums, chunkSums);
    };
    await runCoupled(backend, { job, statistics }, batch, sums.anchors, addChunk, signal);
    return batchSums;
  };
  addSums(sums, await (planner.offload?.(jobs, batch.count, run) ?? run(planner, jobs)));
  return new Differences(jobs, statistics.quantities, sums);
}
