/**
 * Prepares a setup for a range of one parameter, and runs it for single values of that parameter.
 *
 * The means, their errors, the bias and the CPU check come from the library's `prepare`. It is not asked for quantiles,
 * because for so few paths their histograms take longer than the steps. The bands and the density come from sorting
 * the same paths, which are computed once more.
 */
import type { Platform } from '../../src/backends/platform.js';
import { varyJob, type Job } from '../../src/compile/job.js';
import type { Instance } from '../../src/model/definition.js';
import { instantiate } from '../../src/model/instance.js';
import { draftJob } from '../../src/plan/plan.js';
import type { Result } from '../../src/run/result.js';
import { planRequestOf, resolveSettings } from '../../src/run/settings.js';
import { prepareModel } from '../../src/tasks/prepare.js';
import { InputError } from '../../src/util/errors.js';
import type { ParameterRange, Setup, SliderFrame, Snapshot } from '../shared/protocol.js';
import { computePaths, distributionsOf, samplePathsOf } from './path-sample.js';
import { optionsOf, outlineOf, readModel, type SetupOptions } from './read-setup.js';
import { findBusiestPath, tracePath } from './trace-path.js';

/**
 * A prepared run has as many paths as the preview that it replaces. The CPU computes them all for the plots in any
 * case, so a GPU would only add the time to compile its kernels.
 */
const PREPARED_OPTIONS = { paths: 1024, backend: 'cpu' } as const;

/** Runs a prepared setup with a value of its parameter. `path` is the index of the path to trace. */
export type PreparedSlider = (value: number, path?: number) => Promise<SliderFrame>;

/** Returns the job whose paths are those of a prepared run's result. */
function jobOf({ cpu }: Platform, instance: Instance, options: SetupOptions, { method, step, tol }: Result): Job {
  const request = planRequestOf(resolveSettings({ ...options, method }));
  return varyJob(draftJob(cpu, instance, request), { step, tol });
}

async function snapshotOf(platform: Platform, job: Job, result: Result): Promise<Snapshot> {
  const sample = await computePaths(platform, job, result.paths);
  return {
    stage: 'prepared',
    result,
    totalPaths: result.paths,
    ...distributionsOf(sample),
    samplePaths: samplePathsOf(sample),
    convergence: [],
    pathsPerSecond: 0,
    compilations: 0,
  };
}

/** Prepares a setup for all values of `parameter` within `range`. Rejects if that is not possible. */
export async function prepareSlider(
  platform: Platform,
  setup: Setup,
  parameter: string,
  range: ParameterRange,
): Promise<PreparedSlider> {
  const { definition, set: preparedSet } = readModel(setup);
  const options = { ...optionsOf(setup, definition, preparedSet), ...PREPARED_OPTIONS };
  const { every } = options;
  const prepared = await prepareModel(platform, definition, { ...options, ranges: { [parameter]: range } });

  return async (value, path) => {
    const set = { ...preparedSet, [parameter]: value };
    if (optionsOf(setup, definition, set).every !== every)
      throw new InputError('This value has other output times than those that were prepared.');
    const result = await prepared.run({ set: { [parameter]: value } });
    const job = jobOf(platform, instantiate(definition, { set, every }), { ...options, set }, result);
    return {
      outline: outlineOf(definition, set),
      snapshot: await snapshotOf(platform, job, result),
      trace: tracePath(job, path ?? findBusiestPath(job)),
    };
  };
}
