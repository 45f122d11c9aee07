/**
 * Recognises a run with `--error` that the CPU would finish before a GPU was ready. Variance reduction makes many runs
 * that short. The test counts operations, so it has the same outcome on every machine.
 */
import { pathWork } from '../backends/cpu-work.js';
import type { Job } from '../compile/job.js';
import type { OutputFocus } from './variance-trial.js';

/**
 * One core does this many operations in about 0.3 s. Opening a device, compiling its kernels from the driver's cache
 * and checking its paths take as long on llvmpipe, and without that cache they take over a second.
 */
const MAX_SHORT_WORK = 2 ** 31;

/** Returns the work of `paths` paths of a job with `--error`, as a multiple of the most that a short run has. */
export const relativeLength = (job: Job, paths: number): number => (paths * pathWork(job)) / MAX_SHORT_WORK;

/**
 * Returns whether a run is short. Only a run with `--error` can be, so that one with `--paths` keeps its device and its
 * rounding. A program that repeats a step for each jump never is, because its planned steps do not measure its work.
 */
export const isShortRun = (job: Job, { error }: OutputFocus, paths: number): boolean =>
  !!error && job.program.repeatSlot === undefined && relativeLength(job, paths) < 1;
