/** Batches of paths, and how a back end is fed one in chunks. */
import { cellCount, varyJob, type Job, type JobSpec, type PathValues } from '../compile/job.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';
import { sumDifferences } from '../statistics/difference-terms.js';
import type { Statistics } from '../statistics/registry.js';
import type { Sums } from '../statistics/sums.js';
import { roundUpToMultiple, powerOfTwoWithin } from '../util/numbers.js';
import { splitRange, type Range } from '../util/path-ranges.js';
import type { Backend } from './backend.js';

/** One of the resolutions at which the same paths are run. */
export type LevelSpec = Pick<JobSpec, 'step' | 'tol' | 'depth' | 'bumps'>;

/** Paths of the ensemble; or with a coupling, paths whose differences between levels add to the sums of that name. */
export interface Batch extends Range {
  readonly coupling?: { readonly name: string; readonly levels: readonly LevelSpec[] };
}

/** The most values of all levels to hold at once, on a device or in f64 on the host: 64 MB or 32 MB. */
const MOST_VALUES = { device: 2 ** 24, host: 2 ** 22 };
/** A device's sums take 256 words for each quantity at each output, so beyond this many, values are less to read. */
const MOST_DEVICE_ENTRIES = 2 ** 15;
/** The host sums a coupling's first chunk, which sets its anchors: about this many values a level, within these paths. */
const ANCHORING = { values: 2 ** 17, least: 32, most: 1024 };

/** At least `more` paths after the `first`, to a count that suits the noise. `jobs` go from coarse to fine. */
export function coupledBatch(name: string, jobs: readonly Job[], first: number, more: number): Batch {
  const levels = jobs.map(({ spec: { step, tol, depth, bumps } }) => ({ step, tol, depth, bumps }));
  const done = first % SEQUENCE_PATHS;
  return {
    first,
    count: jobs[0].noise.roundUpPaths(done + roundUpToMultiple(more, 2)) - done,
    coupling: { name, levels },
  };
}

export type SumsConsumer = (chunk: Range, sums: Sums) => void | Promise<void>;

/** Keeps `concurrency` chunks under way, and hands over their sums in the order of the paths. */
export async function runPipelined(
  chunks: Iterable<Range>,
  concurrency: number,
  work: (chunk: Range, signal: AbortSignal) => Promise<Sums>,
  absorb: SumsConsumer,
  given?: AbortSignal,
): Promise<void> {
  const stop = new AbortController();
  const signal = given ? AbortSignal.any([given, stop.signal]) : stop.signal;
  const underWay: { chunk: Range; sums: Promise<Sums> }[] = [];
  const absorbFirst = async (): Promise<void> => {
    await absorb(underWay[0].chunk, await underWay[0].sums);
    underWay.shift();
  };
  try {
    for (const chunk of chunks) {
      signal.throwIfAborted();
      const sums = work(chunk, signal);
      // Its error is raised when its turn comes.
      sums.catch(() => {});
      if (underWay.push({ chunk, sums }) === concurrency) await absorbFirst();
    }
    while (underWay.length) await absorbFirst();
  } finally {
    stop.abort();
    await Promise.allSettled(underWay.map(({ sums }) => sums));
  }
}

/** Runs a batch that has a coupling. `anchors` are those of its earlier paths. */
export async function runCoupled(
  backend: Backend,
  { job, statistics }: { job: Job; statistics: Statistics },
  batch: Batch,
  anchors: Sums['anchors'],
  absorb: SumsConsumer,
  signal?: AbortSignal,
): Promise<void> {
  const jobs = (batch.coupling?.levels ?? []).map((level) => varyJob(job, level));
  const { quantities } = statistics;
  const onDevice = job.times.length * quantities.length <= MOST_DEVICE_ENTRIES ? backend.differences : undefined;
  const fitting = MOST_VALUES[onDevice ? 'device' : 'host'] / jobs.length / cellCount(job);
  const size = powerOfTwoWithin(fitting, 2, Math.max(backend.chunkPaths(jobs[jobs.length - 1]), ANCHORING.least));
  const opening = Math.min(size, powerOfTwoWithin(ANCHORING.values / cellCount(job), ANCHORING.least, ANCHORING.most));
  const valuesOf = (chunk: Range, stop: AbortSignal): Promise<PathValues[]> =>
    Promise.all(jobs.map((level) => backend.values(level, chunk, stop)));
  // A few paths are not worth compiling the kernel that sums them.
  const isWorthIt = batch.count > (anchors ? 1 : 2) * opening;
  const work = async (chunk: Range, stop: AbortSignal): Promise<Sums> => {
    const sums =
      onDevice && anchors && isWorthIt
        ? await onDevice(jobs, chunk, { statistics, anchors, signal: stop })
        : sumDifferences(job, quantities, chunk, await valuesOf(chunk, stop), anchors);
    anchors ??= sums.anchors;
    return { ...sums, origins: [backend.origin] };
  };
  let { first, count } = batch;
  for (; !anchors && count > 0; [first, count] = [first + opening, count - opening])
    await runPipelined([{ first, count: Math.min(opening, count) }], 1, work, absorb, signal);
  await runPipelined(splitRange({ first, count }, size), backend.concurrency, work, absorb, signal);
}
