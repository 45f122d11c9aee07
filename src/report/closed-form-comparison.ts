/**
 * Tests whether computed means and variances agree with the closed forms that a model gives under "exact". At each
 * output time, the deviation is measured in standard errors and compared with a limit that chance alone rarely exceeds.
 * The reports, the warnings and `sdegpu validate` use the verdicts. docs/reports.md describes the test for users.
 */
import { SCRAMBLES } from '../noise/sobol-points.js';
import type { ObservableResult, Result } from '../run/result.js';
import { largest } from '../util/numbers.js';

/** The probability that a correct time series fails the test. It is divided equally among the output times. */
export const FALSE_ALARM_PROBABILITY = 1e-4;
/** An output with fewer paths is not tested, because its standard errors are too uncertain. This is a heuristic. */
const MIN_PATHS_FOR_VERDICT = 100;
/**
 * The allowance for rounding errors, relative to the exact value. It is about eight times the spacing of f32 numbers.
 */
const ROUNDING_ALLOWANCE = 1e-6;
/**
 * An output without sampling error uses this fraction of the series' largest magnitude in place of a standard error. It
 * is a heuristic: a smaller value detects smaller mistakes, but also fails correct runs for their discretisation error.
 */
const DETERMINISTIC_ALLOWANCE = 1e-4;

type Moment = 'mean' | 'variance';

/**
 * The outcome of the test for one time series. It describes the output with the largest deviation, or, if the series
 * fails, the largest deviation among those that exceed their limits.
 */
export interface Verdict {
  readonly passed: boolean;
  /** The computed value minus the exact value, in standard errors. */
  readonly deviation: number;
  /** The output time of that deviation. */
  readonly time: number;
  /** The largest magnitude of the deviation that passes at that time. */
  readonly limit: number;
}

/** A computed mean or variance beside its closed form. Each array has one entry for each output time. */
export interface Comparison {
  readonly observable: string;
  readonly statistic: Moment;
  readonly value: readonly number[];
  /** The standard errors of `value`. */
  readonly error: readonly number[];
  readonly exact: readonly number[];
  /** The computed value minus the exact value, in standard errors. It is NaN at an output that cannot be tested. */
  readonly deviations: readonly number[];
  /** The verdict is missing if there are too few paths, or if no output can be tested. */
  readonly verdict?: Verdict;
}

/** The fields of a result that the test needs, apart from the observables. */
type RunInfo = Pick<Result, 'times' | 'paths' | 'failed'> & Partial<Pick<Result, 'options' | 'importance'>>;

/**
 * Returns the z for which a standard normal variable Z has P(|Z| > z) = p, where p is small. With the normal density φ
 * and the first terms of the series for Mills's ratio,
 *
 * p = 2 φ(z) (1 − 1/z² + 3/z⁴) / z,
 *
 * which is solved by fixed-point iteration.
 */
export function normalCriticalValue(p: number): number {
  let z = 4;
  for (let i = 0; i < 20; i++)
    z = Math.sqrt(-2 * Math.log((p * z * Math.sqrt(Math.PI / 2)) / (1 - z ** -2 + 3 * z ** -4)));
  return z;
}

/**
 * Estimates the skewness of a computed moment. A sample that misses a heavy tail understates both the moment and its
 * standard error, so large deviations are more likely than for a normal variable.
 *
 * `r` is the relative standard error of the variance, sqrt((kurtosis − 1) / paths), which bounds the skewness of a
 * mean. A missed tail can only make a variance too low. In that direction the squared distances from the mean are
 * assumed to be as skewed as a lognormal variable with the same relative spread, which gives r (3 + paths r²).
 */
function skewnessOf(statistic: Moment, deviation: number, r: number, paths: number): number {
  if (statistic === 'mean') return r;
  return deviation < 0 ? r * (3 + paths * r ** 2) : 0;
}

/**
 * Returns the largest deviation that passes. It adds two Cornish-Fisher corrections to the normal critical value `z`:
 * that of Student's t distribution for a standard error from `samples` independent samples, and that for skewness.
 */
function deviationLimit(z: number, samples: number, skewness: number): number {
  const degreesOfFreedom = samples - 1;
  const studentCorrection =
    (z ** 3 + z) / (4 * degreesOfFreedom) + (5 * z ** 5 + 16 * z ** 3) / (96 * degreesOfFreedom ** 2);
  return z + studentCorrection + (skewness * (2 * z * z + 1)) / 6;
}

/**
 * Returns the computed value minus the exact value at each output, in standard errors, or NaN where it has no meaning.
 *
 * The standard error is widened first. It is added in quadrature to `ROUNDING_ALLOWANCE` times the exact value and,
 * with `--error`, to half the reported bias. Where it is zero, `DETERMINISTIC_ALLOWANCE` times the series' largest
 * magnitude replaces the first two terms.
 */
function deviationsFrom(
  exact: readonly number[],
  run: RunInfo,
  observable: ObservableResult,
  statistic: Moment,
): number[] {
  const value = observable[statistic];
  const error = observable[`${statistic}Error`];
  const bias = observable[`${statistic}Bias`];
  const biasError = observable[`${statistic}BiasError`];
  const magnitude = largest([...exact, ...value].filter(Number.isFinite).map(Math.abs));
  return exact.map((exactValue, i) => {
    // If no path has moved since the previous output, the closed form may include an event too rare to have occurred.
    const isUnchanged = i > 0 && error[i] === 0 && observable.mean[i] === observable.mean[i - 1];
    if (isUnchanged || !Number.isFinite(exactValue + value[i] + error[i])) return NaN;
    if (value[i] === exactValue) return 0;

    // --error sets a target for the total error, so such a run may have a bias that exceeds its standard error.
    const biasAllowance = run.options?.error ? Math.hypot(bias[i] ?? 0, biasError[i] ?? 0) / 2 : 0;
    const unit = error[i]
      ? Math.hypot(error[i], ROUNDING_ALLOWANCE * exactValue, biasAllowance)
      : Math.hypot(DETERMINISTIC_ALLOWANCE * magnitude, biasAllowance);
    return (value[i] - exactValue) / unit;
  });
}

/** A failure is worse than a pass. Between two failures or two passes, the larger deviation is worse. */
function isWorse(a: Verdict, b: Verdict): boolean {
  return a.passed === b.passed ? Math.abs(a.deviation) > Math.abs(b.deviation) : !a.passed;
}

/**
 * Returns the number of paths on which the statistics of the observable `name` rest at an output: those that meet its
 * condition, or with importance sampling their effective number.
 */
function pathsBehind(run: RunInfo, name: string, { share }: ObservableResult, output: number): number {
  const { effectivePaths = run.paths - run.failed, effectiveHits = {} } = run.importance ?? {};
  return Object.hasOwn(effectiveHits, name) ? effectiveHits[name] : effectivePaths * (share?.[output] ?? 1);
}

/** Tests every output, and returns the worst outcome. `z` is the limit that a normal deviation would have. */
function verdictOn(
  deviations: readonly number[],
  run: RunInfo,
  name: string,
  observable: ObservableResult,
  statistic: Moment,
  z: number,
): Verdict | undefined {
  let worst: Verdict | undefined;
  for (const [i, deviation] of deviations.entries()) {
    const paths = pathsBehind(run, name, observable, i);
    if (Number.isNaN(deviation) || !(paths >= MIN_PATHS_FOR_VERDICT)) continue;
    // With Sobol points the standard errors come from `SCRAMBLES` independent randomisations of the points, and not
    // from single paths.
    const samples = run.options?.sampling === 'sobol' ? SCRAMBLES : paths;
    // A variance of zero gives 0 / 0, which counts as 0.
    const relativeVarianceError = observable.varianceError[i] / observable.variance[i] || 0;
    const limit = deviationLimit(z, samples, skewnessOf(statistic, deviation, relativeVarianceError, paths));
    const verdict = { passed: Math.abs(deviation) <= limit, deviation, time: run.times[i], limit };
    if (!worst || isWorse(verdict, worst)) worst = verdict;
  }
  return worst;
}

/** Returns one comparison for each mean and each variance that has a closed form. */
export function compareWithClosedForms(result: RunInfo & Pick<Result, 'observables'>): Comparison[] {
  const z = normalCriticalValue(FALSE_ALARM_PROBABILITY / result.times.length);
  const comparisons: Comparison[] = [];
  for (const [name, observable] of Object.entries(result.observables)) {
    for (const statistic of ['mean', 'variance'] as const) {
      const exact = statistic === 'mean' ? observable.exactMean : observable.exactVariance;
      if (!exact) continue;
      const deviations = deviationsFrom(exact, result, observable, statistic);
      comparisons.push({
        observable: name,
        statistic,
        value: observable[statistic],
        error: observable[`${statistic}Error`],
        exact,
        deviations,
        verdict: verdictOn(deviations, result, name, observable, statistic, z),
      });
    }
  }
  return comparisons;
}

/** Returns a warning for each mean or variance that disagrees with its closed form. */
export function closedFormWarnings(result: Result): string[] {
  return compareWithClosedForms(result).flatMap(({ observable, statistic, verdict }) => {
    if (!verdict || verdict.passed) return [];
    const { deviation, time, limit } = verdict;
    return (
      `The ${statistic} of ${observable} is ${Math.abs(deviation).toFixed(1)} standard errors ` +
      `${deviation > 0 ? 'above' : 'below'} its closed form at t = ${time}; chance explains at most ` +
      `${limit.toFixed(1)}. Check the formula under "exact", or try a smaller --step.`
    );
  });
}
