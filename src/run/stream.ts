/** Paths in bulk: any number of an ensemble's paths, a block at a time and in constant memory. */
import type { Backend, TracedValues } from '../backends/backend.js';
import { chooseBackend, type Platform } from '../backends/platform.js';
import { fallbackAfter } from '../backends/lifecycle.js';
import { cellCount, hasValue, type Failure, type Job, type PathValues } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import { MAX_PATHS } from '../noise/counters.js';
import { ensembleOf, type Ensemble, type Plan } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import { emptySums, GROUP } from '../statistics/sums.js';
import { InputError } from '../util/errors.js';
import { powerOfTwoWithin } from '../util/numbers.js';
import { splitRange, endOf, countPaths, type Range } from '../util/path-ranges.js';
import { CpuChecker, tracedPaths } from '../verify/cpu-check.js';
import { gpuLimitationsForRun } from './gpu-limitations.js';
import { planPaths, valueCount } from './paths.js';
import { checkError, describeFailure, pathError } from './replay-commands.js';
import type { PathBlock } from './result.js';
import type { Settings } from './settings.js';
import { resultHeadOf } from './summary.js';

/** The values of all chunks that are under way. On a device each is held in several buffers on its way to the host. */
const VALUES_UNDER_WAY = { f32: 2 ** 21, f64: 2 ** 22 };
/** A device works on whole groups, so it gets one unless that has more values than this. */
const MOST_IN_GROUP = 2 ** 23;
const BLOCK_VALUES = 2 ** 18;
/** So many paths of a cell are read in one run, which the processor fetches ahead, and their rows stay in its cache. */
const TILE = 128;

/** From what a caller gave: a range, or a list of ranges and indices. Neighbours run together, and the order stays. */
export function parsePathRanges(given: unknown): Range[] {
  const ranges: { first: number; count: number }[] = [];
  for (const item of Array.isArray(given) && given.length ? given : [given]) {
    const isIndex = typeof item === 'number' && item !== given;
    const { first, count }: Range = isIndex ? { first: item, count: 1 } : { first: item?.first, count: item?.count };
    if (!Number.isInteger(first) || !Number.isInteger(count) || count < 1)
      throw new InputError('Give the paths as a range, such as { first: 0, count: 1e6 }, or list indices and ranges.');
    if (first < 0 || first + count > MAX_PATHS)
      throw new InputError('--index must list whole numbers from 0 to 2^40 - 1.');
    const last = ranges.at(-1);
    if (last && endOf(last) === first) last.count += count;
    else ranges.push({ first, count });
  }
  return ranges;
}

function chunkSize(backend: Backend, job: Job): number {
  const { precision } = backend.origin;
  const least = precision === 'f32' ? Math.min(GROUP, MOST_IN_GROUP / cellCount(job)) : 1;
  const fitting = VALUES_UNDER_WAY[precision] / backend.concurrency / cellCount(job);
  // A range that starts within a mirrored pair takes one lane more than it has paths.
  return powerOfTwoWithin(Math.max(fitting, least), 1, backend.chunkPaths(job) / job.noise.sampleSize);
}

/** The chunks in order, each checked like a run's. The next ones are computed while the caller has one. */
async function* checkedChunks(
  backend: Backend,
  ensemble: Ensemble,
  ranges: readonly Range[],
  { check, keepGoing, signal: given }: Settings,
): AsyncGenerator<[Range, PathValues]> {
  const { job, plan, statistics } = ensemble;
  const stop = new AbortController();
  const signal = given ? AbortSignal.any([given, stop.signal]) : stop.signal;
  const request = { statistics, halvedShare: plan.halvedShare, inspected: inspectedOutputs(job) };
  const places = tracedPaths(countPaths(ranges), check);
  const checker = new CpuChecker(ensemble);
  const underWay: { chunk: Range; work: Promise<TracedValues> }[] = [];
  // The fast stepper's work on a chunk with a failure is in vain, so after one it is not asked for.
  let hasFailures = false;
  const chunks = (function* () {
    for (const range of ranges)
      for (const chunk of splitRange(range, chunkSize(backend, job))) yield [chunk, range] as const;
  })();
  let started = 0;
  const fill = (): void => {
    for (let next; underWay.length < backend.concurrency && (next = chunks.next().value);) {
      const [chunk, range] = next;
      const traced = places.map(({ first, count }) => ({ first: first - started + chunk.first, count }));
      const work = backend.values(job, chunk, signal, { ...request, traced, paths: hasFailures ? 0 : range.count });
      // Its error is raised when its turn comes.
      work.catch(() => {});
      underWay.push({ chunk, work });
      started += chunk.count;
    }
  };
  try {
    for (fill(); underWay.length;) {
      const { chunk, work } = underWay[0];
      const { traces = [], ...sample } = await work;
      hasFailures ||= sample.failures.length > 0;
      if (hasFailures && !keepGoing) throw pathError(ensemble, backend.origin, sample.failures[0]);
      const disagreement = checker.examine({ sums: emptySums(), traces, audits: [] }, chunk);
      if (disagreement) throw checkError(ensemble, disagreement);
      underWay.shift();
      fill();
      yield [chunk, sample];
    }
  } finally {
    stop.abort();
    await Promise.allSettled(underWay.map(({ work }) => work));
  }
}

/** The observables of `part` path by path, from a chunk's values cell by cell. */
function byPath(job: Job, chunk: Range, values: PathValues['values'], part: Range): PathBlock['values'] {
  const { instance, times, channels } = job;
  const [observables, width] = [instance.definition.observables.length, valueCount(instance, 1)];
  const all = new (values instanceof Float32Array ? Float32Array : Float64Array)(part.count * width);
  for (let tile = 0; tile < part.count; tile += TILE) {
    const [offset, paths] = [part.first - chunk.first + tile, Math.min(TILE, part.count - tile)];
    for (let output = 0, to = tile * width; output < times.length; output++) {
      for (let c = 0; c < observables; c++, to++) {
        const from = (output * channels + c) * chunk.count + offset;
        if (hasValue(job, output, c)) for (let i = 0; i < paths; i++) all[to + i * width] = values[from + i];
        else for (let i = 0; i < paths; i++) all[to + i * width] = NaN;
      }
    }
  }
  return all;
}

function sizeWarnings({ paths }: Plan, total: number, { step, tol }: Settings): string[] {
  if (total <= paths || step || tol) return [];
  return [
    `The step was chosen for a run of ${paths} paths, and its bias may show in ${total}. Give --paths ${total}, as to that run.`,
  ];
}

async function* blocksOn(
  backend: Backend,
  instance: Instance,
  plan: Plan,
  ranges: readonly Range[],
  settings: Settings,
): AsyncGenerator<PathBlock> {
  const ensemble = ensembleOf(instance, plan, backend.origin.precision);
  const run = resultHeadOf(ensemble, backend.origin);
  const shared = { run, times: run.times, observables: instance.definition.observables.map(({ name }) => name) };
  const total = countPaths(ranges);
  const known = [...plan.warnings, ...sizeWarnings(plan, total, settings)];
  let [paths, failed, failure] = [0, 0, undefined as Failure | undefined];
  try {
    for await (const [chunk, sample] of checkedChunks(backend, ensemble, ranges, settings)) {
      for (const part of splitRange(chunk, Math.ceil(BLOCK_VALUES / valueCount(instance, 1)))) {
        settings.signal?.throwIfAborted();
        const failures = sample.failures.filter(({ path }) => path >= part.first && path < endOf(part));
        [paths, failed, failure] = [paths + part.count, failed + failures.length, failure ?? failures[0]];
        const lost =
          failure && `${failed} of the paths failed, and have no values from there on. ${describeFailure(failure)}`;
        settings.onProgress?.({ paths, total, result: undefined });
        yield {
          ...{ ...part, ...shared },
          values: byPath(ensemble.job, chunk, sample.values, part),
          failures: failures.map(({ path, time, reason }) => ({ index: path, time, reason })),
          warnings: [...backend.origin.warnings, ...known, ...(lost ? [lost] : [])],
        };
      }
    }
  } finally {
    backend.release();
  }
}

export async function* pathBlocks(
  platform: Platform,
  instance: Instance,
  ranges: readonly Range[],
  settings: Settings,
): AsyncGenerator<PathBlock, void, undefined> {
  const plan = await planPaths(platform, instance, settings);
  const chosen = await chooseBackend(platform, gpuLimitationsForRun(ensembleOf(instance, plan)), settings);
  let hasBegun = false;
  try {
    for await (const block of blocksOn(chosen, instance, plan, ranges, settings)) {
      hasBegun = true;
      yield block;
    }
  } catch (error) {
    // All blocks have one precision.
    if (hasBegun) throw error;
    yield* blocksOn(fallbackAfter(error, platform, settings), instance, plan, ranges, settings);
  }
}
