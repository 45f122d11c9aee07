/**
 * Copies the inputs that all paths of a job share into the WebAssembly memory: parameters, data, tolerance and seed.
 */
import type { Job } from '../../compile/job.js';
import { highWord, lowWord } from '../../noise/counters.js';
import { cachedEvaluator } from '../../symbolic/evaluate.js';
import { roundUpToMultiple } from '../../util/numbers.js';
import { Input } from '../reference/stages.js';
import { INPUTS_ADDRESS, ROUND_KEYS_ADDRESS } from './memory-layout.js';
import type { ProgramKernels } from './program-kernels.js';
import { roundKeys } from './random-functions.js';
import { wasmRuntime } from './runtime.js';

const CACHE_LINE_BYTES = 64;

/** Identifies the job whose inputs are in memory. Each job has its own `valueAt`, which holds far less than the job. */
let loadedValues: Job['valueAt'] | undefined;

/** Returns the first address after the inputs, from which the memory is free for the data of paths. */
export function firstRecordAddress({ data, dataAt }: ProgramKernels): number {
  return INPUTS_ADDRESS + roundUpToMultiple(8 * (dataAt + data.size), CACHE_LINE_BYTES);
}

/** Makes sure that the memory reaches `endAddress`, and loads the job's inputs unless they are already there. */
export function loadInputs(job: Job, kernels: ProgramKernels, endAddress: number): void {
  const runtime = wasmRuntime();
  runtime.reserve(endAddress);
  if (loadedValues === job.valueAt) return;
  const { fixed, fixedAt, data, dataAt } = kernels;
  const { seed, tol } = job.spec;
  const inputs = runtime.numbers.subarray(INPUTS_ADDRESS / 8);
  inputs.set(cachedEvaluator(fixed)(job.valueAt(0)), fixedAt);
  inputs.set(data.numbers(job.valueAt(0)), dataAt);
  inputs[Input.tol] = tol;
  runtime.words.set(roundKeys(lowWord(seed), highWord(seed)), ROUND_KEYS_ADDRESS / 4);
  loadedValues = job.valueAt;
}
