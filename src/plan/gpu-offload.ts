/**
 * Lets the planner, which chooses the method and the step from trial paths, run its larger batches of paths on the GPU.
 * The plan then depends on the device, so this is only for runs whose plan no shard (a part of the ensemble that runs
 * on another machine) has to reproduce.
 */
import type { Backend } from '../backends/backend.js';
import { limitationReason, type GpuLimitation } from '../backends/gpu-limitation.js';
import { plannedSteps, varyJob, type Job } from '../compile/job.js';
import { total } from '../util/numbers.js';
import type { PlanningBackend } from '../convergence/compare-levels.js';
import { attemptCost } from './cost.js';
import type { PlanRequest } from './plan.js';
import { componentsToCompensate, findGpuLimitations } from './precision.js';
import { presample } from './presample.js';

/**
 * The operations that a batch must have in order to go to the device. The first batch of a method has to repay
 * compiling a kernel, and later ones only the round trip. The first figure is half a second on one core, and a driver
 * takes at least as long to compile a kernel that it has not seen. The second is a heuristic.
 */
const MIN_OPERATIONS = { first: 1e10, later: 1e8 };

/** The findings about running one method in f32. */
interface F32Assessment {
  /** The reasons not to use the GPU. */
  readonly limitations: readonly GpuLimitation[];
  /** The indices of the components that need compensated (Kahan) summation. */
  readonly compensated: readonly number[];
}

/** Returns the CPU back end, with an `offload` method that sends large batches to the run's device. */
export function withGpuOffload(cpu: Backend, { runOnDevice, paths: ensemblePaths }: PlanRequest): PlanningBackend {
  const assessments = new Map<string, F32Assessment>();
  const assess = (job: Job): F32Assessment => {
    const sample = presample(cpu, job, false);
    return {
      limitations: findGpuLimitations(cpu, job, sample, ensemblePaths),
      compensated: componentsToCompensate(job, sample),
    };
  };
  return {
    ...cpu,
    offload(jobs, paths, work) {
      const { method } = jobs[0].spec;
      const operations = paths * total(jobs.map(plannedSteps)) * attemptCost(jobs[0]);
      if (operations < (assessments.has(method) ? MIN_OPERATIONS.later : MIN_OPERATIONS.first)) return undefined;
      const assessment = assessments.get(method) ?? assess(jobs[0]);
      assessments.set(method, assessment);
      const { limitations, compensated } = assessment;
      const f32Jobs = jobs.map((job) => varyJob(job, { compensated }));
      if (limitationReason(limitations, 'unsupported')) return undefined;
      return runOnDevice?.(limitations, (backend) =>
        work(backend, backend.origin.precision === 'f32' ? f32Jobs : jobs),
      );
    },
  };
}
