/** The paper's measure of error, and the summaries that the study makes of it. */
import type { Comparison } from '../../report/closed-form-comparison.js';
import { average, percentile, upTo } from '../../util/numbers.js';

const WINDOWS = 100;

/** The paper's measure is the logarithm to base ten of this. */
export function relativeError(exact: number, computed: number): number {
  return exact === computed ? 0 : Math.abs(exact - computed) / Math.max(Math.abs(exact), Math.abs(computed));
}

/** An error of zero counts as f64's rounding. */
export const logError = (error: number): number => Math.log10(Math.max(error, Number.EPSILON / 2));
export const rootMeanSquare = (values: readonly number[]): number => Math.sqrt(average(values.map((x) => x * x)));
export const medianLogError = (errors: readonly number[]): number => logError(percentile(errors, 0.5));

/** At every output after the start, where nothing is computed yet. */
export function relativeErrors({ exact, value }: Comparison): number[] {
  return exact.map((truth, i) => relativeError(truth, value[i])).slice(1);
}

/** A series as at most a hundred numbers, each standing for a run of neighbouring outputs. */
export function summariseWindows(values: readonly number[], summary: (window: readonly number[]) => number): number[] {
  const width = Math.ceil(values.length / WINDOWS);
  return upTo(Math.ceil(values.length / width)).map((i) =>
    Number(summary(values.slice(i * width, (i + 1) * width)).toPrecision(5)),
  );
}

/** The p of the power law y = x^p that fits best, by least squares in logarithms. */
export function powerLawExponent(xs: readonly number[], ys: readonly number[]): number {
  const centre = average(xs.map(Math.log));
  const offsets = xs.map((x) => Math.log(x) - centre);
  return average(offsets.map((x, i) => x * Math.log(ys[i]))) / average(offsets.map((x) => x * x));
}
