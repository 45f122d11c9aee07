/**
 * Dispatches the kernels that evaluate a model. A large program, which runs as loops over arrays, needs scratch memory
 * for every lane (path) of a dispatch, and a chunk of paths may have more lanes than fit. Its lanes are therefore
 * dispatched one slice at a time, and each slice reuses the same memory. Any other program takes a single dispatch.
 */
import { powerOfTwoWithin, roundUpToMultiple } from '../../util/numbers.js';
import type { Pipeline } from './device.js';
import { constantWords, type LoopLayout } from './generate-loops.js';
import { generateWgsl } from './generate-wgsl.js';
import { TEXTURE_SIDE, WORKGROUP_SIZE, type KernelJob } from './kernel-sources.js';
import type { Tuning } from './schedule.js';
import { scratchConstants, type ChunkSet } from './set-inputs.js';
import type { Workspace } from './workspace.js';

/** The lanes' arrays start at a multiple of this many words, and so on a cache line. */
const ALIGNMENT_WORDS = 64;

/** Returns the number of lanes of a large program that the scratch memory can hold, after `constants` words. */
export function lanesThatFit(
  layout: LoopLayout,
  { memory, bufferWords }: Pick<Tuning, 'memory' | 'bufferWords'>,
  constants = constantWords(layout),
): number {
  // The size of the buffer is exact here, so it needs no room to grow and may be twice the planned size.
  const capacity = memory === 'work' ? 2 * bufferWords : TEXTURE_SIDE ** 2;
  return Math.floor((capacity - constants) / layout.laneWords);
}

/** Records the dispatch of a kernel for `lanes` lanes, or by default for those that `prepare-pass.wgsl` has listed. */
export type LaneDispatcher = (kernel: Pipeline, lanes?: number) => void;

/**
 * Returns the dispatcher for a chunk of `laneCount` lanes, and sets up the scratch memory if the job needs it. It sets
 * a uniform, so it must be called after `Workspace.resetUniforms`.
 */
export function laneDispatcher(
  workspace: Workspace,
  job: KernelJob,
  sets: readonly ChunkSet[],
  tuning: Tuning,
  laneCount: number,
): LaneDispatcher {
  const layout = generateWgsl(job.program).loopLayout;
  if (!layout) return (kernel, lanes) => workspace.dispatch(kernel, lanes);

  const constants = scratchConstants(job, sets, layout);
  const laneArraysAt = roundUpToMultiple(constants.length, ALIGNMENT_WORDS);
  // The largest power of two up to 2n - 1 is the smallest one that covers all n lanes.
  const usefulLanes = Math.min(lanesThatFit(layout, tuning, laneArraysAt), 2 * laneCount - 1);
  const sliceLanes = powerOfTwoWithin(usefulLanes, WORKGROUP_SIZE, tuning.maxSliceLanes);
  workspace.reserve(tuning.memory, laneArraysAt + sliceLanes * layout.laneWords);
  workspace.write(tuning.memory, new Uint32Array(constants.buffer));
  workspace.setUniforms({ tileLanes: tuning.tileLanes, laneArraysAt });
  // The host does not know how many lanes are listed, so it covers the whole chunk, and the surplus invocations return.
  return (kernel, lanes = laneCount) => {
    for (let sliceStart = 0; sliceStart < lanes; sliceStart += sliceLanes) {
      workspace.setUniforms({ sliceStart });
      workspace.dispatch(kernel, Math.min(sliceLanes, lanes - sliceStart));
    }
  };
}
