/**
 * Computes chosen paths of an ensemble without running the others, and returns them all in one result. A path depends
 * only on its index and the plan, so it is the same as in the full run. `stream.ts` handles more paths than fit in
 * memory.
 */
import { chooseBackend, type Platform } from '../backends/platform.js';
import { cellCount, hasValue, type Job, type PathValues } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import { reportedObservables } from '../model/observables.js';
import { MAX_PATHS } from '../noise/counters.js';
import { ensembleOf, type Plan } from '../plan/plan.js';
import { weightsOf } from '../statistics/weights.js';
import { stopwatch } from '../util/clock.js';
import { InputError } from '../util/errors.js';
import { endOf, splitRange, rangesOf, type Range } from '../util/path-ranges.js';
import { gpuLimitationsForRun } from './gpu-limitations.js';
import { describeFailure, pathError } from './replay-commands.js';
import type { PathsResult, Trajectory } from './result.js';
import type { Settings } from './settings.js';
import { planRun } from './simulate.js';
import { resultHeadOf } from './summary.js';

/**
 * The limit on the values in one result. As JSON, this many come close to the longest string that JavaScript allows.
 */
const MAX_RESULT_VALUES = 2e7;

/** Returns the number of values that `paths` paths have, over all output times and observables. */
export const valueCount = ({ times, definition }: Instance, paths: number): number =>
  paths * times.length * reportedObservables(definition).length;

function assertPathsFitInResult(instance: Instance, paths: number): void {
  const values = valueCount(instance, paths);
  if (values > MAX_RESULT_VALUES)
    throw new InputError(
      `These paths have ${values} values; the limit is ${MAX_RESULT_VALUES}. Ask for fewer paths, or use a larger ` +
        '--every. CSV, Arrow and .npy files and streamPaths have no limit.',
    );
}

/** Returns the plan of the run that the paths belong to, without the work that only its statistics need. */
export function planPaths(platform: Platform, instance: Instance, settings: Settings): Promise<Plan> {
  if (settings.error)
    throw new InputError(
      'Single paths cannot be computed with --error. Instead, give the --tol and --step that the run with --error reported.',
    );
  return planRun(platform, instance, { ...settings, upperBound: false, importance: undefined });
}

/** Extracts the path with the given index from the values of the chunk that contains it. */
function trajectoryOf(job: Job, chunk: Range, { values }: PathValues, index: number): Trajectory {
  const valueAt = (output: number, channel: number): number =>
    values[(output * job.channels + channel) * chunk.count + (index - chunk.first)];
  const seriesOf = (channel: number): number[] =>
    job.times.map((_, output) => {
      const meetsCondition = weightsOf(job)
        .of(channel)
        .every((indicator) => valueAt(output, indicator));
      return hasValue(job, output, channel) && meetsCondition ? valueAt(output, channel) : NaN;
    });
  const observables = reportedObservables(job.instance.definition);
  return { index, observables: Object.fromEntries(observables.map(({ name }, channel) => [name, seriesOf(channel)])) };
}

/** Computes the paths with the given indices, and returns them in that order. */
export async function runPaths(
  platform: Platform,
  instance: Instance,
  indices: readonly number[],
  settings: Settings,
): Promise<PathsResult> {
  const seconds = stopwatch();
  const isValidIndex = (index: number): boolean => Number.isInteger(index) && index >= 0 && index < MAX_PATHS;
  if (!Array.isArray(indices) || !indices.length || !indices.every(isValidIndex))
    throw new InputError('--index must list whole numbers from 0 to 2^40 - 1.');
  assertPathsFitInResult(instance, indices.length);

  const plan = await planPaths(platform, instance, settings);
  // The ensemble is built twice, because choosing a back end needs a job, and the final job depends on that back end's
  // precision: only f32 uses compensated summation. The first is built for f64, and serves only for the choice.
  const backend = await chooseBackend(platform, gpuLimitationsForRun(ensembleOf(instance, plan)), settings);
  const ensemble = ensembleOf(instance, plan, backend.origin.precision);
  const { job } = ensemble;
  try {
    const trajectories = new Map<number, Trajectory>();
    const warnings = [...backend.origin.warnings, ...instance.definition.warnings];
    // A chunk is the range of paths in one call of the back end. If it starts at the second path of an antithetic pair,
    // the GPU runs the first path too. Asking for half of the back end's limit leaves ample room for that extra path.
    const chunkPaths = Math.min(backend.chunkPaths(job) / 2, Math.ceil(MAX_RESULT_VALUES / cellCount(job)));
    for (const chunk of rangesOf(indices).flatMap((range) => [...splitRange(range, chunkPaths)])) {
      const chunkValues = await backend.values(job, chunk, settings.signal);
      const { failures } = chunkValues;
      if (failures.length && !settings.keepGoing) throw pathError(ensemble, backend.origin, failures[0]);
      warnings.push(...failures.map(describeFailure));
      for (let index = chunk.first; index < endOf(chunk); index++)
        trajectories.set(index, trajectoryOf(job, chunk, chunkValues, index));
    }
    return {
      ...resultHeadOf(ensemble, backend.origin),
      trajectories: indices.map((index) => trajectories.get(index) as Trajectory),
      warnings,
      seconds: seconds(),
    };
  } finally {
    backend.release();
  }
}
