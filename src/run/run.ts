/**
 * The main loop, which every kind of run uses. An estimator asks for batches of paths, an executor runs them, and their
 * sums are recorded in the ledger, which is the plain data that holds the run's state. A batch is open until its sums
 * are recorded. The loop repeats until the estimator asks for nothing more.
 */
import { estimatorFor } from '../estimators/choose-estimator.js';
import type { Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import { ensembleOf, type Ensemble } from '../plan/plan.js';
import { stopwatch } from '../util/clock.js';
import type { Progress, Result } from './result.js';
import type { Settings } from './settings.js';
import { summarise } from './summary.js';

/** Runs batches somewhere: on this machine, on this machine with a checkpoint, or on the workers of a queue. */
export interface Executor {
  /** Returns the ledger that an earlier session of this run saved, if there is one. */
  resume?(): Promise<Ledger | undefined>;
  /**
   * Acquires any resources, calls `loop` and waits for it, and releases the resources whether or not it succeeds. It
   * passes `loop` a function that runs open batches, and that resolves once some of them are recorded in the ledger.
   */
  execute(run: Run, loop: (advance: () => Promise<void>) => Promise<void>): Promise<void>;
}

/** One run of an ensemble, in progress or finished. */
export class Run {
  readonly ensemble: Ensemble;

  /** `hooks` lets the caller cancel, follow and time the run. `seconds` returns its duration over all sessions. */
  constructor(
    readonly instance: Instance,
    readonly ledger: Ledger,
    readonly hooks: Pick<Settings, 'signal' | 'onProgress' | 'meter'> = {},
    readonly estimator = estimatorFor(ledger.plan.options),
    readonly seconds = stopwatch(ledger.seconds),
  ) {
    this.ensemble = ensembleOf(instance, ledger.plan);
  }

  /** Opens the batches that the estimator asks for. Returns whether any batch is open, and so the run is unfinished. */
  openBatches(): boolean {
    const { ensemble, ledger, estimator } = this;
    // New batches go first, so that a series of short ones, as for the bias, does not wait behind a long one.
    ledger.open = [...estimator.next(ensemble, ledger), ...ledger.open];
    return ledger.open.length > 0;
  }

  /** Runs batches with `executor` until none is open and the estimator asks for no more. */
  async complete(executor: Executor): Promise<this> {
    await executor.execute(this, async (advance) => {
      while (this.openBatches()) await advance();
    });
    return this;
  }

  /** Returns the result of the paths that have been recorded so far. */
  result(): Result {
    const { meter } = this.hooks;
    const result = summarise(this.ensemble, this.estimator, this.ledger, this.seconds());
    return meter ? { ...result, timings: meter.read() } : result;
  }

  /**
   * Calls the `onProgress` hook. `paths` is the number of paths that are done, counting fractions of unfinished ones.
   */
  reportProgress(paths: number, extraFields?: Pick<Progress, 'workers'>): void {
    const { ledger } = this;
    const expectedPaths = Math.round(ledger.expectedPaths ?? ledger.plan.forecast ?? 0);
    const resultSoFar = (): Result | undefined => (ledger.sums.paths || ledger.tail?.paths ? this.result() : undefined);
    this.hooks.onProgress?.({
      paths: Math.round(paths),
      total: Math.max(ledger.pathRange.count, expectedPaths),
      ...extraFields,
      // Summarising takes time, so it is done only if the hook reads this field.
      get result() {
        return resultSoFar();
      },
    });
  }
}
