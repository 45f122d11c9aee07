/**
 * The WebGPU implementation of the `Backend` interface. For each request it chooses a schedule, runs the paths as a
 * `Chunk`, and collects either their sums (see `sum-paths.ts`) or their values.
 *
 * A schedule cuts the time grid into windows, and says whether the fast stepper, a kernel that never halves a step,
 * runs ahead of the adaptive one.
 */
import { cellCount, type Failure, type Job } from '../../compile/job.js';
import type { Statistics } from '../../statistics/registry.js';
import { addSums, GROUP, type Sums } from '../../statistics/sums.js';
import { powerOfTwoWithin } from '../../util/numbers.js';
import type { Range } from '../../util/path-ranges.js';
import type { PhaseTimer } from '../../util/phase-timer.js';
import type { Backend, BulkRequest, CoupledRequest, SetsRequest, Trace, TracedValues } from '../backend.js';
import { hostServices } from '../host-services.js';
import { Chunk, type ChunkContext } from './chunk.js';
import type { Device } from './device.js';
import { transformsOf, wordsPerLane } from './fourier-transforms.js';
import { kernelCache } from './kernel-cache.js';
import { LANE_CLASSES, type KernelJob } from './kernel-sources.js';
import { sumLevelDifferences } from './level-differences.js';
import {
  chunkLanes,
  fitToDevice,
  splitIntoPieces,
  sumSchedule,
  tuningFor,
  valueSchedule,
  wordsPerOutput,
  type Tuning,
} from './schedule.js';
import { canRunSets, groupLanesFor, setsPerChunk } from './set-layout.js';
import { sumPaths } from './sum-paths.js';
import { Tracer, tracerForWindow } from './tracer.js';
import { Workspace } from './workspace.js';

/** Restores the bits of values from the device, which inverts them so that a cleared word reads as NaN. */
function invertBits(words: Int32Array): void {
  for (let i = 0; i < words.length; i++) words[i] = ~words[i];
}

/**
 * Copies rows of words that have a column for each path of `source` into rows that have one for each path of `wanted`.
 * `target` starts at the first row to fill. Paths that come before `wanted` are dropped.
 */
function copyRows(words: Uint32Array, source: Range, target: Uint32Array, wanted: Range): void {
  const droppedColumns = Math.max(wanted.first - source.first, 0);
  const targetColumn = source.first + droppedColumns - wanted.first;
  for (let row = 0; row * source.count < words.length; row++) {
    const rowWords = words.subarray(row * source.count + droppedColumns, (row + 1) * source.count);
    target.set(rowWords, row * wanted.count + targetColumn);
  }
}

async function pathValues(
  context: ChunkContext,
  job: Job,
  wanted: Range,
  bulk?: BulkRequest,
  mayUseFastStepper = true,
): Promise<TracedValues> {
  // A run must not start in the middle of an antithetic pair, so the run may start before the wanted paths.
  const extraPaths = wanted.first % job.noise.sampleSize;
  const aligned = { first: wanted.first - extraPaths, count: wanted.count + extraPaths };
  const tuning = mayUseFastStepper ? context.tuning : { ...context.tuning, minStepsForFastStepper: Infinity };
  const schedule = bulk
    ? sumSchedule(job, tuning, { ...bulk, keepsValues: true })
    : valueSchedule(job, context.tuning, aligned.count);
  const values = new Float32Array(cellCount(job) * wanted.count);
  const valueBits = new Uint32Array(values.buffer);
  let halvings = 0;
  let failures: Failure[] = [];
  let traces: Trace[] = [];

  for (const piece of splitIntoPieces(job, aligned, context.tuning)) {
    const chunk: Chunk = new Chunk(context, job, piece, schedule, {
      onFailure: schedule.fastStepper ? 'stop' : 'clearValues',
      tracerFor: (windowIndex) => tracerForWindow([tracer], schedule, windowIndex),
      collect({ firstOutput, outputs }) {
        const span = { buffer: 'values', at: 0, words: outputs * job.channels * piece.count } as const;
        const target = valueBits.subarray(firstOutput * job.channels * wanted.count);
        chunk.roundTrip.readBack([span], (words) => copyRows(words, piece, target, wanted));
        if (firstOutput > 0 && bulk?.inspected.includes(firstOutput + outputs - 1)) tracer.traceOutput();
      },
    });
    const tracer = new Tracer(chunk, bulk?.traced ?? []);
    const counters = await chunk.run();
    // Only the adaptive stepper clears a failed lane's values, so run the range again with that stepper alone.
    if (counters.failed && bulk && schedule.fastStepper) return pathValues(context, job, wanted, bulk, false);
    traces = traces.concat(tracer.completeTraces(bulk?.inspected.length ?? 0));
    chunk.assertAllLanesEnded(counters);
    halvings += chunk.finalCounts[0].halvings;
    if (counters.failed) failures = failures.concat(...(await chunk.readFailures()));
  }
  invertBits(new Int32Array(values.buffer));
  return { values, halvings, traces, failures: failures.filter(({ path }) => path >= wanted.first) };
}

async function sumDifferences(
  context: ChunkContext,
  jobs: readonly Job[],
  range: Range,
  request: CoupledRequest,
): Promise<Sums> {
  const parts: Sums[] = [];
  for (const piece of splitIntoPieces(jobs[0], range, context.tuning)) {
    parts.push(await sumLevelDifferences(context, jobs, piece, request));
  }
  return parts.reduce(addSums);
}

/** Returns whether a chunk may have several parameter sets. The history for a Fourier transform has room for one. */
const takesSets = (job: Job, { totalSets, statistics }: SetsRequest): boolean =>
  totalSets > 1 && canRunSets(job) && !transformsOf(statistics.collectors).length;

/**
 * Returns the job from which the kernels for a request are built. They take several sets if the ensemble has several.
 */
function kernelJobFor(job: Job, request: SetsRequest): KernelJob {
  return takesSets(job, request) ? { ...job, setGroupLanes: groupLanesFor(request.paths) } : job;
}

/**
 * Returns the number of lanes in a chunk whose paths are summed. Some statistics need more memory than the paths do.
 */
function summedLanes(job: Job, tuning: Tuning, { reductions, collectors }: Statistics): number {
  const bySums = powerOfTwoWithin(tuning.bufferWords / wordsPerOutput(job, reductions), GROUP, chunkLanes(job, tuning));
  return powerOfTwoWithin(tuning.bufferWords / wordsPerLane(transformsOf(collectors)), LANE_CLASSES, bySums);
}

/** Returns a back end that integrates paths on `device` in f32. `timer` collects the times for `--timings`. */
export function gpuBackend(device: Device, wantedTuning = tuningFor(device), timer?: PhaseTimer): Backend {
  const tuning = fitToDevice(wantedTuning, device);
  // Each call that is in progress has a workspace of its own, which is kept for reuse afterwards.
  const idleWorkspaces: Workspace[] = [];
  const kernelsOf = kernelCache(device, tuning, timer);
  const withContext = async <T>(
    job: Job,
    signal: AbortSignal | undefined,
    work: (context: ChunkContext) => Promise<T>,
  ): Promise<T> => {
    const workspace = idleWorkspaces.pop() ?? new Workspace(device, timer);
    try {
      return await work({ device, workspace, kernels: kernelsOf(job), tuning, signal });
    } finally {
      workspace.discard();
      idleWorkspaces.push(workspace);
    }
  };
  return {
    ...hostServices,
    origin: { backend: 'gpu', precision: 'f32', device: device.adapter, warnings: device.warnings },
    concurrency: tuning.concurrency,
    chunkPaths: (job, statistics) => (statistics ? summedLanes(job, tuning, statistics) : chunkLanes(job, tuning)),
    chunkSets: (job, paths, request) =>
      takesSets(job, request)
        ? setsPerChunk(kernelJobFor(job, request), tuning, paths, request.statistics.reductions)
        : 1,
    sumSets(sets, range, request) {
      const job = kernelJobFor(sets[0].job, request);
      return withContext(job, request.signal, (context) => sumPaths(context, job, sets, range, request));
    },
    values: (job, range, signal, bulk) => withContext(job, signal, (context) => pathValues(context, job, range, bulk)),
    differences: (jobs, range, request) =>
      withContext(jobs[0], request.signal, (context) => sumDifferences(context, jobs, range, request)),
    release() {
      for (const workspace of idleWorkspaces.splice(0)) workspace.destroy();
    },
  };
}
