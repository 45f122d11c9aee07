/** A kernel's memory holds only so many of a large program's lanes, so they are dispatched a slice at a time. */
import type { Job } from '../../compile/job.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { once } from '../../util/memo.js';
import { powerOfTwoWithin } from '../../util/numbers.js';
import type { Pipeline } from './device.js';
import { generateWgsl } from './generate-wgsl.js';
import { poolWords, type LoopLayout } from './generate-loops.js';
import type { Tuning } from './schedule.js';
import { TEXELS, WORKGROUP_SIZE } from './kernel-sources.js';
import type { Workspace } from './workspace.js';

/** The 128 MiB that every adapter allows a binding. */
export const MAX_BINDING_WORDS = 2 ** 25;

export const lanesThatFit = (looped: LoopLayout, memory: Tuning['memory']): number =>
  Math.floor(((memory === 'work' ? MAX_BINDING_WORDS : TEXELS ** 2) - poolWords(looped)) / looped.words);

/** Dispatches a stepping kernel for these lanes, or else for those that `steer.wgsl` has listed. */
export type Launch = (kernel: Pipeline, lanes?: number) => void;

/** For a chunk of `count` lanes, once the workspace has the job's numbers. */
export function launcher(workspace: Workspace, job: Job, tuning: Tuning, count: number): Launch {
  const { looped } = generateWgsl(job.program);
  if (!looped) return (kernel, lanes) => workspace.dispatch(kernel, lanes);
  const width = powerOfTwoWithin(
    Math.min(lanesThatFit(looped, tuning.memory), 2 * count - 1),
    WORKGROUP_SIZE,
    tuning.maxSliceLanes,
  );
  const head = once(job, 'work', () => {
    const numbers = once(looped, 'numbers', () => evaluator(looped.numbers))(job.valueAt(0));
    return Float32Array.from([...numbers, ...looped.indices, ...looped.data.numbers(job.valueAt(0))]);
  });
  workspace.reserve(tuning.memory, poolWords(looped) + width * looped.words);
  workspace.fill(tuning.memory, new Uint32Array(head.buffer));
  workspace.setUniforms({ tile: tuning.tile });
  return (kernel, lanes = count) => {
    for (let slice = 0; slice < lanes; slice += width) {
      workspace.setUniforms({ slice });
      workspace.dispatch(kernel, Math.min(width, lanes - slice));
    }
  };
}
