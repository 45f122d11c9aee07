/** Runs a sweep on a host: in memory alone, with a checkpoint, or on a queue, and whole or as one shard. */
import type { Platform } from '../backends/platform.js';
import type { Instance } from '../model/definition.js';
import { reportedObservables } from '../model/observables.js';
import type { Result, SweepResult } from '../run/result.js';
import type { Settings } from '../run/settings.js';
import type { SetsExecutor } from '../sets/executor.js';
import { LocalSetsExecutor } from '../sets/local-executor.js';
import { modelsOf, type SweepRequest } from '../sets/request.js';
import { sweepResults } from '../tasks/sweep.js';
import { InputError } from '../util/errors.js';
import { formatCount } from '../util/text.js';

/** A sweep of up to this many points is always allowed in memory. */
const ALWAYS_HELD_POINTS = 10_000;
/**
 * A larger one may have this many points and cells (observables and sensitivities at each output) in all. A point takes
 * about 2 kB of JSON and a cell 180 bytes, so the text stays within the 512 MB that a JavaScript string can have.
 */
const MAX_HELD = { points: 100_000, cells: 1_500_000 };
/** A cell stands for eight numbers: a mean and a variance, each with its error, its bias and the error of that. */
const NUMBERS_PER_CELL = 8;
/** A joint density has at most 64 bins along each axis. */
const NUMBERS_PER_DENSITY = 64 ** 2;

/** An executor that holds resources, such as a device's memory, a file's lock or a connection. */
export interface OpenSetsExecutor extends SetsExecutor {
  /** Is called once, when the sweep ends for any reason. `isFinished` says whether every point has its result. */
  close(isFinished: boolean): Promise<void>;
}

/** Opens an executor that saves a sweep's progress at `location`, which is a checkpoint's file or a queue's URL. */
export type SweepExecutorOpener = (
  platform: Platform,
  request: SweepRequest,
  location: string,
) => Promise<OpenSetsExecutor>;

/** A platform, with an executor of sweeps for each of the options `checkpoint` and `queue` that it supports. */
export type SweepHost = Platform & { readonly sweeps?: Record<'checkpoint' | 'queue', SweepExecutorOpener> };

/** Returns the error for the option `checkpoint` or `queue` outside Node. */
export const nodeOnlyError = (option: string): InputError =>
  new InputError(`The option "${option}" exists in Node only. In a browser, use "shard" and mergeResults.`);

async function openExecutor(host: SweepHost, request: SweepRequest): Promise<OpenSetsExecutor> {
  const { settings } = request;
  const option = settings.queue ? 'queue' : 'checkpoint';
  const location = settings[option];
  if (!location) {
    const executor = new LocalSetsExecutor(host, settings);
    return { complete: (group) => executor.complete(group), close: () => executor.release() };
  }
  if (!host.sweeps) throw nodeOnlyError(option);
  return host.sweeps[option](host, request, location);
}

/** Returns the request with the points of its shard, if it has one. */
async function withShardPoints(request: SweepRequest): Promise<SweepRequest> {
  const { table, settings } = request;
  if (!settings.shard) return request;
  const { pointsOfShard } = await import('../stored/sweep-shard.js');
  return { ...request, points: pointsOfShard(table.count, settings.shard) };
}

/** Runs a sweep, or one shard of it, and yields the result of each point in order. */
export async function* streamSweep(host: SweepHost, wholeSweep: SweepRequest): AsyncGenerator<Result, void, undefined> {
  const request = await withShardPoints(wholeSweep);
  const executor = await openExecutor(host, request);
  let isFinished = false;
  try {
    yield* sweepResults(host, request, executor);
    isFinished = true;
  } finally {
    await executor.close(isFinished);
  }
}

/** Returns the size of one point's result, in cells. */
function cellsPerPoint({ definition, times }: Instance, settings: Settings): number {
  const { sensitivity, quantiles, autocovariance, spectrum, density } = settings;
  const observables = reportedObservables(definition);
  // A quantile with its shortfall has as many series as the mean and the variance together, and a share half as many.
  const cellsPerOutput =
    observables.length * (1 + sensitivity.length + quantiles.length) +
    observables.filter(({ condition }) => condition).length / 2 +
    (definition.derived.length * (1 + sensitivity.length)) / 2;
  // A curve has five series, with a lag for every second output, or at most a frequency for every output.
  const curveNumbers = 5 * times.length * (autocovariance.length / 2 + spectrum.length);
  return times.length * cellsPerOutput + (curveNumbers + (density.length && NUMBERS_PER_DENSITY)) / NUMBERS_PER_CELL;
}

/** Throws if the results of a whole sweep would not fit in memory. Merging its shards would need as much. */
function assertFitsInMemory(request: SweepRequest): void {
  const { table, settings } = request;
  if (table.count <= ALWAYS_HELD_POINTS) return;
  const cells = cellsPerPoint(modelsOf(request).instanceAt(0), settings);
  const limit = Math.max(ALWAYS_HELD_POINTS, Math.min(MAX_HELD.points, Math.floor(MAX_HELD.cells / cells)));
  if (table.count <= limit) return;
  throw new InputError(
    `The sweep has ${formatCount(table.count)} points, and the results of at most ${formatCount(limit)} such points can ` +
      'be held in memory. Use fewer points or outputs, or have "sdegpu run" write CSV, which it does point by point.',
  );
}

/** Runs a sweep, or one shard of it, and returns all its results. */
export async function collectSweep(host: SweepHost, request: SweepRequest): Promise<SweepResult> {
  const { definition, table, settings } = request;
  assertFitsInMemory(request);
  const sweep: Result[] = [];
  for await (const point of streamSweep(host, request)) sweep.push(point);
  if (!settings.shard) return { format: 1, sweep };
  const { sweepIdentityOf, sweepShard } = await import('../stored/sweep-shard.js');
  return sweepShard(sweep, await sweepIdentityOf(definition.source, table, settings), settings.shard);
}
