/**
 * Computes in f64 the numbers of a chunk that depend on its parameters, and passes them to the device. A single
 * parameter set has them in the uniforms. Several sets have a row each, as `shaders/parameter-sets.wgsl` describes.
 */
import type { Job } from '../../compile/job.js';
import { cachedEvaluator } from '../../symbolic/evaluate.js';
import { once } from '../../util/memo.js';
import type { ParameterSet } from '../backend.js';
import { constantWords, type LoopLayout } from './generate-loops.js';
import { generateWgsl } from './generate-wgsl.js';
import { fixedVectors, outputVectors, type KernelJob } from './kernel-sources.js';
import { writeOutputRows } from './uniform-tables.js';
import type { Workspace } from './workspace.js';

/** A parameter set of a chunk. A chunk that returns its paths' values needs no standardisation. */
export type ChunkSet = Pick<ParameterSet, 'job'> & Partial<ParameterSet>;

/** Returns the number of words in a set's row that come before those of the outputs. */
function leadingWords(job: Job): number {
  const { loopLayout } = generateWgsl(job.program);
  return loopLayout ? constantWords(loopLayout) : 4 * fixedVectors(job);
}

const rowWords = (job: Job): number => leadingWords(job) + 4 * job.times.length * outputVectors(job);

/**
 * Returns the number of words of blocks, such as tables, that each set needs for itself. It is 0 if they are shared.
 */
function ownDataWords({ program }: Job): number {
  const { data } = generateWgsl(program);
  return data.isConstant ? 0 : data.size;
}

/** Returns the number of words that each further parameter set adds to the inputs of a chunk. */
export const wordsPerSet = (job: Job): number => rowWords(job) + ownDataWords(job);

/** Writes the constants of a large program, which runs as loops over arrays. */
function writeConstants(target: Float32Array, job: Job, { numbers, indices, data }: LoopLayout): void {
  target.set(cachedEvaluator(numbers)(job.valueAt(0)));
  target.set(indices, numbers.length);
  target.set(data.numbers(job.valueAt(0)), numbers.length + indices.length);
}

/** Writes the row of each set. */
function writeRows(target: Float32Array, sets: readonly ChunkSet[]): void {
  const [{ job: first }] = sets;
  const { fixed, loopLayout } = generateWgsl(first.program);
  const [length, outputsAt] = [rowWords(first), leadingWords(first)];
  const allOutputs = { firstOutput: 0, outputs: first.times.length };
  for (const [i, { job, standardisation }] of sets.entries()) {
    const row = target.subarray(i * length);
    if (loopLayout) writeConstants(row, job, loopLayout);
    else row.set(cachedEvaluator(fixed)(job.valueAt(0)));
    writeOutputRows(row.subarray(outputsAt), job, allOutputs, standardisation);
  }
}

/** Returns the numbers with which the scratch memory of a large program starts. */
export function scratchConstants(
  job: KernelJob,
  sets: readonly ChunkSet[],
  layout: LoopLayout,
): Float32Array<ArrayBuffer> {
  if (job.setGroupLanes) {
    const rows = new Float32Array(sets.length * rowWords(job));
    writeRows(rows, sets);
    return rows;
  }
  return once(job, 'scratch constants', () => {
    const constants = new Float32Array(constantWords(layout));
    writeConstants(constants, job, layout);
    return constants;
  });
}

/** Resets the uniforms, and sets those of them and the data that depend on the parameters. */
export function setParameterInputs(workspace: Workspace, job: KernelJob, sets: readonly ChunkSet[]): void {
  const { fixed, data, loopLayout } = generateWgsl(job.program);
  workspace.resetUniforms(job.spec.tol, cachedEvaluator(fixed)(job.valueAt(0)));
  if (!job.setGroupLanes) {
    if (data.size) workspace.setData(once(job, 'data', () => Float32Array.from(data.numbers(job.valueAt(0)))));
    return;
  }
  const setDataWords = ownDataWords(job);
  const setsWithData = setDataWords ? sets : [sets[0]];
  const setRowsAt = setsWithData.length * data.size;
  workspace.setUniforms({ setDataWords, setRowsAt, setRowWords: rowWords(job) });
  if (loopLayout) return;
  const numbers = new Float32Array(setRowsAt + sets.length * rowWords(job));
  for (const [i, set] of setsWithData.entries()) numbers.set(data.numbers(set.job.valueAt(0)), i * data.size);
  writeRows(numbers.subarray(setRowsAt), sets);
  workspace.setData(numbers);
}
