/**
 * Carries out a run from its settings: it makes the plan, starts or resumes a ledger (the plain data that holds the
 * run's state), and completes the `Run`. The library's `simulate` and the command line both come here.
 */
import { precompilerFor, withBackend } from '../backends/lifecycle.js';
import type { Platform } from '../backends/platform.js';
import { estimatorFor } from '../estimators/choose-estimator.js';
import type { RetryOptions } from '../estimators/estimator.js';
import { planWithStages } from '../estimators/learning-stages.js';
import { newLedger, type Ledger } from '../estimators/ledger.js';
import type { Definition, Instance, Overrides } from '../model/definition.js';
import { instantiate } from '../model/instance.js';
import type { Plan, PlanRequest } from '../plan/plan.js';
import { GROUP } from '../statistics/sums.js';
import { stopwatch } from '../util/clock.js';
import type { Range } from '../util/path-ranges.js';
import { timePhase } from '../util/phase-timer.js';
import { localExecutor } from './local-executor.js';
import type { Shard } from './options.js';
import { Run } from './run.js';
import { planRequestOf, type Settings } from './settings.js';

/** Instantiates a model with the overrides among some settings. The other settings are not passed on. */
export const instanceOf = (definition: Definition, { set, end, every }: Overrides): Instance =>
  instantiate(definition, { set, end, every });

/**
 * Returns the range of paths of a shard, which is part `index` of `count` of the ensemble. Whole groups of 4,096 paths
 * are divided evenly, and the first shard is never empty.
 */
function shardRange(paths: number, { index, count }: Shard = { index: 1, count: 1 }): Range {
  const groups = Math.ceil(paths / GROUP);
  const endOfShard = (shard: number): number => Math.min(GROUP * Math.ceil((shard * groups) / count), paths);
  const first = endOfShard(index - 1);
  return { first, count: endOfShard(index) - first };
}

/** Makes the plan of a run with the estimator that its settings ask for, including any learning stages. */
export async function planRun(
  platform: Platform,
  instance: Instance,
  settings: Settings & Pick<PlanRequest, 'isTargeted'>,
): Promise<Plan> {
  settings.signal?.throwIfAborted();
  // The paths of a queued run are computed elsewhere, so this machine may have no device.
  const deviceAccess: Partial<PlanRequest> = settings.queue
    ? {}
    : {
        precompile: precompilerFor(platform, settings),
        runOnDevice: (limitations, work) => withBackend(platform, limitations, settings, work),
      };
  const request = { ...planRequestOf(settings), ...deviceAccess };
  return timePhase(settings.meter, 'plan', () =>
    planWithStages(estimatorFor(request.options), { platform, instance, request, settings }),
  );
}

/**
 * Runs an ensemble to completion, resuming it if the executor has a saved ledger. If the estimator asks to start again
 * with other options, the run is planned and run again with those.
 */
export async function runEnsemble(
  platform: Platform,
  instance: Instance,
  settings: Settings,
  executor = localExecutor(platform, settings),
): Promise<Run> {
  const sessionSeconds = stopwatch();
  const savedLedger = await executor.resume?.();
  const totalSeconds = stopwatch((savedLedger?.seconds ?? 0) + sessionSeconds());
  const startLedger = async (retryOptions?: RetryOptions): Promise<Ledger> => {
    const plan = await planRun(platform, instance, { ...settings, ...retryOptions });
    return newLedger(plan, shardRange(plan.paths, settings.shard));
  };

  let ledger = savedLedger ?? (await startLedger());
  while (true) {
    const estimator = estimatorFor(ledger.plan.options);
    const run = await new Run(instance, ledger, settings, estimator, totalSeconds).complete(executor);
    const retryOptions = estimator.fallback?.(run.ensemble, ledger);
    if (!retryOptions) return run;
    ledger = await startLedger(retryOptions);
  }
}
