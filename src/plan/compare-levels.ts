import type { Backend } from '../backends/backend.js';
import { coupledBatch, runCoupled } from '../backends/batch.js';
import type { Job } from '../compile/job.js';
import { Differences } from '../statistics/differences.js';
import type { Statistics } from '../statistics/registry.js';
import { addSums, emptySums, pathsIn, type Sums } from '../statistics/sums.js';

type Work = (backend: Backend, jobs: readonly Job[]) => Promise<Sums>;

/** Where a plan's paths run. It is the CPU, which may know of a better place for many of them. */
export interface PlanningBackend extends Backend {
  offload?(jobs: readonly Job[], paths: number, work: Work): Promise<Sums> | undefined;
}

/** Runs at least `more` further paths at each of `jobs`, and gives the differences of those and all earlier ones. */
export async function extendComparison(
  bench: PlanningBackend,
  jobs: readonly Job[],
  statistics: Statistics,
  more: number,
  { sums = emptySums(), first = 0, signal }: { sums?: Sums; first?: number; signal?: AbortSignal },
): Promise<Differences> {
  const batch = coupledBatch('pilot', jobs, first + pathsIn(sums), more);
  const work: Work = async (backend, [job]) => {
    const own = emptySums();
    await runCoupled(backend, { job, statistics }, batch, sums.anchors, (_, part) => void addSums(own, part), signal);
    return own;
  };
  addSums(sums, await (bench.offload?.(jobs, batch.count, work) ?? work(bench, jobs)));
  return new Differences(jobs, statistics.quantities, sums);
}
