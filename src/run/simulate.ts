/** A run from its settings. */
import type { Platform } from '../backends/platform.js';
import { openDeviceEarly, withBackend } from '../backends/lifecycle.js';
import { exerciseRulesOf } from '../compile/exercise/rule.js';
import type { RetryOptions } from '../estimators/estimator.js';
import { estimatorFor } from '../estimators/choose-estimator.js';
import { newLedger } from '../estimators/ledger.js';
import type { Definition, Instance, Overrides } from '../model/definition.js';
import { instantiate } from '../model/instance.js';
import type { Plan, PlanRequest } from '../plan/plan.js';
import { GROUP } from '../statistics/sums.js';
import { stopwatch } from '../util/clock.js';
import { timePhase } from '../util/phase-timer.js';
import type { Range } from '../util/path-ranges.js';
import { localExecutor } from './local-executor.js';
import type { Shard } from './options.js';
import { Run } from './run.js';
import { planRequestOf, type Settings } from './settings.js';

export const instanceOf = (definition: Definition, { set, end, every }: Overrides): Instance =>
  instantiate(definition, { set, end, every });

/** Whole groups, shared out evenly. The first shard is never empty. */
function shareOf(paths: number, { index, count }: Shard = { index: 1, count: 1 }): Range {
  const edge = (i: number): number => Math.min(GROUP * Math.ceil((i * Math.ceil(paths / GROUP)) / count), paths);
  return { first: edge(index - 1), count: edge(index) - edge(index - 1) };
}

export async function planRun(
  platform: Platform,
  instance: Instance,
  settings: Settings & Pick<PlanRequest, 'isTargeted'>,
): Promise<Plan> {
  settings.signal?.throwIfAborted();
  // The paths of a queue run elsewhere, so this machine may have no device.
  const nearby: Partial<PlanRequest> = settings.queue
    ? {}
    : {
        precompile: await openDeviceEarly(platform, settings),
        runOnDevice: (f32, work) => withBackend(platform, f32, settings, work),
      };
  const request = { ...planRequestOf(settings), ...nearby };
  const planWith = (own: PlanRequest): Promise<Plan> =>
    timePhase(settings.meter, 'plan', () => estimatorFor(own.options).plan(platform.cpu, instance, own));
  if (!exerciseRulesOf(instance).length && !settings.upperBound) return planWith(request);
  const { planExercise } = await import('../estimators/exercise/exercise-stage.js');
  return timePhase(settings.meter, 'plan', () => planExercise(platform, instance, request, settings, planWith));
}

export async function runEnsemble(
  platform: Platform,
  instance: Instance,
  settings: Settings,
  executor = localExecutor(platform, settings),
): Promise<Run> {
  const sitting = stopwatch();
  let ledger = await executor.resume?.();
  const seconds = stopwatch((ledger?.seconds ?? 0) + sitting());
  for (let options: RetryOptions | undefined = {}; ; ledger = undefined) {
    const plan = ledger?.plan ?? (await planRun(platform, instance, { ...settings, ...options }));
    const estimator = estimatorFor(plan.options);
    ledger ??= newLedger(plan, shareOf(plan.paths, settings.shard));
    const run = await new Run(instance, ledger, settings, estimator, seconds).complete(executor);
    if (!(options = estimator.fallback?.(run.ensemble, ledger))) return run;
  }
}
