/** Lets a plan that no shard has to repeat use the device for its larger batches. */
import type { Backend } from '../backends/backend.js';
import type { Reservations } from '../backends/platform.js';
import { plannedSteps, varyJob, type Job } from '../compile/job.js';
import { total } from '../util/numbers.js';
import { attemptCost } from './cost.js';
import type { PlanningBackend } from './compare-levels.js';
import type { PlanRequest } from './plan.js';
import { componentsToCompensate, findGpuLimitations } from './precision.js';
import { presample } from './presample.js';

/** In operations: a batch that repays compiling a kernel, and one that repays a visit to the device. */
const WORTH_COMPILING = 2e9;
const WORTH_A_VISIT = 1e8;

export function withGpuOffload(
  cpu: Backend,
  { runOnDevice: accelerate, paths: ensemble }: PlanRequest,
): PlanningBackend {
  const known = new Map<string, { f32: Reservations; compensated: number[] }>();
  const judge = (job: Job): { f32: Reservations; compensated: number[] } => {
    const seen = presample(job, false);
    return { f32: findGpuLimitations(job, seen, ensemble), compensated: componentsToCompensate(job, seen) };
  };
  return {
    ...cpu,
    offload(jobs, paths, work) {
      const { method } = jobs[0].spec;
      const operations = paths * total(jobs.map(plannedSteps)) * attemptCost(jobs[0]);
      if (operations < (known.has(method) ? WORTH_A_VISIT : WORTH_COMPILING)) return undefined;
      const { f32, compensated } = known.get(method) ?? judge(jobs[0]);
      known.set(method, { f32, compensated });
      const inF32 = jobs.map((job) => varyJob(job, { compensated }));
      return f32.obstacle
        ? undefined
        : accelerate?.(f32, (backend) => work(backend, backend.origin.precision === 'f32' ? inF32 : jobs));
    },
  };
}
