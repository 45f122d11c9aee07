// Runs the stages of a simulation separately, on the calling thread, so that a test can inspect them.
import { cpuBackend } from '../../src/backends/cpu.js';
import { draftPlan } from '../../src/plan/plan.js';
import { localExecutor } from '../../src/run/local-executor.js';
import { planRequestOf, resolveSettings } from '../../src/run/settings.js';
import { runEnsemble } from '../../src/run/simulate.js';
import { instanceOf } from './models.js';

export const cpu = cpuBackend('CPU');
const platform = { cpu, device: async () => 'These tests have no adapter.' };

/** Returns the plan of a run before its step and tolerance have been chosen. */
export const drafted = (model, options) => draftPlan(cpu, instanceOf(model), planRequestOf(resolveSettings(options)));

/** Returns a finished run and the batches that its estimator asked for. */
export async function watched(model, options) {
  const settings = resolveSettings({ backend: 'cpu', ...options });
  const batches = [];
  const inner = localExecutor(platform, settings);
  const execute = (run, loop) =>
    inner.execute(run, (advance) => loop(() => (batches.push(run.ledger.open[0]), advance())));
  return { run: await runEnsemble(platform, instanceOf(model), settings, { execute }), batches };
}
