/** Single paths of an ensemble, without the others. */
import { chooseBackend, type Platform } from '../backends/platform.js';
import { cellCount, hasValue } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import { MAX_PATHS } from '../noise/counters.js';
import { ensembleOf, type Plan } from '../plan/plan.js';
import { stopwatch } from '../util/clock.js';
import { InputError } from '../util/errors.js';
import { splitRange, rangesOf } from '../util/path-ranges.js';
import { gpuLimitationsForRun } from './gpu-limitations.js';
import { describeFailure, pathError } from './replay-commands.js';
import type { PathsResult, Trajectory } from './result.js';
import type { Settings } from './settings.js';
import { planRun } from './simulate.js';
import { resultHeadOf } from './summary.js';

/** As JSON, they are then near the longest string that JavaScript holds. */
const MOST_VALUES = 2e7;

export const valueCount = ({ times, definition }: Instance, paths: number): number =>
  paths * times.length * definition.observables.length;

/** Refuses more paths than a result can hold. */
function refuseHolding(instance: Instance, paths: number): void {
  const values = valueCount(instance, paths);
  if (values > MOST_VALUES)
    throw new InputError(
      `These paths have ${values} values; the limit is ${MOST_VALUES}. Ask for fewer, or use a larger --every. ` +
        'CSV, Arrow and .npy files have no limit, nor has streamPaths.',
    );
}

/** The plan of the run that the paths belong to. */
export function planPaths(platform: Platform, instance: Instance, settings: Settings): Promise<Plan> {
  if (settings.error)
    throw new InputError(
      'Single paths need the --tol and --step that the run with --error reported, in place of --error.',
    );
  return planRun(platform, instance, { ...settings, upperBound: false });
}

export async function runPaths(
  platform: Platform,
  instance: Instance,
  indices: readonly number[],
  settings: Settings,
): Promise<PathsResult> {
  const seconds = stopwatch();
  const { observables } = instance.definition;
  const isPath = (i: number): boolean => Number.isInteger(i) && i >= 0 && i < MAX_PATHS;
  if (!Array.isArray(indices) || !indices.length || !indices.every(isPath))
    throw new InputError('--index must list whole numbers from 0 to 2^40 - 1.');
  refuseHolding(instance, indices.length);

  const plan = await planPaths(platform, instance, settings);
  const backend = await chooseBackend(platform, gpuLimitationsForRun(ensembleOf(instance, plan)), settings);
  const ensemble = ensembleOf(instance, plan, backend.origin.precision);
  const { job } = ensemble;
  try {
    const found = new Map<number, Trajectory>();
    const warnings = [...backend.origin.warnings, ...instance.definition.warnings];
    const size = Math.min(backend.chunkPaths(job) / 2, Math.ceil(MOST_VALUES / cellCount(job)));
    for (const range of rangesOf(indices).flatMap((whole) => [...splitRange(whole, size)])) {
      const sample = await backend.values(job, range, settings.signal);
      if (sample.failures.length && !settings.keepGoing) throw pathError(ensemble, backend.origin, sample.failures[0]);
      warnings.push(...sample.failures.map(describeFailure));
      for (let i = 0; i < range.count; i++) {
        const course = (channel: number): number[] =>
          job.times.map((_, output) =>
            hasValue(job, output, channel) ? sample.values[(output * job.channels + channel) * range.count + i] : NaN,
          );
        const index = range.first + i;
        found.set(index, {
          index,
          observables: Object.fromEntries(observables.map(({ name }, channel) => [name, course(channel)])),
        });
      }
    }
    return {
      ...resultHeadOf(ensemble, backend.origin),
      trajectories: indices.map((index) => found.get(index) as Trajectory),
      warnings,
      seconds: seconds(),
    };
  } finally {
    backend.release();
  }
}
