/**
 * The executor that runs the batches of one run on this machine. It chooses a back end, has `run-batch.ts` run each
 * batch on it, and records the sums in the ledger, which holds the state of the run.
 */
import type { Backend } from '../backends/backend.js';
import type { SumsConsumer, Batch } from '../backends/batch.js';
import { withBackend } from '../backends/lifecycle.js';
import { isFullyAutomatic, type BackendPreference, type Platform } from '../backends/platform.js';
import { discardPaths, recordBatch, pathsDone } from '../estimators/ledger.js';
import { ensembleOf, type Ensemble } from '../plan/plan.js';
import { relativeLength } from '../plan/short-run.js';
import { addOrigins } from '../statistics/sums.js';
import { timePhase } from '../util/phase-timer.js';
import { ConcurrentBatches } from './concurrent-batches.js';
import { gpuLimitationsForRun, isPlannedShort } from './gpu-limitations.js';
import { diagnoseCheckError, runBatch, trimToWholeGroups } from './run-batch.js';
import type { Executor, Run } from './run.js';

/** Two batches at once let the ensemble's paths overlap with a coupling, such as that of the bias estimate. */
const MAX_CONCURRENT_BATCHES = 2;

/**
 * A run that was planned as short moves to the device if it turns out to be this many times longer than a short run may
 * be. The paths that it then discards are a small part of the work.
 */
const MAX_UNEXPECTED_LENGTH = 4;

const hasOutgrownCpu = ({ ensemble, ledger }: Run): boolean =>
  relativeLength(ensemble.job, ledger.pathRange.count) > MAX_UNEXPECTED_LENGTH;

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
      const { ledger } = run;
      /** Runs batches on a back end to the end of the run, unless `handOver` takes over by returning a promise. */
      const loopOn = async (backend: Backend, handOver?: () => Promise<void> | undefined): Promise<void> => {
        // Each thread that planning started holds about 40 MB, and the GPU driver is about to reach its peak memory
        // use.
        if (backend.origin.backend === 'gpu') await platform.cpu.stopIdleThreads?.();
        const ensemble = ensembleOf(run.instance, ledger.plan, backend.origin.precision);
        // A shard without paths records no sums, but its result must still name a device.
        if (!ledger.pathRange.count) addOrigins(ledger.sums, [backend.origin]);
        const batches = new ConcurrentBatches(Math.min(backend.concurrency, MAX_CONCURRENT_BATCHES), run.hooks.signal);
        const advance = (): Promise<void> =>
          handOver?.() ??
          batches.advance(ledger.open, (batch, signal) => runAndRecord(run, backend, ensemble, batch, signal));
        await loop(advance).finally(() => batches.stop());
      };
      const diagnose = (error: unknown): string | undefined => diagnoseCheckError(error, run.ensemble);
      const loopOnBestBackend = (): Promise<void> =>
        withBackend(platform, gpuLimitationsForRun(run.ensemble), preference, loopOn, diagnose);
      if (!isFullyAutomatic(preference) || !isPlannedShort(run.ensemble) || hasOutgrownCpu(run))
        return loopOnBestBackend();

      return loopOn(platform.cpu, () => {
        if (!hasOutgrownCpu(run)) return undefined;
        // The CPU check inspects paths of the first round, so the device starts again from path 0.
        discardPaths(ledger);
        return loopOnBestBackend();
      });
    },
  };
}
