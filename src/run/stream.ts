/**
 * Streams any number of an ensemble's paths in constant memory, for `streamPaths` and for writing paths to a file. The
 * back end computes the paths in chunks, the CPU verifies a few of a GPU's paths in f64 as it does in a run, and the
 * chunks are yielded in smaller blocks.
 */
import type { Backend, TracedValues } from '../backends/backend.js';
import { fallbackAfter } from '../backends/lifecycle.js';
import { chooseBackend, type Platform } from '../backends/platform.js';
import { cellCount, hasValue, type Failure, type Job, type PathValues } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import { reportedObservables } from '../model/observables.js';
import { MAX_PATHS } from '../noise/counters.js';
import { ensembleOf, type Ensemble, type Plan } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import { emptySums, GROUP } from '../statistics/sums.js';
import { weightsOf } from '../statistics/weights.js';
import { InputError } from '../util/errors.js';
import { powerOfTwoWithin } from '../util/numbers.js';
import { splitRange, endOf, countPaths, type Range } from '../util/path-ranges.js';
import { CpuChecker, tracedPaths } from '../verify/cpu-check.js';
import { gpuLimitationsForRun } from './gpu-limitations.js';
import { planPaths, valueCount } from './paths.js';
import { checkError, explainFailure, pathError } from './replay-commands.js';
import type { PathBlock } from './result.js';
import type { Settings } from './settings.js';
import { resultHeadOf } from './summary.js';

/**
 * The number of values that all chunks in flight may hold together. It is lower for a GPU (f32), where each value is
 * held in several buffers on its way to the host.
 */
const MAX_VALUES_IN_FLIGHT = { f32: 2 ** 21, f64: 2 ** 22 };
/**
 * A GPU works on whole groups of 4,096 paths, so its chunk is at least one group unless that has more values than this.
 */
const MAX_GROUP_VALUES = 2 ** 23;
/** The approximate number of values in each block that is yielded. */
const BLOCK_VALUES = 2 ** 18;
/**
 * Values are transposed in tiles of this many paths. The reads within a tile are consecutive, so the processor can
 * prefetch them, and the rows that are being written stay in its cache.
 */
const TILE_PATHS = 128;

/**
 * Validates the paths that a caller asked for, which are one range or a list of ranges and indices. Returns them as
 * ranges in the same order, with adjacent ones joined.
 */
export function parsePathRanges(selection: unknown): Range[] {
  const isList = Array.isArray(selection) && selection.length > 0;
  const ranges: { first: number; count: number }[] = [];
  for (const item of isList ? selection : [selection]) {
    // A number outside a list is refused, since it could mean either an index or a count.
    const isIndex = isList && typeof item === 'number';
    const { first, count }: Range = isIndex ? { first: item, count: 1 } : { first: item?.first, count: item?.count };
    if (!Number.isInteger(first) || !Number.isInteger(count) || count < 1)
      throw new InputError(
        'Give the paths as a range, such as { first: 0, count: 1e6 }, or as a list of indices and ranges.',
      );
    if (first < 0 || first + count > MAX_PATHS)
      throw new InputError('--index must list whole numbers from 0 to 2^40 - 1.');
    const previous = ranges.at(-1);
    if (previous && endOf(previous) === first) previous.count += count;
    else ranges.push({ first, count });
  }
  return ranges;
}

/** Returns the number of paths to request from the back end at once. */
function chunkSize(backend: Backend, job: Job): number {
  const { precision } = backend.origin;
  const minPaths = precision === 'f32' ? Math.min(GROUP, MAX_GROUP_VALUES / cellCount(job)) : 1;
  const pathsInMemory = MAX_VALUES_IN_FLIGHT[precision] / backend.concurrency / cellCount(job);
  // A range that starts within a mirrored (antithetic) pair needs room for one more path than it has.
  const maxPaths = backend.chunkPaths(job) / job.noise.sampleSize;
  return powerOfTwoWithin(Math.max(pathsInMemory, minPaths), 1, maxPaths);
}

/** Splits the ranges into chunks, and yields each with the range that it belongs to. */
function* chunksOf(backend: Backend, job: Job, ranges: readonly Range[]): Generator<{ chunk: Range; range: Range }> {
  for (const range of ranges) for (const chunk of splitRange(range, chunkSize(backend, job))) yield { chunk, range };
}

/** Yields the chunks in order, each after its CPU check. The next chunks are computed while the caller handles one. */
async function* checkedChunks(
  backend: Backend,
  ensemble: Ensemble,
  ranges: readonly Range[],
  { check, keepGoing, signal: callerSignal }: Settings,
): AsyncGenerator<[Range, PathValues]> {
  const { job, plan, statistics } = ensemble;
  const controller = new AbortController();
  const signal = callerSignal ? AbortSignal.any([callerSignal, controller.signal]) : controller.signal;
  const request = { statistics, halvedShare: plan.halvedShare, inspected: inspectedOutputs(job) };
  // The paths to check are chosen by their position in the stream, and converted to path indices for each chunk.
  const checkedPositions = tracedPaths(countPaths(ranges), check);
  const checker = new CpuChecker(ensemble);
  const chunks = chunksOf(backend, job, ranges);
  const inFlight: { chunk: Range; pending: Promise<TracedValues> }[] = [];
  let position = 0;
  let hasFailures = false;

  const startChunks = (): void => {
    while (inFlight.length < backend.concurrency) {
      const next = chunks.next();
      if (next.done) return;
      const { chunk, range } = next.value;
      const traced = checkedPositions.map(({ first, count }) => ({ first: first - position + chunk.first, count }));
      // A GPU chooses its fast kernel only if `paths` is large. That kernel's work is wasted on a chunk with a failed
      // path, so after the first failure, `paths` is given as 0.
      const paths = hasFailures ? 0 : range.count;
      const pending = backend.values(job, chunk, signal, { ...request, traced, paths });
      // A rejection is handled when the chunk is awaited below. Until then, it must not count as unhandled.
      pending.catch(() => {});
      inFlight.push({ chunk, pending });
      position += chunk.count;
    }
  };

  try {
    startChunks();
    while (inFlight.length) {
      const { chunk, pending } = inFlight[0];
      const { traces = [], ...chunkValues } = await pending;
      hasFailures ||= chunkValues.failures.length > 0;
      if (hasFailures && !keepGoing) throw pathError(ensemble, backend.origin, chunkValues.failures[0]);
      const disagreement = checker.examine({ sums: emptySums(), traces, audits: [] }, chunk);
      if (disagreement) throw checkError(ensemble, disagreement);
      inFlight.shift();
      startChunks();
      yield [chunk, chunkValues];
    }
  } finally {
    controller.abort();
    await Promise.allSettled(inFlight.map(({ pending }) => pending));
  }
}

/**
 * Returns the observables of the paths in `block`, ordered by path, then by output time, then by observable. `values`
 * holds the whole chunk in the back end's order, which is by output time, then by channel (the observables, followed by
 * any sensitivities), then by path.
 */
function transposeBlock(job: Job, chunk: Range, values: PathValues['values'], block: Range): PathBlock['values'] {
  const { instance, times, channels } = job;
  const observableCount = reportedObservables(instance.definition).length;
  const rowLength = valueCount(instance, 1);
  const ArrayType = values instanceof Float32Array ? Float32Array : Float64Array;
  const rows = new ArrayType(block.count * rowLength);
  for (let tileStart = 0; tileStart < block.count; tileStart += TILE_PATHS) {
    const offsetInChunk = block.first - chunk.first + tileStart;
    const paths = Math.min(TILE_PATHS, block.count - tileStart);
    for (let output = 0; output < times.length; output++) {
      for (let channel = 0; channel < observableCount; channel++) {
        const from = (output * channels + channel) * chunk.count + offsetInChunk;
        const to = tileStart * rowLength + output * observableCount + channel;
        if (hasValue(job, output, channel)) {
          for (let i = 0; i < paths; i++) rows[to + i * rowLength] = values[from + i];
        } else {
          for (let i = 0; i < paths; i++) rows[to + i * rowLength] = NaN;
        }
        for (const indicator of weightsOf(job).of(channel)) {
          const indicatorAt = from + (indicator - channel) * chunk.count;
          for (let i = 0; i < paths; i++) if (!values[indicatorAt + i]) rows[to + i * rowLength] = NaN;
        }
      }
    }
  }
  return rows;
}

/**
 * Warns if more paths are streamed than the step was automatically chosen for, since the bias may then exceed their
 * error.
 */
function stepChoiceWarnings({ paths }: Plan, streamedPaths: number, { step, tol }: Settings): string[] {
  if (streamedPaths <= paths || step || tol) return [];
  return [
    `The step was chosen for a run of ${paths} paths, so its bias may be noticeable with ${streamedPaths}. ` +
      `Give --paths ${streamedPaths} to choose a step for that many.`,
  ];
}

/** Yields the blocks of paths as computed by `backend`, and releases the back end at the end. */
async function* blocksFrom(
  backend: Backend,
  instance: Instance,
  plan: Plan,
  ranges: readonly Range[],
  settings: Settings,
): AsyncGenerator<PathBlock> {
  const ensemble = ensembleOf(instance, plan, backend.origin.precision);
  const run = resultHeadOf(ensemble, backend.origin);
  const observables = reportedObservables(instance.definition).map(({ name }) => name);
  const total = countPaths(ranges);
  const planWarnings = [...plan.warnings, ...stepChoiceWarnings(plan, total, settings)];
  const blockPaths = Math.ceil(BLOCK_VALUES / valueCount(instance, 1));
  let pathsDone = 0;
  let pathsFailed = 0;
  let firstFailure: Failure | undefined;
  try {
    for await (const [chunk, chunkValues] of checkedChunks(backend, ensemble, ranges, settings)) {
      for (const block of splitRange(chunk, blockPaths)) {
        settings.signal?.throwIfAborted();
        const failures = chunkValues.failures.filter(({ path }) => path >= block.first && path < endOf(block));
        pathsDone += block.count;
        pathsFailed += failures.length;
        firstFailure ??= failures[0];
        const warnings = [...backend.origin.warnings, ...planWarnings];
        if (firstFailure)
          warnings.push(
            `${pathsFailed} of the paths failed, and have no values after their failure. ${explainFailure(ensemble.job, firstFailure)}`,
          );
        settings.onProgress?.({ paths: pathsDone, total, result: undefined });
        yield {
          first: block.first,
          count: block.count,
          run,
          times: run.times,
          observables,
          values: transposeBlock(ensemble.job, chunk, chunkValues.values, block),
          failures: failures.map(({ path, time, reason }) => ({ index: path, time, reason })),
          warnings,
        };
      }
    }
  } finally {
    backend.release();
  }
}

/** Plans the run that the paths belong to, and yields the paths in `ranges` one block at a time, in order. */
export async function* pathBlocks(
  platform: Platform,
  instance: Instance,
  ranges: readonly Range[],
  settings: Settings,
): AsyncGenerator<PathBlock, void, undefined> {
  const plan = await planPaths(platform, instance, settings);
  const backend = await chooseBackend(platform, gpuLimitationsForRun(ensembleOf(instance, plan)), settings);
  let hasYielded = false;
  try {
    for await (const block of blocksFrom(backend, instance, plan, ranges, settings)) {
      hasYielded = true;
      yield block;
    }
  } catch (error) {
    // All blocks must have the same precision, so falling back to the CPU is possible only before the first.
    if (hasYielded) throw error;
    yield* blocksFrom(fallbackAfter(error, platform, settings), instance, plan, ranges, settings);
  }
}
