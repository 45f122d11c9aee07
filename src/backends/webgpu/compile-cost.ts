/** Decides whether an ensemble is so small that the CPU would finish it before a GPU kernel had been compiled. */
import type { Job } from '../../compile/job.js';
import { pathWork } from '../cpu-work.js';
import type { GpuLimitation } from '../gpu-limitation.js';
import { generateWgsl } from './generate-wgsl.js';

/**
 * The software driver llvmpipe compiles one operation of a kernel in about 2 ms. For a kernel of up to this many
 * operations, there is little time to save.
 */
const MAX_QUICK_OPERATIONS = 1000;
/**
 * The CPU work that is taken to equal the compilation of one operation. One core runs 1.5e7 operations in llvmpipe's
 * 2 ms. This is a quarter of that, to allow for faster drivers.
 */
const CPU_WORK_PER_COMPILED_OPERATION = 4e6;
/** A model with no more states than this counts as small and stays on the GPU, however long its step is. */
const MAX_SMALL_STATES = 12;

/**
 * Returns a limitation if the CPU would finish `paths` paths of the job sooner. The answer does not depend on the
 * device. It compares the CPU's work, paths × `pathWork`, with the kernel's operations ×
 * `CPU_WORK_PER_COMPILED_OPERATION`. A limitation is a reason not to use the GPU.
 */
export function compileCostLimitation(job: Job, paths: number): GpuLimitation | undefined {
  if (job.instance.definition.states.length <= MAX_SMALL_STATES) return undefined;
  const { inlinedSize } = generateWgsl(job.program);
  if (inlinedSize <= MAX_QUICK_OPERATIONS) return undefined;
  if (paths * pathWork(job) >= inlinedSize * CPU_WORK_PER_COMPILED_OPERATION) return undefined;
  return {
    kind: 'slower',
    reason:
      `so few paths take less time on the CPU than compiling a GPU kernel of ${inlinedSize} operations; ` +
      'use --backend gpu to compile it anyway',
  };
}
