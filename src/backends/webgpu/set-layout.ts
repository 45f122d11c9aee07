/**
 * Decides how the lanes of a chunk are divided among parameter sets. A lane holds one path. Every set runs the same
 * paths, in a block of consecutive lanes. A block consists of whole groups, which are the lanes that the device sums
 * together in f32, so that no sum mixes two sets.
 */
import type { Job } from '../../compile/job.js';
import { SCRAMBLES } from '../../noise/sobol-points.js';
import { sumsPerOperand, type Reduction } from '../../statistics/reduction.js';
import { GROUP } from '../../statistics/sums.js';
import { largest, roundUpToMultiple } from '../../util/numbers.js';
import { copiesUniforms, type KernelJob } from './kernel-sources.js';
import { chunkLanes, wordsPerOutput, type Tuning } from './schedule.js';
import { wordsPerSet } from './set-inputs.js';

/**
 * A set's paths are padded with idle lanes to fill whole groups. The group is halved until the idle lanes add at most
 * this fraction. It is a heuristic, which trades idle lanes against more sums to read back.
 */
const MAX_PADDING = 1 / 8;
/** Some dispatches have a row of workgroups for each set, and WebGPU allows 65,535 rows. */
const MAX_SETS = 2 ** 15;
/** The inputs of all sets, or their sums at all outputs, may take this fraction of a buffer. It is a heuristic. */
const INPUT_FRACTION = 1 / 4;

/** The places of a chunk's paths among its lanes. */
export interface SetLayout {
  /** The number of lanes in a group. */
  readonly groupLanes: number;
  /** The distance between the first lanes of two consecutive sets. */
  readonly setLanes: number;
  /** The number of lanes up to the last path of the last set. */
  readonly lanes: number;
  /** The number of lanes in each plane of the device's buffers. */
  readonly planeLength: number;
}

/**
 * Returns the size of a group, for sets whose whole ensembles have `paths` paths. It divides `GROUP`, so an ensemble
 * can be cut at any multiple of that. The smallest group has one lane for each scramble of Sobol points.
 */
export function groupLanesFor(paths: number): number {
  let lanes = GROUP;
  while (lanes > SCRAMBLES && roundUpToMultiple(paths, lanes) > (1 + MAX_PADDING) * paths) lanes /= 2;
  return lanes;
}

/** Returns the layout of a chunk in which each of `sets` parameter sets runs `paths` paths. */
export function layOutSets({ setGroupLanes: groupLanes = GROUP }: KernelJob, sets: number, paths: number): SetLayout {
  const setLanes = roundUpToMultiple(paths, groupLanes);
  const planeLength = roundUpToMultiple(sets * setLanes, GROUP);
  return { groupLanes, setLanes, lanes: (sets - 1) * setLanes + paths, planeLength };
}

/** Returns whether one kernel can run several parameter sets of a job. */
export const canRunSets = (job: Job): boolean => copiesUniforms(job);

/** Returns the number of parameter sets that fit in one chunk, if each runs `paths` paths. It is at least 1. */
export function setsPerChunk(job: KernelJob, tuning: Tuning, paths: number, reductions: readonly Reduction[]): number {
  const lanes = Math.min(chunkLanes(job, tuning), tuning.bufferWords / wordsPerOutput(job, reductions));
  const copies = job.bridge ? SCRAMBLES : 1;
  const sumsPerOutput = reductions.map(
    (reduction) => reduction.operands.length * sumsPerOperand(reduction) * (reduction.binned ? 1 : copies),
  );
  const words = Math.max(wordsPerSet(job), job.times.length * largest(sumsPerOutput));
  const byLanes = lanes / layOutSets(job, 1, paths).setLanes;
  return Math.max(1, Math.floor(Math.min(byLanes, (INPUT_FRACTION * tuning.bufferWords) / words, MAX_SETS)));
}
