/**
 * The executor that runs batches on this machine. It chooses a back end, feeds it each batch in chunks, has the CPU
 * check each chunk, and records the sums in the ledger. Workers of a queue use `runBatch` from here too.
 *
 * A batch is a range of paths that the estimator asks for, and a chunk is the part of it that the back end takes in one
 * call. A batch either has the ensemble's own paths, or has a coupling, which runs the same paths at several step
 * sizes. The CPU check integrates a few of a GPU's paths again in f64. The ledger holds the state of the run.
 */
import type { Backend } from '../backends/backend.js';
import { runPipelined, runCoupled, type SumsConsumer, type Batch } from '../backends/batch.js';
import { withBackend } from '../backends/lifecycle.js';
import type { BackendPreference, Platform } from '../backends/platform.js';
import { recordBatch, pathsDone } from '../estimators/ledger.js';
import { methodNamed } from '../methods/methods.js';
import { ensembleOf, type Ensemble } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import { addOrigins, GROUP, type Sums } from '../statistics/sums.js';
import { CheckError } from '../util/errors.js';
import { endOf, splitRange, type Range } from '../util/path-ranges.js';
import { timePhase, type PhaseTimer } from '../util/phase-timer.js';
import { CpuChecker, DEFAULT_CHECKED_PATHS, tracedPaths } from '../verify/cpu-check.js';
import { ConcurrentBatches } from './concurrent-batches.js';
import { gpuLimitationsForRun } from './gpu-limitations.js';
import { checkError, pathError } from './replay-commands.js';
import type { Executor, Run } from './run.js';

/** Two batches at once let the ensemble's paths overlap with a coupling, such as that of the bias estimate. */
const MAX_CONCURRENT_BATCHES = 2;

/** The optional inputs of `runBatch`. */
export interface BatchContext {
  /** For a batch with a coupling, the centres and units for its sums, which its first paths have set. */
  readonly anchors?: Sums['anchors'];
  readonly signal?: AbortSignal;
  readonly meter?: PhaseTimer;
  /** Receives the number of the batch's paths that are done, counting fractions. It is not called for a coupling. */
  readonly onAdvance?: (paths: number) => void;
}

/**
 * Runs one batch in chunks, and passes the sums of each chunk to `consume` in the order of the paths. A chunk of the
 * ensemble's own paths must first pass the CPU check. `ensemble` must have been built for the back end's precision.
 */
export function runBatch(
  backend: Backend,
  ensemble: Ensemble,
  batch: Batch,
  consume: SumsConsumer,
  context: BatchContext,
): Promise<void> {
  const { job, plan, statistics } = ensemble;
  const { keepGoing = false, check = DEFAULT_CHECKED_PATHS } = plan.options;
  if (plan.failure && !keepGoing) throw pathError(ensemble, backend.origin, plan.failure);
  if (batch.coupling) return runCoupled(backend, ensemble, batch, context.anchors, consume, context.signal);

  const request = {
    ...plan,
    paths: plan.forecast ?? plan.paths,
    statistics,
    keepGoing,
    traced: tracedPaths(plan.paths, check),
    inspected: inspectedOutputs(job),
  };
  const checker = new CpuChecker(ensemble);
  let batchProgress = 0;

  const sumChunk = async (chunk: Range, signal: AbortSignal): Promise<Sums> => {
    let chunkFraction = 0;
    const onAdvance = (fraction: number): void => {
      batchProgress += Math.max(fraction - chunkFraction, 0) * chunk.count;
      chunkFraction = Math.max(fraction, chunkFraction);
      // A finished chunk is reported only after its sums have been consumed.
      if (fraction < 1) context.onAdvance?.(batchProgress);
    };
    const chunkResult = await backend.sum(job, chunk, { ...request, signal, onAdvance });
    const { sums } = chunkResult;
    if (sums.failure && !keepGoing) throw pathError(ensemble, backend.origin, sums.failure);
    const disagreement = await timePhase(context.meter, 'check', () => checker.examine(chunkResult, chunk));
    if (disagreement) throw checkError(ensemble, disagreement);
    onAdvance(1);
    return { ...sums, origins: [backend.origin] };
  };
  const consumeAndReport: SumsConsumer = async (chunk, sums) => {
    await consume(chunk, sums);
    context.onAdvance?.(batchProgress);
  };
  const chunks = splitRange(batch, backend.chunkPaths(job));
  return runPipelined(chunks, backend.concurrency, sumChunk, consumeAndReport, context.signal);
}

/**
 * Returns the reason to continue on the CPU if a method for stiff systems fails the CPU check. A long implicit step
 * adds terms that are far larger than the states, and where two of them cancel, f32 keeps too few digits.
 */
const diagnoseCheckError = (error: unknown, { job }: Ensemble): string | undefined =>
  error instanceof CheckError && methodNamed(job.spec.method).fastVariables
    ? 'the CPU check shows that long steps of this stiff system need more precision than f32 has'
    : undefined;

/** Shortens a batch so that it ends with a complete group of 4,096 paths, unless that would leave no paths. */
function trimToWholeGroups(batch: Batch): Batch {
  const count = batch.count - (endOf(batch) % GROUP);
  return count > 0 ? { ...batch, count } : batch;
}

/**
 * Returns an executor that runs batches on this machine.
 *
 * `onChunk` is for a run that may be saved or extended. It is called after every change to the ledger. If it is given,
 * the paths after the last complete group are run separately and kept in the ledger's `tail`.
 */
export function localExecutor(
  platform: Platform,
  preference: BackendPreference,
  onChunk?: (run: Run) => void | Promise<void>,
): Executor {
  const { meter } = preference;
  const keepsTail = !!onChunk;

  /** Runs an open batch, or its complete groups, and records the sums in the run's ledger. */
  function runAndRecord(
    run: Run,
    backend: Backend,
    ensemble: Ensemble,
    open: Batch,
    signal: AbortSignal,
  ): Promise<void> {
    const { ledger } = run;
    const { coupling } = open;
    const batch = keepsTail && !coupling ? trimToWholeGroups(open) : open;
    const pathsBefore = pathsDone(ledger);
    const record: SumsConsumer = (chunk, sums) => {
      recordBatch(ledger, { ...chunk, coupling }, sums, keepsTail);
      return onChunk?.(run);
    };
    return timePhase(meter, coupling ? 'levels' : 'paths', () =>
      runBatch(backend, ensemble, batch, record, {
        meter,
        anchors: coupling && ledger.couplings[coupling.name]?.anchors,
        signal,
        onAdvance: (paths) => run.reportProgress(pathsBefore + paths),
      }),
    );
  }

  return {
    execute(run, loop) {
      const loopOn = async (backend: Backend): Promise<void> => {
        // Each thread that planning started holds about 40 MB, and the GPU driver is about to reach its peak memory
        // use.
        if (backend.origin.backend === 'gpu') await platform.cpu.stopIdleThreads?.();
        const { ledger } = run;
        const ensemble = ensembleOf(run.instance, ledger.plan, backend.origin.precision);
        // A shard without paths records no sums, but its result must still name a device.
        if (!ledger.pathRange.count) addOrigins(ledger.sums, [backend.origin]);
        const batches = new ConcurrentBatches(Math.min(backend.concurrency, MAX_CONCURRENT_BATCHES), run.hooks.signal);
        const advance = (): Promise<void> =>
          batches.advance(ledger.open, (batch, signal) => runAndRecord(run, backend, ensemble, batch, signal));
        await loop(advance).finally(() => batches.stop());
      };
      const diagnose = (error: unknown): string | undefined => diagnoseCheckError(error, run.ensemble);
      return withBackend(platform, gpuLimitationsForRun(run.ensemble), preference, loopOn, diagnose);
    },
  };
}
