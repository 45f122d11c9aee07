/** What a job's kernels read beside their records. */
import type { Job } from '../../compile/job.js';
import { highWord, lowWord } from '../../noise/counters.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { once } from '../../util/memo.js';
import { roundUpToMultiple } from '../../util/numbers.js';
import { Input } from '../reference/stages.js';
import type { ProgramKernels } from './program-kernels.js';
import { wasmRuntime } from './runtime.js';
import { INPUTS_ADDRESS, KEYS } from './memory-layout.js';
import { roundKeys } from './random-functions.js';

const CACHE_LINE = 64;

let loaded: WeakRef<Job> | undefined;

/** The first address that is free for records. */
export const firstRecordAddress = ({ data, dataAt }: ProgramKernels): number =>
  INPUTS_ADDRESS + roundUpToMultiple(8 * (dataAt + data.size), CACHE_LINE);

/** Makes room up to the address `end`, and puts a job's parameters, data and seed in place, unless they still are. */
export function loadInputs(job: Job, kernels: ProgramKernels, end: number): void {
  wasmRuntime().reserve(end);
  if (loaded?.deref() === job) return;
  const { fixed, fixedAt, data, dataAt } = kernels;
  const { seed, tol } = job.spec;
  const inputs = wasmRuntime().numbers.subarray(INPUTS_ADDRESS / 8);
  inputs.set(once(kernels, 'fixed', () => evaluator(fixed))(job.valueAt(0)), fixedAt);
  inputs.set(data.numbers(job.valueAt(0)), dataAt);
  inputs[Input.tol] = tol;
  wasmRuntime().words.set(roundKeys(lowWord(seed), highWord(seed)), KEYS / 4);
  loaded = new WeakRef(job);
}
