import { cellCount, type Job, type Failure } from '../../compile/job.js';
import { COUPLING_BLOCK } from '../../statistics/difference-terms.js';
import { emptySums, GROUP, addSums, type Sums } from '../../statistics/sums.js';
import type { PhaseTimer } from '../../util/phase-timer.js';
import { type Range, splitRange } from '../../util/path-ranges.js';
import type { Backend, BulkRequest, CoupledRequest, ChunkResult, SumRequest, Trace, TracedValues } from '../backend.js';
import { hostServices } from '../host-services.js';
import { Chunk, type ChunkContext, type Watcher } from './chunk.js';
import type { Device } from './device.js';
import { differencesOf } from './level-differences.js';
import { kernelCache } from './kernel-cache.js';
import { operandWords, reduce } from './reductions.js';
import { chunkLanes, sumSchedule, valueSchedule, type Schedule, type Tuning, tuningFor } from './schedule.js';
import { Tracer } from './tracer.js';
import { Workspace } from './workspace.js';

/** At most about this many windows of a path have a stretch traced. */
const PROBED_WINDOWS = 12;

interface Context extends ChunkContext {
  readonly device: Device;
}

const watcherOf = (tracer: Tracer, { windows }: Schedule, window: number): Watcher | undefined =>
  tracer.isIdle || window % Math.ceil(windows.length / PROBED_WINDOWS) ? undefined : tracer.watch;

async function sumOnce(
  context: ChunkContext,
  job: Job,
  range: Range,
  schedule: Schedule,
  request: SumRequest,
  withoutFailed: boolean,
): Promise<ChunkResult> {
  const {
    statistics: { reductions },
    inspected,
    standardisation,
  } = request;
  const sums = emptySums(job, reductions);
  const chunk: Chunk = new Chunk(context, job, range, schedule, {
    ...{ standardisation, withoutFailed },
    atFailure: request.keepGoing ? 'continue' : 'stop',
    watcher: (window) => watcherOf(tracer, schedule, window),
    onAdvance: (roots) => request.onAdvance?.(roots / job.grid.roots),
    async collect(window, summing) {
      const termsOf = await reduce(chunk, window, reductions, sums, summing);
      const output = window.firstOutput + window.outputs - 1;
      if (!output || !inspected.includes(output)) return;
      tracer.visit();
      // Every traced group is audited at the end, and the ensemble's first group on the way there too.
      for (const group of tracer.groups)
        if (output === job.times.length - 1 || range.first + group === 0) tracer.audit(group, output, termsOf);
    },
  });
  const tracer = new Tracer(chunk, request.traced);
  context.workspace.setOperands(operandWords(job, reductions, standardisation));
  const { failed, census } = await chunk.run();
  if (failed) return { sums: { ...sums, failed, failure: (await chunk.failures())[0] }, traces: [], audits: [] };
  const { finished, ...halvings } = census;
  const traces = tracer.complete(inspected.length);
  return { sums: { ...sums, ...halvings, paths: finished }, traces, audits: tracer.audits };
}

async function sumPiece(
  context: Context,
  job: Job,
  range: Range,
  schedule: Schedule,
  request: SumRequest,
): Promise<ChunkResult> {
  const { count } = range;
  const part = await sumOnce(context, job, range, schedule, request, false);
  const { failure, failed } = part.sums;
  if (failure && !request.keepGoing) return part;
  // The failed paths have already counted at earlier outputs, so the chunk runs again without them.
  const whole = failure ? await sumOnce(context, job, range, schedule, request, true) : part;
  const missing = count - whole.sums.paths;
  if (missing < failed || missing > failed * job.noise.sampleSize) {
    throw context.device.markBroken(`${missing - failed} of ${count} lanes did not finish`);
  }
  return { ...whole, sums: { ...whole.sums, failure, failed: missing } };
}

/** A chunk is one piece, unless the device has been lost. No piece cuts what is summed in f32. */
const piecesOf = (job: Job, range: Range, tuning: Tuning): Iterable<Range> =>
  tuning.shorteningFactor > 1
    ? splitRange(range, Math.max(GROUP, COUPLING_BLOCK, chunkLanes(job, tuning) / tuning.shorteningFactor))
    : [range];

async function sum(context: Context, job: Job, range: Range, request: SumRequest): Promise<ChunkResult> {
  const schedule = sumSchedule(job, context.tuning, request);
  context.kernels.order(schedule, request.statistics.reductions);
  let all: ChunkResult | undefined;
  for (const piece of piecesOf(job, range, context.tuning)) {
    const onAdvance = (share: number): void =>
      request.onAdvance?.((piece.first - range.first + share * piece.count) / range.count);
    const part = await sumPiece(context, job, piece, schedule, { ...request, onAdvance });
    if (part.sums.failure && !request.keepGoing) return part;
    if (all) addSums(all.sums, part.sums);
    all = all
      ? { sums: all.sums, traces: [...all.traces, ...part.traces], audits: [...all.audits, ...part.audits] }
      : part;
  }
  return all as ChunkResult;
}

/** The device keeps the bits of a value inverted. */
function invert(words: Int32Array): void {
  for (let i = 0; i < words.length; i++) words[i] = ~words[i];
}

async function valuesOf(context: Context, job: Job, wanted: Range, bulk?: BulkRequest): Promise<TracedValues> {
  // Lanes start with a whole sample.
  const skipped = wanted.first % job.noise.sampleSize;
  const whole = { first: wanted.first - skipped, count: wanted.count + skipped };
  const schedule = bulk
    ? sumSchedule(job, context.tuning, { ...bulk, keepsValues: true })
    : valueSchedule(job, context.tuning, whole.count);
  const values = new Float32Array(cellCount(job) * wanted.count);
  const bits = new Uint32Array(values.buffer);
  let [halvings, failures, traces] = [0, [] as Failure[], [] as Trace[]];
  for (const range of piecesOf(job, whole, context.tuning)) {
    const column = range.first - wanted.first;
    const chunk: Chunk = new Chunk(context, job, range, schedule, {
      atFailure: schedule.fastStepper ? 'stop' : 'blank',
      watcher: (window) => watcherOf(tracer, schedule, window),
      collect({ firstOutput, outputs }) {
        chunk.trip.ask([{ buffer: 'values', at: 0, words: outputs * job.channels * range.count }], (words) => {
          const first = Math.max(-column, 0);
          for (let row = 0; row < outputs * job.channels; row++) {
            const to = (firstOutput * job.channels + row) * wanted.count + column + first;
            bits.set(words.subarray(row * range.count + first, (row + 1) * range.count), to);
          }
        });
        if (firstOutput && bulk?.inspected.includes(firstOutput + outputs - 1)) tracer.visit();
      },
    });
    const tracer = new Tracer(chunk, bulk?.traced ?? []);
    const { failed, census } = await chunk.run();
    // Only the general stepper blanks a failed lane's values, and it does all the work of a small ensemble.
    if (failed && bulk && schedule.fastStepper) return valuesOf(context, job, wanted, { ...bulk, paths: 0 });
    traces = traces.concat(tracer.complete(bulk?.inspected.length ?? 0));
    if (census.finished + failed !== range.count) throw context.device.markBroken('some lanes did not finish');
    halvings += census.halvings;
    if (failed) failures = failures.concat(await chunk.failures());
  }
  invert(new Int32Array(values.buffer));
  return { values, halvings, traces, failures: failures.filter(({ path }) => path >= wanted.first) };
}

async function differences(
  context: Context,
  jobs: readonly Job[],
  range: Range,
  request: CoupledRequest,
): Promise<Sums> {
  const parts: Sums[] = [];
  for (const piece of piecesOf(jobs[0], range, context.tuning))
    parts.push(await differencesOf(context, jobs, piece, request));
  return parts.reduce(addSums);
}

export function gpuBackend(device: Device, tuning = tuningFor(device), meter?: PhaseTimer): Backend {
  const idle: Workspace[] = [];
  const kernelsOf = kernelCache(device, tuning, meter);
  const using = async <T>(
    job: Job,
    signal: AbortSignal | undefined,
    work: (context: Context) => Promise<T>,
  ): Promise<T> => {
    const workspace = idle.pop() ?? new Workspace(device, meter);
    try {
      return await work({ device, workspace, kernels: kernelsOf(job), tuning, signal });
    } finally {
      workspace.discard();
      idle.push(workspace);
    }
  };
  return {
    ...hostServices,
    origin: { backend: 'gpu', precision: 'f32', device: device.adapter, warnings: device.warnings },
    concurrency: tuning.concurrency,
    chunkPaths: (job) => chunkLanes(job, tuning),
    sum: (job, range, request) => using(job, request.signal, (context) => sum(context, job, range, request)),
    values: (job, range, signal, bulk) => using(job, signal, (context) => valuesOf(context, job, range, bulk)),
    differences: (jobs, range, request) =>
      using(jobs[0], request.signal, (context) => differences(context, jobs, range, request)),
    release: () => idle.splice(0).forEach((workspace) => workspace.destroy()),
  };
}
