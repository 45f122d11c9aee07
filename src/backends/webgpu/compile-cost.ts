import type { Job } from '../../compile/job.js';
import { pathWork } from '../cpu-work.js';
import { generateWgsl } from './generate-wgsl.js';

/** llvmpipe compiles an operation of a kernel in about 2 ms. Up to this many, there is little time to save. */
const QUICK_TO_COMPILE = 1000;
/** One core runs 1.5e7 operations in those 2 ms. This is a quarter of that, for the sake of quicker drivers. */
const WORK_PER_COMPILED = 4e6;
/** A model with no more states is small, however long its step. */
const FEW_STATES = 12;

/** Why `paths` of a job are sooner done on the CPU, on any device. */
export function compileCostLimitation(job: Job, paths: number): string | undefined {
  if (job.instance.definition.states.length <= FEW_STATES) return undefined;
  const { inlinedSize: size } = generateWgsl(job.program);
  if (size <= QUICK_TO_COMPILE || paths * pathWork(job) >= size * WORK_PER_COMPILED) return undefined;
  return `so few paths take less time there than compiling a kernel of ${size} operations; --backend gpu compiles it anyway`;
}
