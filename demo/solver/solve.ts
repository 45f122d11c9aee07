/**
 * Performs one run of the demo. It takes the same steps as the library's `simulate`, but gives the page something to
 * show after each: first the parsed model, then a quick preview from the CPU, and then snapshots of the real run.
 */
import type { Platform } from '../../src/backends/platform.js';
import type { Instance } from '../../src/model/definition.js';
import { instantiate } from '../../src/model/instance.js';
import type { Plan } from '../../src/plan/plan.js';
import { resolveSettings, type Settings } from '../../src/run/settings.js';
import { planRun } from '../../src/run/simulate.js';
import { yieldToEvents } from '../../src/util/clock.js';
import { DeviceError, RunError } from '../../src/util/errors.js';
import { QUANTILES, type Setup } from '../shared/protocol.js';
import { runProgressively, type RunListener } from './progressive-run.js';
import { optionsOf, outlineOf, readModel } from './read-setup.js';

/** The settings of the preview, which favour speed over accuracy. */
const PREVIEW_SETTINGS = { paths: 1024, tol: 0.03, backend: 'cpu', keepGoing: true } as const;
/**
 * The pause after the preview. A slider that is still moving aborts the run within it, before the pilot (the trial run
 * that chooses the step) starts.
 */
const PAUSE_BEFORE_PILOT_MS = 120;

/** Runs a few coarse paths on the CPU, with steps of at most `step`, and sends one snapshot of them. */
async function runPreview(
  platform: Platform,
  instance: Instance,
  settings: Settings,
  step: number,
  listener: RunListener,
): Promise<void> {
  const previewSettings = { ...settings, ...PREVIEW_SETTINGS, step };
  try {
    const plan = await planRun(platform, instance, previewSettings);
    await runProgressively(platform, instance, plan, previewSettings, listener, true);
  } catch (error) {
    // Such coarse steps may fail where those of the real run succeed, so a failure only skips the preview.
    if (!(error instanceof RunError)) throw error;
  }
}

/** Runs the plan. The library reopens a lost device by itself, and if it gives up, the run restarts on the CPU. */
async function runWithCpuFallback(
  platform: Platform,
  instance: Instance,
  plan: Plan,
  settings: Settings,
  listener: RunListener,
): Promise<void> {
  try {
    await runProgressively(platform, instance, plan, settings, listener);
  } catch (error) {
    if (!(error instanceof DeviceError)) throw error;
    const warnings = [...plan.warnings, 'The WebGPU device failed, so the run started again on the CPU.'];
    await runProgressively(platform, instance, { ...plan, warnings }, { ...settings, backend: 'cpu' }, listener);
  }
}

/** Parses and runs a setup, sending updates to the listener. Rejects if the model is invalid or the run fails. */
export async function solve(
  platform: Platform,
  setup: Setup,
  listener: RunListener,
  skipsPreview = false,
): Promise<void> {
  const { definition, set } = readModel(setup);
  listener.send({ kind: 'outline', outline: outlineOf(definition, set) });

  const options = optionsOf(setup, definition, set);
  const instance = instantiate(definition, { set, every: options.every });
  const settings = resolveSettings({ ...options, quantiles: QUANTILES, signal: listener.signal });

  if (!skipsPreview) await runPreview(platform, instance, settings, options.every, listener);
  listener.send({ kind: 'status', text: 'Choosing the step size' });
  await new Promise((resolve) => setTimeout(resolve, PAUSE_BEFORE_PILOT_MS));
  const plan = await planRun(platform, instance, settings);
  await yieldToEvents();
  listener.signal.throwIfAborted();
  listener.send({ kind: 'status', text: 'Starting the first paths' });
  await runWithCpuFallback(platform, instance, plan, settings, listener);
}
