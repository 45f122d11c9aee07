/**
 * The first part of `sdegpu validate`, the command that repeats the tests in a paper by Wong and Wilkie (docs/study.md
 * has the reference). It compares one model's means and variances with their closed forms at three ensemble sizes, to
 * show that the error falls as paths are added. The two smaller ensembles are the first paths of the largest, so they
 * need no extra paths.
 *
 * As in that paper, the relative error is |exact − computed| / max(|exact|, |computed|), and the "log error" is its
 * base-10 logarithm.
 */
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
import { average, largest, rootMeanSquare } from '../../util/numbers.js';
import { logError, medianLogError, relativeErrors, summariseWindows } from './error-measure.js';
import type { EnsembleFinding, ErrorCurve, QuantityFinding } from './findings.js';

/** The three ensembles have the requested number of paths divided by these. */
const SIZE_DIVISORS = [100, 10, 1];

/** One model of the study, with the platform and the settings to run it on. */
export interface Experiment {
  readonly platform: Platform;
  readonly instance: Instance;
  readonly settings: Settings;
}

/**
 * Runs one ensemble, and returns a result for its first `size` paths for each of the increasing `sizes`. The last size
 * must be that of the whole ensemble, and only its result has a bias estimate.
 */
export async function runPrefixes({ platform, instance, settings }: Experiment, sizes: number[]): Promise<Result[]> {
  const elapsedSeconds = stopwatch();
  const plan = await planRun(platform, instance, settings);
  const results: Result[] = [];
  let ledger = newLedger(plan);
  for (const size of sizes) {
    // The ledger is the record of the run's plan and sums. Resizing it keeps the sums so far, so each run adds only the
    // new paths.
    ledger = resizeLedger(ledger, size);
    const estimator = size === plan.paths ? fixedCount : fixedCountWithoutBias;
    const run = new Run(instance, ledger, settings, estimator, elapsedSeconds);
    // A device sums paths in groups of 4,096. Given a callback, even an empty one, the executor keeps the sums of an
    // incomplete last group apart, so that the next size can run that group in full.
    const completed = await run.complete(localExecutor(platform, settings, () => {}));
    results.push(completed.result());
  }
  return results;
}

/**
 * Returns the error against time of one mean or variance in an ensemble of `paths` paths. Both curves have one value
 * for each window of consecutive output times. `error` is log10 of the root mean square of the relative error, and
 * `noise` is the same for the relative standard error, which is the error to expect from sampling alone.
 */
function errorCurve(comparison: Comparison, paths: number): ErrorCurve {
  const { exact, error: standardErrors } = comparison;
  const errors = relativeErrors(comparison);
  // Where the exact value is zero, the relative error is 1 and not infinite. Including the standard error in the
  // denominator makes the relative standard error 1 there too.
  const relativeStandardErrors = exact
    .map((value, i) => standardErrors[i] / Math.hypot(value, standardErrors[i]))
    .slice(1);
  const logOfRootMeanSquare = (window: readonly number[]): number => logError(rootMeanSquare(window));
  return {
    paths,
    error: summariseWindows(errors, logOfRootMeanSquare),
    noise: summariseWindows(relativeStandardErrors, logOfRootMeanSquare),
    medianError: medianLogError(errors),
  };
}

/**
 * Returns the median log error, and the largest deviation in standard errors, over all comparisons and output times.
 */
export function accuracyOf(comparisons: readonly Comparison[]): { medianError: number; largestDeviation: number } {
  const deviations = comparisons.flatMap((comparison) => comparison.deviations.filter(Number.isFinite));
  return {
    medianError: medianLogError(comparisons.flatMap(relativeErrors)),
    largestDeviation: largest(deviations.map(Math.abs)),
  };
}

/** Runs one model, and tests its largest ensemble against the closed forms. Throws if a quantity cannot be tested. */
export async function studyEnsemble(experiment: Experiment): Promise<EnsembleFinding> {
  const sizes = SIZE_DIVISORS.map((divisor) => Math.round(experiment.settings.paths / divisor));
  const results = await runPrefixes(experiment, sizes);
  const comparisonsBySize = results.map(compareWithClosedForms);
  const { model, method, step, tol, seconds, warnings, steps, paths, times } = results[sizes.length - 1];
  const finalComparisons = comparisonsBySize[sizes.length - 1];
  const quantities = finalComparisons.map(({ observable, statistic, verdict, deviations }, q): QuantityFinding => {
    if (!verdict || deviations.slice(1).some(Number.isNaN)) {
      throw new RunError(
        `The ${statistic} of ${observable} cannot be compared with its closed form, because its paths do not move or are not finite.`,
      );
    }
    const curves = sizes.map((size, i) => errorCurve(comparisonsBySize[i][q], size));
    return { observable, statistic, ...verdict, curves };
  });
  return {
    model,
    passed: quantities.every(({ passed }) => passed),
    seconds,
    ...accuracyOf(finalComparisons),
    method,
    step,
    tol,
    stepsPerPath: steps.accepted / paths,
    warnings,
    times: summariseWindows(times.slice(1), average),
    quantities,
  };
}
