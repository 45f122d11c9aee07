/** The one loop: an estimator asks for batches, an executor runs them, and their sums go to the ledger. */
import { estimatorFor } from '../estimators/choose-estimator.js';
import type { Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import { ensembleOf, type Ensemble } from '../plan/plan.js';
import { stopwatch } from '../util/clock.js';
import type { Progress, Result } from './result.js';
import type { Settings } from './settings.js';
import { summarise } from './summary.js';

/** Where batches run. */
export interface Executor {
  /** The ledger that an earlier sitting left. */
  resume?(): Promise<Ledger | undefined>;
  /** Gets ready, calls `loop` with what makes some of the open batches count, and tidies up however that ends. */
  execute(run: Run, loop: (advance: () => Promise<void>) => Promise<void>): Promise<void>;
}

export class Run {
  readonly ensemble: Ensemble;

  constructor(
    readonly instance: Instance,
    readonly ledger: Ledger,
    readonly hooks: Pick<Settings, 'signal' | 'onProgress' | 'meter'> = {},
    private readonly estimator = estimatorFor(ledger.plan.options),
    readonly seconds = stopwatch(ledger.seconds),
  ) {
    this.ensemble = ensembleOf(instance, ledger.plan);
  }

  async complete(executor: Executor): Promise<this> {
    const { ensemble, ledger, estimator } = this;
    await executor.execute(this, async (advance) => {
      // New batches go first, so that a short series of them, like that of the bias, is not held up by a long one.
      while ((ledger.open = [...estimator.next(ensemble, ledger), ...ledger.open]).length) await advance();
    });
    return this;
  }

  result(): Result {
    const { meter } = this.hooks;
    const result = summarise(this.ensemble, this.estimator, this.ledger, this.seconds());
    return meter ? { ...result, timings: meter.read() } : result;
  }

  /** `paths` counts parts of paths too. */
  reportProgress(paths: number, more?: Pick<Progress, 'workers'>): void {
    const { ledger } = this;
    const soFar = (): Result | undefined => (ledger.sums.paths || ledger.tail?.paths ? this.result() : undefined);
    this.hooks.onProgress?.({
      ...{
        paths: Math.round(paths),
        total: Math.max(ledger.pathRange.count, Math.round(ledger.expectedPaths ?? ledger.plan.forecast ?? 0)),
        ...more,
      },
      get result() {
        return soFar();
      },
    });
  }
}
