/**
 * The WebGPU implementation of the `Backend` interface. For each request it chooses a schedule, runs the paths as a
 * `Chunk`, and collects either their sums or their values. It also handles paths that fail.
 *
 * A schedule cuts the time grid into windows, and says whether the fast stepper, a kernel that never halves a step,
 * runs ahead of the adaptive one. For the CPU check, which repeats some of the work in f64, a few lanes (paths) are
 * traced step by step, and a few groups of 4,096 are audited by reading them back with their sums.
 */
import { cellCount, type Failure, type Job } from '../../compile/job.js';
import { COUPLING_BLOCK } from '../../statistics/difference-terms.js';
import { addSums, emptySums, GROUP, type Sums } from '../../statistics/sums.js';
import { splitRange, type Range } from '../../util/path-ranges.js';
import type { PhaseTimer } from '../../util/phase-timer.js';
import type { Backend, BulkRequest, ChunkResult, CoupledRequest, SumRequest, Trace, TracedValues } from '../backend.js';
import { hostServices } from '../host-services.js';
import { Chunk, type ChunkContext, type DispatchTracer } from './chunk.js';
import type { Device } from './device.js';
import { kernelCache } from './kernel-cache.js';
import { sumLevelDifferences } from './level-differences.js';
import { operandWords, recordReductions } from './reductions.js';
import { chunkLanes, sumSchedule, tuningFor, valueSchedule, type Schedule, type Tuning } from './schedule.js';
import { Tracer } from './tracer.js';
import { Workspace } from './workspace.js';

/**
 * At most this many evenly spaced windows are traced. This heuristic trades the CPU check's coverage against its cost.
 */
const MAX_TRACED_WINDOWS = 12;

function tracerForWindow(tracer: Tracer, { windows }: Schedule, windowIndex: number): DispatchTracer | undefined {
  const spacing = Math.ceil(windows.length / MAX_TRACED_WINDOWS);
  return tracer.hasLanes && windowIndex % spacing === 0 ? tracer.traceDispatch : undefined;
}

/**
 * Returns the pieces in which to run a range. It stays whole unless the device has been lost, which calls for shorter
 * dispatches. A piece never splits the lanes that are summed together in f32, so the results stay the same.
 */
function splitIntoPieces(job: Job, range: Range, tuning: Tuning): Iterable<Range> {
  if (tuning.shorteningFactor <= 1) return [range];
  return splitRange(range, Math.max(GROUP, COUPLING_BLOCK, chunkLanes(job, tuning) / tuning.shorteningFactor));
}

/** Runs a range once and sums it. If any path fails, only the count of failures and the first failure are valid. */
async function runAndSum(
  context: ChunkContext,
  job: Job,
  range: Range,
  schedule: Schedule,
  request: SumRequest,
  excludesFailed: boolean,
): Promise<ChunkResult> {
  const { inspected, standardisation } = request;
  const { reductions } = request.statistics;
  const sums = emptySums(job, reductions);
  const chunk: Chunk = new Chunk(context, job, range, schedule, {
    standardisation,
    excludesFailed,
    onFailure: request.keepGoing ? 'continue' : 'stop',
    tracerFor: (windowIndex) => tracerForWindow(tracer, schedule, windowIndex),
    onAdvance: (roots) => request.onAdvance?.(roots / job.grid.roots),
    async collect(window, fastStepperSums) {
      const termsOf = await recordReductions(chunk, window, reductions, sums, standardisation, fastStepperSums);
      const output = window.firstOutput + window.outputs - 1;
      if (output === 0 || !inspected.includes(output)) return;
      tracer.traceOutput();
      // Every traced group is audited at the last output. The ensemble's first group is audited at the others too.
      for (const group of tracer.groups) {
        const isFirstOfEnsemble = range.first === 0 && group === 0;
        if (output === job.times.length - 1 || isFirstOfEnsemble) tracer.auditGroup(group, output, termsOf);
      }
    },
  });
  const tracer = new Tracer(chunk, request.traced);
  context.workspace.write('operands', operandWords(job, reductions, standardisation));

  const { failed, finalCounts } = await chunk.run();
  if (failed) {
    const [failure] = await chunk.readFailures();
    return { sums: { ...sums, failed, failure }, traces: [], audits: [] };
  }
  const { finished, ...stepCounts } = finalCounts;
  const traces = tracer.completeTraces(inspected.length);
  return { sums: { ...sums, ...stepCounts, paths: finished }, traces, audits: tracer.audits };
}

/** Sums one piece of a chunk, and checks that every path is accounted for. */
async function sumPiece(
  context: ChunkContext,
  job: Job,
  range: Range,
  schedule: Schedule,
  request: SumRequest,
): Promise<ChunkResult> {
  const firstRun = await runAndSum(context, job, range, schedule, request, false);
  const { failure, failed } = firstRun.sums;
  if (failure && !request.keepGoing) return firstRun;
  // The failed paths have already been added to the sums of earlier outputs, so the piece runs again without them.
  const result = failure ? await runAndSum(context, job, range, schedule, request, true) : firstRun;
  // If one path of an antithetic pair fails, its partner is left out too, so up to `sampleSize` go missing for each.
  const missing = range.count - result.sums.paths;
  if (missing < failed || missing > failed * job.noise.sampleSize) {
    throw context.device.markBroken(`${missing - failed} of ${range.count} paths did not finish`);
  }
  return { ...result, sums: { ...result.sums, failure, failed: missing } };
}

async function sumPaths(context: ChunkContext, job: Job, range: Range, request: SumRequest): Promise<ChunkResult> {
  const schedule = sumSchedule(job, context.tuning, request);
  context.kernels.startCompiling(schedule, request.statistics.reductions);
  const results: ChunkResult[] = [];
  for (const piece of splitIntoPieces(job, range, context.tuning)) {
    const onAdvance = (fraction: number): void =>
      request.onAdvance?.((piece.first - range.first + fraction * piece.count) / range.count);
    const result = await sumPiece(context, job, piece, schedule, { ...request, onAdvance });
    if (result.sums.failure && !request.keepGoing) return result;
    results.push(result);
  }
  return {
    sums: results.map(({ sums }) => sums).reduce(addSums),
    traces: results.flatMap(({ traces }) => traces),
    audits: results.flatMap(({ audits }) => audits),
  };
}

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
      tracerFor: (windowIndex) => tracerForWindow(tracer, schedule, windowIndex),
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
    halvings += counters.finalCounts.halvings;
    if (counters.failed) failures = failures.concat(await chunk.readFailures());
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

/** Returns a back end that integrates paths on `device` in f32. `timer` collects the times for `--timings`. */
export function gpuBackend(device: Device, tuning = tuningFor(device), timer?: PhaseTimer): Backend {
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
    chunkPaths: (job) => chunkLanes(job, tuning),
    sum: (job, range, request) => withContext(job, request.signal, (context) => sumPaths(context, job, range, request)),
    values: (job, range, signal, bulk) => withContext(job, signal, (context) => pathValues(context, job, range, bulk)),
    differences: (jobs, range, request) =>
      withContext(jobs[0], request.signal, (context) => sumDifferences(context, jobs, range, request)),
    release() {
      for (const workspace of idleWorkspaces.splice(0)) workspace.destroy();
    },
  };
}
