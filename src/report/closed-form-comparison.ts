/** Whether a computed mean or variance agrees with its closed form, given its standard errors. */
import { SCRAMBLES } from '../noise/sobol-points.js';
import type { ObservableResult, Result } from '../run/result.js';
import { largest } from '../util/numbers.js';

/** The chance that a right curve fails, over all its outputs together. */
export const FALSE_ALARM_PROBABILITY = 1e-4;
/** Fewer paths give standard errors too rough to judge by. */
const FEWEST_JUDGED = 100;
/** Rounding, relative to the value; and what is asked of an output without noise, relative to the curve's size. */
const ROUNDING = 1e-6;
const NOISELESS = 1e-4;

export interface Verdict {
  readonly passed: boolean;
  /** The largest deviation in size, with its sign, in standard errors; its time, and the limit that applies to it. */
  readonly deviation: number;
  readonly time: number;
  readonly limit: number;
}

export interface Comparison {
  readonly observable: string;
  readonly statistic: 'mean' | 'variance';
  readonly value: readonly number[];
  readonly error: readonly number[];
  readonly exact: readonly number[];
  /** Computed minus exact, in standard errors. NaN at an output that cannot be judged. */
  readonly deviations: readonly number[];
  /** Of a curve that fails, it describes the largest deviation that is past its limit. */
  readonly verdict?: Verdict;
}

/** The z that a normal variate exceeds in size with a small chance `p`, from the first terms of Mills's ratio. */
export function normalCriticalValue(p: number): number {
  let z = 4;
  for (let i = 0; i < 20; i++)
    z = Math.sqrt(-2 * Math.log((p * z * Math.sqrt(Math.PI / 2)) / (1 - z ** -2 + 3 * z ** -4)));
  return z;
}

/**
 * A sample that misses a heavy tail understates a moment and its standard error at once, so the deviation is skewed.
 * The limit is `z` with the Cornish-Fisher terms for that. `roughness` is the relative error of the variance, which
 * is sqrt((kurtosis - 1) / paths). It bounds the skewness of a mean. For a variance, which errs only downwards in this
 * way, the squared offsets are taken to be as skewed as a lognormal variate of the same spread.
 */
function limitOf(
  z: number,
  [paths, samples]: number[],
  roughness: number,
  statistic: string,
  deviation: number,
): number {
  const skew = statistic === 'mean' ? roughness : deviation < 0 ? roughness * (3 + paths * roughness ** 2) : 0;
  const student = (z ** 3 + z) / (4 * (samples - 1)) + (5 * z ** 5 + 16 * z ** 3) / (96 * (samples - 1) ** 2);
  return z + student + (skew * (2 * z * z + 1)) / 6;
}

type Judged = Pick<Result, 'times' | 'paths' | 'failed'> & Partial<Pick<Result, 'options'>>;

function compare(run: Judged, observable: string, own: ObservableResult, statistic: 'mean' | 'variance'): Comparison[] {
  const [value, error, exact] =
    statistic === 'mean'
      ? [own.mean, own.meanError, own.exactMean]
      : [own.variance, own.varianceError, own.exactVariance];
  if (!exact) return [];
  const size = largest([...exact, ...value].filter(Number.isFinite).map(Math.abs));
  // A run to an error may have a bias beyond its standard error, and states it.
  const excused = (i: number): number =>
    run.options?.error ? Math.hypot(own[`${statistic}Bias`][i] ?? 0, own[`${statistic}BiasError`][i] ?? 0) / 2 : 0;
  const deviations = exact.map((truth, i) => {
    // Where no path has moved, the closed form may hold an event too rare to have shown.
    const isStill = i > 0 && error[i] === 0 && own.mean[i] === own.mean[i - 1];
    if (isStill || !Number.isFinite(truth + value[i] + error[i])) return NaN;
    const yardstick = error[i]
      ? Math.hypot(error[i], ROUNDING * truth, excused(i))
      : Math.hypot(NOISELESS * size, excused(i));
    return value[i] === truth ? 0 : (value[i] - truth) / yardstick;
  });
  const paths = run.paths - run.failed;
  const z = normalCriticalValue(FALSE_ALARM_PROBABILITY / run.times.length);
  let verdict: Verdict | undefined;
  for (const [i, deviation] of deviations.entries()) {
    if (Number.isNaN(deviation) || paths < FEWEST_JUDGED) continue;
    const limit = limitOf(
      z,
      [paths, run.options?.sampling === 'sobol' ? SCRAMBLES : paths],
      own.varianceError[i] / own.variance[i] || 0,
      statistic,
      deviation,
    );
    const passed = Math.abs(deviation) <= limit;
    const isWorse =
      !verdict || (passed === verdict.passed ? Math.abs(deviation) > Math.abs(verdict.deviation) : !passed);
    if (isWorse) verdict = { passed, deviation, time: run.times[i], limit };
  }
  return [{ observable, statistic, value, error, exact, deviations, verdict }];
}

/** One for each closed form that the model gives. */
export function compareWithClosedForms(result: Judged & Pick<Result, 'observables'>): Comparison[] {
  return Object.entries(result.observables).flatMap(([name, own]) => [
    ...compare(result, name, own, 'mean'),
    ...compare(result, name, own, 'variance'),
  ]);
}

export function closedFormWarnings(result: Result): string[] {
  return compareWithClosedForms(result).flatMap(({ observable, statistic, verdict }) =>
    !verdict || verdict.passed
      ? []
      : `The ${statistic} of ${observable} is ${Math.abs(verdict.deviation).toFixed(1)} standard errors ` +
        `${verdict.deviation > 0 ? 'above' : 'below'} its closed form at t = ${verdict.time}; chance explains ` +
        `${verdict.limit.toFixed(1)}. Check the formula under "exact", or try a smaller --step.`,
  );
}
