/**
 * The executor that runs parameter sets on this machine. It keeps its back ends between calls, and with them their
 * buffers, their kernels and the measured speed of the device.
 */
import type { Backend } from '../backends/backend.js';
import { runPipelined, type Batch } from '../backends/batch.js';
import { fallbackAfter } from '../backends/lifecycle.js';
import { chooseBackend, type BackendPreference, type Platform } from '../backends/platform.js';
import { recordBatch } from '../estimators/ledger.js';
import { ensembleIn } from '../plan/plan.js';
import { gpuLimitationsForRun } from '../run/gpu-limitations.js';
import { diagnoseCheckError, runBatch, runSetsBatch, trimToWholeGroups } from '../run/run-batch.js';
import type { Sums } from '../statistics/sums.js';
import type { Range } from '../util/path-ranges.js';
import { timePhase } from '../util/phase-timer.js';
import {
  completeRuns,
  sharedBatches,
  type SetGroup,
  type SetRun,
  type SetsExecutor,
  type SharedBatch,
} from './executor.js';

/** Runs parameter sets on this machine. Call `release` to free the device's memory. */
export class LocalSetsExecutor implements SetsExecutor {
  /** The back end for each list of GPU limitations that has occurred, by its JSON text. */
  private readonly backends = new Map<string, Promise<Backend>>();

  /**
   * `onChunk` is for a sweep that may be saved. It is called with the runs whose ledgers have changed. If it is given,
   * the paths after a run's last complete group of 4,096 are kept apart, in its ledger's `tail`.
   */
  constructor(
    private readonly platform: Platform,
    private readonly preference: BackendPreference,
    private readonly onChunk?: (changed: readonly SetRun[]) => void | Promise<void>,
  ) {}

  async complete(group: SetGroup): Promise<void> {
    const { platform, preference, backends } = this;
    if (!group.runs.length) return;
    const [{ run }] = group.runs;
    const limitations = gpuLimitationsForRun(run.ensemble, group.totalSets);
    const key = JSON.stringify(limitations);
    if (!backends.has(key)) backends.set(key, this.open(limitations));
    const backend = await (backends.get(key) as Promise<Backend>);
    try {
      await this.completeOn(backend, group);
    } catch (error) {
      const fallback = fallbackAfter(error, platform, preference, () => diagnoseCheckError(error, run.ensemble));
      backend.release();
      backends.set(key, Promise.resolve(fallback));
      await this.completeOn(fallback, group);
    }
  }

  /** Frees the device memory that the back ends hold. */
  async release(): Promise<void> {
    for (const outcome of await Promise.allSettled(this.backends.values()))
      if (outcome.status === 'fulfilled') outcome.value.release();
  }

  private async open(limitations: Parameters<typeof chooseBackend>[1]): Promise<Backend> {
    const backend = await chooseBackend(this.platform, limitations, this.preference);
    // Each thread that planning started holds about 40 MB, and the GPU driver is about to reach its peak memory use.
    if (backend.origin.backend === 'gpu') await this.platform.cpu.stopIdleThreads?.();
    return backend;
  }

  private completeOn(backend: Backend, group: SetGroup): Promise<void> {
    return completeRuns(group.runs, async (unfinished) => {
      // The couplings, which compare step sizes, go first. They are short, and may lead to further batches.
      const coupled = unfinished.flatMap((setRun) => {
        const batch = setRun.run.ledger.open.find(({ coupling }) => coupling);
        return batch ? { setRun, batch } : [];
      });
      if (coupled.length) {
        const work = ({ setRun, batch }: (typeof coupled)[number], signal: AbortSignal): Promise<void> =>
          this.runCoupling(backend, setRun, batch, signal);
        return runPipelined(coupled, backend.concurrency, work, () => {}, unfinished[0].run.hooks.signal);
      }
      for (const batch of sharedBatches(unfinished, ({ run }) => run.ledger.open))
        await this.runShared(backend, batch, group);
    });
  }

  private runCoupling(backend: Backend, setRun: SetRun, batch: Batch, signal: AbortSignal): Promise<void> {
    const { ledger } = setRun.run;
    const { coupling } = batch;
    const record = (chunk: Range, sums: Sums): void | Promise<void> => {
      recordBatch(ledger, { ...chunk, coupling }, sums);
      return this.onChunk?.([setRun]);
    };
    const context = { anchors: coupling && ledger.couplings[coupling.name]?.anchors, signal };
    return timePhase(this.preference.meter, 'levels', () =>
      runBatch(backend, ensembleIn(backend.origin.precision, setRun.run.ensemble), batch, record, context),
    );
  }

  private runShared(backend: Backend, { range, runs }: SharedBatch, group: SetGroup): Promise<void> {
    const { meter } = this.preference;
    const keepsTail = !!this.onChunk;
    const members = runs.map(({ run, checkedPaths }) => ({
      ensemble: ensembleIn(backend.origin.precision, run.ensemble),
      checkedPaths,
    }));
    let recordedPaths = 0;
    const record = (chunk: Range, firstMember: number, sums: readonly Sums[]): void | Promise<void> => {
      const changed = runs.slice(firstMember, firstMember + sums.length);
      for (const [i, { run }] of changed.entries()) recordBatch(run.ledger, chunk, sums[i], keepsTail);
      recordedPaths += chunk.count * sums.length;
      return this.onChunk?.(changed);
    };
    const onAdvance = (paths: number): void => group.onAdvance?.(paths - recordedPaths);
    const context = { meter, onAdvance, signal: runs[0].run.hooks.signal };
    const batch = keepsTail ? trimToWholeGroups(range) : range;
    return timePhase(meter, 'paths', () => runSetsBatch(backend, members, group.totalSets, batch, record, context));
  }
}
