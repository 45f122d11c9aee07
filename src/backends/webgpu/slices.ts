/**
 * Dispatches the kernels that evaluate a model. A large program, which runs as loops over arrays, needs scratch memory
 * for every lane (path) of a dispatch, and a chunk of paths may have more lanes than fit. Its lanes are therefore
 * dispatched one slice at a time, and each slice reuses the same memory. Any other program takes a single dispatch.
 */
import type { Job } from '../../compile/job.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { once } from '../../util/memo.js';
import { powerOfTwoWithin } from '../../util/numbers.js';
import type { Pipeline } from './device.js';
import { constantWords, type LoopLayout } from './generate-loops.js';
import { generateWgsl } from './generate-wgsl.js';
import { TEXTURE_SIDE, WORKGROUP_SIZE, type ScratchMemory } from './kernel-sources.js';
import type { Tuning } from './schedule.js';
import type { Workspace } from './workspace.js';

/** The size of a buffer binding that every adapter allows, which is 128 MiB. */
export const MAX_BINDING_WORDS = 2 ** 25;

/**
 * Returns the number of lanes of a large program that the scratch memory can hold. `memory` is `'work'` for a buffer,
 * or `'texels'` for a texture.
 */
export function lanesThatFit(layout: LoopLayout, memory: ScratchMemory): number {
  const capacity = memory === 'work' ? MAX_BINDING_WORDS : TEXTURE_SIDE ** 2;
  return Math.floor((capacity - constantWords(layout)) / layout.laneWords);
}

/** Records the dispatch of a kernel for `lanes` lanes, or by default for those that `prepare-pass.wgsl` has listed. */
export type LaneDispatcher = (kernel: Pipeline, lanes?: number) => void;

/** Returns the values of the constants with which the scratch memory starts. */
function scratchConstants(job: Job, layout: LoopLayout): Float32Array<ArrayBuffer> {
  const evaluateNumbers = once(layout, 'numbers', () => evaluator(layout.numbers));
  const numbers = evaluateNumbers(job.valueAt(0));
  return Float32Array.from([...numbers, ...layout.indices, ...layout.data.numbers(job.valueAt(0))]);
}

/**
 * Returns the dispatcher for a chunk of `laneCount` lanes, and sets up the scratch memory if the job needs it. It sets
 * a uniform, so it must be called after `Workspace.resetUniforms`.
 */
export function laneDispatcher(workspace: Workspace, job: Job, tuning: Tuning, laneCount: number): LaneDispatcher {
  const layout = generateWgsl(job.program).loopLayout;
  if (!layout) return (kernel, lanes) => workspace.dispatch(kernel, lanes);

  // The largest power of two up to 2n - 1 is the smallest one that covers all n lanes.
  const usefulLanes = Math.min(lanesThatFit(layout, tuning.memory), 2 * laneCount - 1);
  const sliceLanes = powerOfTwoWithin(usefulLanes, WORKGROUP_SIZE, tuning.maxSliceLanes);
  const constants = once(job, 'scratch constants', () => scratchConstants(job, layout));
  workspace.reserve(tuning.memory, constantWords(layout) + sliceLanes * layout.laneWords);
  workspace.write(tuning.memory, new Uint32Array(constants.buffer));
  workspace.setUniforms({ tileLanes: tuning.tileLanes });
  // The host does not know how many lanes are listed, so it covers the whole chunk, and the surplus invocations return.
  return (kernel, lanes = laneCount) => {
    for (let sliceStart = 0; sliceStart < lanes; sliceStart += sliceLanes) {
      workspace.setUniforms({ sliceStart });
      workspace.dispatch(kernel, Math.min(sliceLanes, lanes - sliceStart));
    }
  };
}
