/** Gathers the reasons not to use the GPU at the moment when a run chooses its back end. */
import { gpuLimitationsOf, type GpuLimitation } from '../backends/gpu-limitation.js';
import { compileCostLimitation } from '../backends/webgpu/compile-cost.js';
import type { Ensemble } from '../plan/plan.js';

/**
 * Returns the limitations that the plan stores, and one more if the ensemble is too small to repay compiling a kernel.
 * That one is not part of the plan, because an ensemble can grow.
 */
export function gpuLimitationsForRun({ plan, job }: Ensemble): GpuLimitation[] {
  const compileCost = compileCostLimitation(job, plan.paths);
  return compileCost ? [...gpuLimitationsOf(plan), compileCost] : gpuLimitationsOf(plan);
}
