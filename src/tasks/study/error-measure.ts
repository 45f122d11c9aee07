/**
 * The measure of error in the paper by Wong and Wilkie whose tests `sdegpu validate` repeats (docs/study.md has the
 * reference), and the functions that summarise it. The measure is log10(|exact − computed| / max(|exact|, |computed|)),
 * and is called the log error here.
 */
import type { Comparison } from '../../report/closed-form-comparison.js';
import { average, percentile, upTo } from '../../util/numbers.js';

/** A time series is reduced to at most this many values, each with this many digits, to keep the report small. */
const MAX_WINDOWS = 100;
const WINDOW_DIGITS = 5;

/** Returns |exact − computed| / max(|exact|, |computed|), or 0 if the two are equal. */
export function relativeError(exact: number, computed: number): number {
  return exact === computed ? 0 : Math.abs(exact - computed) / Math.max(Math.abs(exact), Math.abs(computed));
}

/** Returns log10 of a relative error. To keep it finite, an error of zero counts as the unit roundoff of f64. */
export const logError = (error: number): number => Math.log10(Math.max(error, Number.EPSILON / 2));

/** Returns log10 of the median of some relative errors. */
export const medianLogError = (errors: readonly number[]): number => logError(percentile(errors, 0.5));

/** Returns the relative error at every output time except the start, where no step has been taken yet. */
export function relativeErrors({ exact, value }: Comparison): number[] {
  return exact.map((exactValue, i) => relativeError(exactValue, value[i])).slice(1);
}

/** Cuts a series into at most `MAX_WINDOWS` windows of consecutive values, and returns the summary of each. */
export function summariseWindows(
  values: readonly number[],
  summarise: (window: readonly number[]) => number,
): number[] {
  const width = Math.ceil(values.length / MAX_WINDOWS);
  return upTo(Math.ceil(values.length / width)).map((i) => {
    const window = values.slice(i * width, (i + 1) * width);
    return Number(summarise(window).toPrecision(WINDOW_DIGITS));
  });
}

/**
 * Returns the exponent p of the power law y = c x^p that fits best. It is the least-squares slope of log y on log x.
 */
export function powerLawExponent(xs: readonly number[], ys: readonly number[]): number {
  const meanLogX = average(xs.map(Math.log));
  const centredLogX = xs.map((x) => Math.log(x) - meanLogX);
  return average(centredLogX.map((u, i) => u * Math.log(ys[i]))) / average(centredLogX.map((u) => u * u));
}
