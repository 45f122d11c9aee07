/** Gathers the reasons not to use the GPU at the moment when a run chooses its back end. */
import { gpuLimitationsOf, type GpuLimitation } from '../backends/gpu-limitation.js';
import { compileCostLimitation } from '../backends/webgpu/compile-cost.js';
import type { Ensemble } from '../plan/plan.js';
import { isShortRun } from '../plan/short-run.js';

/**
 * Returns the reasons that the plan stores, and one more if the CPU would finish the paths sooner than a GPU kernel
 * could be compiled. That reason depends on the number of paths, which rises when a checkpoint is resumed with a larger
 * `--paths`. So it is worked out each time, and is not stored in the plan. `sets` is the number of parameter sets
 * that share the kernel.
 */
export function gpuLimitationsForRun({ plan, job }: Ensemble, sets = 1): GpuLimitation[] {
  const compileCost = compileCostLimitation(job, plan.paths * sets);
  return compileCost ? [...gpuLimitationsOf(plan), compileCost] : gpuLimitationsOf(plan);
}

/** Returns whether the CPU is expected to finish a run before a GPU would be ready. */
export const isPlannedShort = ({ plan, job }: Ensemble): boolean =>
  !plan.levels && isShortRun(job, plan.options, plan.forecast ?? plan.paths);
