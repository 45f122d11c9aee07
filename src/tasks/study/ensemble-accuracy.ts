/** One model's means and variances against their closed forms, at three sizes that are prefixes of one run. */
import type { Platform } from '../../backends/platform.js';
import { fixedCount, fixedCountWithoutBias } from '../../estimators/fixed-count.js';
import { newLedger, resizeLedger } from '../../estimators/ledger.js';
import type { Instance } from '../../model/definition.js';
import { compareWithClosedForms, type Comparison } from '../../report/closed-form-comparison.js';
import { localExecutor } from '../../run/local-executor.js';
import type { Result } from '../../run/result.js';
import { Run } from '../../run/run.js';
import type { Settings } from '../../run/settings.js';
import { planRun } from '../../run/simulate.js';
import { stopwatch } from '../../util/clock.js';
import { RunError } from '../../util/errors.js';
import { average, largest } from '../../util/numbers.js';
import type { EnsembleFinding, ErrorCurve, QuantityFinding } from './findings.js';
import { logError, medianLogError, relativeErrors, rootMeanSquare, summariseWindows } from './error-measure.js';

/** What a part of the study runs, and where. */
export interface Experiment {
  readonly platform: Platform;
  readonly instance: Instance;
  readonly settings: Settings;
}

/** The result of the first paths of a run, for each of some increasing sizes. The last size is the run's. */
export async function runPrefixes({ platform, instance, settings }: Experiment, sizes: number[]): Promise<Result[]> {
  const seconds = stopwatch();
  const plan = await planRun(platform, instance, settings);
  const results: Result[] = [];
  let ledger = newLedger(plan);
  for (const size of sizes) {
    ledger = resizeLedger(ledger, size);
    const run = new Run(instance, ledger, settings, size === plan.paths ? fixedCount : fixedCountWithoutBias, seconds);
    results.push((await run.complete(localExecutor(platform, settings, () => {}))).result());
  }
  return results;
}

function curveOf(comparison: Comparison, paths: number): ErrorCurve {
  const { exact, error } = comparison;
  const errors = relativeErrors(comparison);
  // The measure cannot pass 1 by much, even where the exact value is zero.
  const noise = exact.map((truth, i) => error[i] / Math.hypot(truth, error[i])).slice(1);
  const level = (window: readonly number[]): number => logError(rootMeanSquare(window));
  return {
    paths,
    error: summariseWindows(errors, level),
    noise: summariseWindows(noise, level),
    medianError: medianLogError(errors),
  };
}

export function accuracyOf(all: readonly Comparison[]): { medianError: number; largestDeviation: number } {
  return {
    medianError: medianLogError(all.flatMap(relativeErrors)),
    largestDeviation: largest(all.flatMap(({ deviations }) => deviations.filter(Number.isFinite).map(Math.abs))),
  };
}

export async function studyEnsemble(trial: Experiment): Promise<EnsembleFinding> {
  const sizes = [100, 10, 1].map((share) => Math.round(trial.settings.paths / share));
  const results = await runPrefixes(trial, sizes);
  const compared = results.map(compareWithClosedForms);
  const { model, method, step, tol, seconds, warnings, steps, paths, times } = results[2];
  const quantities = compared[2].map(({ observable, statistic, verdict, deviations }, q): QuantityFinding => {
    if (!verdict || deviations.slice(1).some(Number.isNaN))
      throw new RunError(
        `The ${statistic} of ${observable} cannot be judged: its paths stand still or are not finite.`,
      );
    return { observable, statistic, ...verdict, curves: sizes.map((size, i) => curveOf(compared[i][q], size)) };
  });
  return {
    ...{ model, passed: quantities.every(({ passed }) => passed), seconds, ...accuracyOf(compared[2]) },
    ...{ method, step, tol, stepsPerPath: steps.accepted / paths, warnings },
    times: summariseWindows(times.slice(1), average),
    quantities,
  };
}
