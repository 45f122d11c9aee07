/**
 * Decides whether a job fits in a GPU kernel. The limits are fixed and no device is consulted, so the answer is the
 * same on every machine and can be part of a plan.
 */
import type { Job } from '../../compile/job.js';
import { stepGraphs } from '../../compile/program.js';
import { GROUP } from '../../statistics/sums.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { topologicalOrder } from '../../symbolic/node.js';
import { isOutsideF32 } from '../../util/numbers.js';
import { unsupportedOnGpu, type GpuLimitation } from '../gpu-limitation.js';
import { generateWgsl } from './generate-wgsl.js';
import { adaptiveStepperWords, MAX_VARIABLE_WORDS, WORKGROUP_SIZE } from './kernel-sources.js';
import { FIRST_SLOT_PLANE } from './lane-layout.js';
import { maxTableRoots, PORTABLE_BUFFER_WORDS, SOFTWARE_TUNING } from './schedule.js';
import { lanesThatFit } from './slices.js';
import { MAX_FIXED_VALUES } from './workspace.js';

/** Drivers take minutes to compile a step with more operations than this. */
const MAX_OPERATIONS = 100_000;
const BYTES_PER_WORD = 4;

/** Returns a clause that says which of a kernel's size limits the job exceeds, if it exceeds any. */
function exceededLimit(job: Job): string | undefined {
  const { fixed, loopLayout, inlinedSize } = generateWgsl(job.program);
  if (inlinedSize > MAX_OPERATIONS || fixed.length > MAX_FIXED_VALUES)
    return `a step has ${inlinedSize} operations and ${fixed.length} constants, too many for a kernel`;
  // The uniform table must have room for the description of at least one output and one step of the time grid.
  if (maxTableRoots(job, 1) < 1) return 'the model has too many observables, sensitivities or switches for a kernel';
  const variableWords = adaptiveStepperWords(job);
  if (variableWords > MAX_VARIABLE_WORDS) {
    const [needed, available] = [BYTES_PER_WORD * variableWords, BYTES_PER_WORD * MAX_VARIABLE_WORDS];
    return `a path's states and noises need ${needed} bytes of variables, but a kernel has only ${available}`;
  }

  // The remaining limits apply to a large program, which runs as loops over arrays in device memory.
  if (!loopLayout) return undefined;
  if (loopLayout.iterationsPerAttempt > loopLayout.iterationBudget)
    return 'the loops of a step are too long for a kernel';
  const wordsPerLane = FIRST_SLOT_PLANE + loopLayout.stateWords + (job.bridge?.words ?? 0);
  // The scratch memory must hold a workgroup of paths even as a texture, its smaller form, and one buffer a whole
  // group.
  if (lanesThatFit(loopLayout, SOFTWARE_TUNING) < WORKGROUP_SIZE || wordsPerLane * GROUP > 2 * PORTABLE_BUFFER_WORDS)
    return "a path has too many states, observables or sensitivities for a kernel's buffers";
  return undefined;
}

/** Returns the reason why no GPU kernel can hold the job, if there is one. */
export function kernelLimitation(job: Job): GpuLimitation | undefined {
  const exceeded = exceededLimit(job);
  if (exceeded) return unsupportedOnGpu(exceeded);
  const constant = constantOutsideF32(job);
  if (!constant) return undefined;
  return unsupportedOnGpu(
    `the constant ${constant.toPrecision(3)} is outside the range of f32; rescale the model to other units to avoid this`,
  );
}

/**
 * Returns a constant of the job's kernel that is outside the range of f32, if there is one. The constants are the
 * kernel's literals and the values that the host computes for it from the parameters.
 */
export function constantOutsideF32(job: Job): number | undefined {
  const { fixed, loopLayout } = generateWgsl(job.program);
  const hostComputed = new Set(loopLayout?.numbers ?? fixed);
  const kernelNodes = topologicalOrder(stepGraphs(job.program), (node) => hostComputed.has(node));
  const literals = kernelNodes.filter(({ op }) => op === 'constant');
  const values = evaluator([...hostComputed, ...literals])(job.valueAt(0));
  return values.filter(Number.isFinite).find(isOutsideF32);
}
