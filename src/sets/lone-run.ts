/** Runs one parameter set of a sweep by itself, with a full plan of its own, as `simulate` would. */
import type { RetryOptions } from '../estimators/estimator.js';
import { newLedger } from '../estimators/ledger.js';
import { Run } from '../run/run.js';
import type { Settings } from '../run/settings.js';
import { planRun } from '../run/simulate.js';
import type { SetGroup } from './executor.js';
import type { SweepContext } from './set-batch.js';

/**
 * Plans a set with `settings` and completes its run. If the estimator asks to start again with other options, the set
 * is planned and run again with those. `onStart` is given each run, and returns the function that follows its progress.
 */
export async function runAlone(
  { platform, models, executor }: SweepContext,
  set: number,
  settings: Settings,
  onStart?: (run: Run) => SetGroup['onAdvance'],
): Promise<Run> {
  const instance = models.instanceAt(set);
  let retryOptions: RetryOptions | undefined;
  for (let attempt = 1; ; attempt++) {
    const key = `${set} alone ${attempt}`;
    const ledger =
      executor.resume?.(key, instance) ??
      newLedger(await planRun(platform, instance, { ...settings, set: models.valuesAt(set), ...retryOptions }));
    const run = new Run(instance, ledger, { signal: settings.signal });
    await executor.complete({
      runs: [{ key, run, checkedPaths: settings.check }],
      totalSets: 1,
      onAdvance: onStart?.(run),
    });
    retryOptions = run.estimator.fallback?.(run.ensemble, ledger);
    if (!retryOptions) return run;
  }
}
