/**
 * Feeds batches of paths to a back end. A batch is a range of paths that an estimator asks for. It is split into
 * chunks, each of which is one call to the back end, and the sums of the chunks are handed on in the order of their
 * paths.
 */
import { cellCount, varyJob, type Job, type JobSpec, type PathValues } from '../compile/job.js';
import { hasConditions } from '../model/observables.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';
import { sumDifferences } from '../statistics/difference-terms.js';
import { isPlain } from '../statistics/influence-values.js';
import type { Statistics } from '../statistics/registry.js';
import type { Sums } from '../statistics/sums.js';
import { powerOfTwoWithin, roundUpToMultiple } from '../util/numbers.js';
import { splitRange, type Range } from '../util/path-ranges.js';
import type { Backend, ChunkResult, SumRequest } from './backend.js';

/** A level, which is one time resolution. A coupling runs the same paths at several levels, on the same noise. */
export type LevelSpec = Pick<JobSpec, 'step' | 'tol' | 'depth' | 'bumps'>;

/** A range of paths to run. Checkpoints and queue messages store it with these field names. */
export interface Batch extends Range {
  /**
   * Is absent for paths of the ensemble itself. Otherwise each path runs at all of `levels` on the same noise, and the
   * differences between the levels are added to the sums called `name`.
   */
  readonly coupling?: { readonly name: string; readonly levels: readonly LevelSpec[] };
}

/** The most values, of all levels together, to hold at once: 64 MB of f32 on a device, or 32 MB of f64 on the host. */
const MAX_VALUES = { device: 2 ** 24, host: 2 ** 22 };
/**
 * A device's sums take 256 words for each quantity at each output. With more such pairs than this, the paths' values
 * are read back instead and summed on the host.
 */
const MAX_DEVICE_ENTRIES = 2 ** 15;
/**
 * The size of a coupling's first chunk: about this many values at each level, within these limits on the paths. The
 * host sums that chunk, and it sets the anchors, which are the values about which all the coupling's terms are taken.
 */
const ANCHOR_CHUNK = { values: 2 ** 17, minPaths: 32, maxPaths: 1024 };
/**
 * The anchors of a conditional statistic come from the paths that meet its condition. If its share is 3%, this many
 * paths include none of those less than once in 2,000 times.
 */
const MIN_CONDITIONAL_ANCHOR_PATHS = 256;

/**
 * Returns a batch of at least `minPaths` paths of a coupling, starting at path `first`. `jobs` are its levels, from
 * coarse to fine. The count is rounded up so that the coupling's total suits the source of noise.
 */
export function coupledBatch(name: string, jobs: readonly Job[], first: number, minPaths: number): Batch {
  const levels = jobs.map(({ spec: { step, tol, depth, bumps } }) => ({ step, tol, depth, bumps }));
  // `done` is the number of earlier paths in the same Sobol sequence, since each sequence has `SEQUENCE_PATHS` paths.
  const done = first % SEQUENCE_PATHS;
  const count = jobs[0].noise.roundUpPaths(done + roundUpToMultiple(minPaths, 2)) - done;
  return { first, count, coupling: { name, levels } };
}

/** Integrates a chunk of the paths of a single job, and returns their sums. */
export async function sumChunkOf(backend: Backend, job: Job, chunk: Range, request: SumRequest): Promise<ChunkResult> {
  const { standardisation, traced } = request;
  const [result] = await backend.sumSets([{ job, standardisation, traced }], chunk, { ...request, totalSets: 1 });
  return result;
}

/** Receives the sums of one finished chunk. */
export type SumsConsumer = (chunk: Range, sums: Sums) => void | Promise<void>;

/**
 * Runs `work` on each chunk, with up to `concurrency` chunks under way, and passes their results to `consume` in the
 * order of the chunks. After an error, it aborts the chunks that are still running and waits for them to end.
 */
export async function runPipelined<T, Chunk = Range>(
  chunks: Iterable<Chunk>,
  concurrency: number,
  work: (chunk: Chunk, signal: AbortSignal) => Promise<T>,
  consume: (chunk: Chunk, result: T) => void | Promise<void>,
  callerSignal?: AbortSignal,
): Promise<void> {
  const controller = new AbortController();
  const signal = callerSignal ? AbortSignal.any([callerSignal, controller.signal]) : controller.signal;
  const running: { chunk: Chunk; result: Promise<T> }[] = [];
  const consumeOldest = async (): Promise<void> => {
    await consume(running[0].chunk, await running[0].result);
    running.shift();
  };
  try {
    for (const chunk of chunks) {
      signal.throwIfAborted();
      const result = work(chunk, signal);
      // This prevents an unhandled rejection. The error is still thrown when this chunk becomes the oldest.
      result.catch(() => {});
      running.push({ chunk, result });
      if (running.length === concurrency) await consumeOldest();
    }
    while (running.length) await consumeOldest();
  } finally {
    controller.abort();
    await Promise.allSettled(running.map(({ result }) => result));
  }
}

/**
 * Runs a batch that has a coupling. `earlierAnchors` are the anchors of the coupling's earlier paths, if it has any.
 */
export async function runCoupled(
  backend: Backend,
  { job, statistics }: { job: Job; statistics: Statistics },
  batch: Batch,
  earlierAnchors: Sums['anchors'],
  consume: SumsConsumer,
  signal?: AbortSignal,
): Promise<void> {
  const jobs = (batch.coupling?.levels ?? []).map((level) => varyJob(job, level));
  const { quantities } = statistics;
  const suitsDevice =
    job.times.length * quantities.length <= MAX_DEVICE_ENTRIES &&
    quantities.every((quantity) => isPlain(job, quantity));
  const sumOnDevice = suitsDevice ? backend.differences : undefined;
  const pathsThatFit = MAX_VALUES[sumOnDevice ? 'device' : 'host'] / jobs.length / cellCount(job);
  const maxChunkPaths = Math.max(backend.chunkPaths(jobs[jobs.length - 1]), ANCHOR_CHUNK.minPaths);
  const chunkPaths = powerOfTwoWithin(pathsThatFit, 2, maxChunkPaths);
  const minAnchorPaths = hasConditions(job.instance.definition) ? MIN_CONDITIONAL_ANCHOR_PATHS : ANCHOR_CHUNK.minPaths;
  const anchorPaths = Math.min(
    chunkPaths,
    powerOfTwoWithin(ANCHOR_CHUNK.values / cellCount(job), minAnchorPaths, ANCHOR_CHUNK.maxPaths),
  );
  // A few paths do not repay compiling the kernel that sums their differences.
  const repaysKernel = batch.count > (earlierAnchors ? 1 : 2) * anchorPaths;

  let anchors = earlierAnchors;
  async function sumChunk(chunk: Range, chunkSignal: AbortSignal): Promise<Sums> {
    let sums: Sums;
    if (sumOnDevice && anchors && repaysKernel) {
      sums = await sumOnDevice(jobs, chunk, { statistics, anchors, signal: chunkSignal });
    } else {
      const values: PathValues[] = await Promise.all(jobs.map((level) => backend.values(level, chunk, chunkSignal)));
      sums = sumDifferences(job, quantities, chunk, values, anchors);
    }
    anchors ??= sums.anchors;
    return { ...sums, origins: [backend.origin] };
  }

  // Chunks run one at a time until one has set the anchors, since all later chunks need them.
  let { first, count } = batch;
  while (!anchors && count > 0) {
    await runPipelined([{ first, count: Math.min(anchorPaths, count) }], 1, sumChunk, consume, signal);
    first += anchorPaths;
    count -= anchorPaths;
  }
  await runPipelined(splitRange({ first, count }, chunkPaths), backend.concurrency, sumChunk, consume, signal);
}
