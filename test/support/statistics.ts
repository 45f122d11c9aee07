// Sample statistics, and expectations whose bounds are derived from the standard error.
import { expect } from 'vitest';

/** A normal estimate misses by more than this many standard errors with probability 1/150,000. */
export const SIGMAS = 4.5;

export const range = (length) => Array.from({ length }, (_, i) => i);
/** Returns `count` evenly spaced numbers from `low` to `high`. */
export const spaced = (low, high, count) =>
  range(count).map((i) => Number((low + ((high - low) * i) / (count - 1)).toPrecision(12)));
export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
export const rms = (values) => Math.sqrt(mean(values.map((value) => value * value)));
export const standardError = (values, centre = mean(values)) =>
  rms(values.map((value) => value - centre)) / Math.sqrt(values.length - 1);
export const widestGap = (a, b) => a.reduce((most, value, i) => Math.max(most, Math.abs(value - b[i])), 0);

export function expectNear(value, truth, allowed, label = 'the estimate') {
  expect(Math.abs(value - truth), `${label} is ${value}, not ${truth}`).toBeLessThanOrEqual(allowed);
}

/** Checks the mean at the last output. `slack` allows for a bias that the test knows to be there. */
export function expectMean({ mean, meanError }, truth, slack = 0) {
  expectNear(mean.at(-1), truth, SIGMAS * meanError.at(-1) + slack, 'the mean');
}

export function expectVariance({ variance, varianceError }, truth, slack = 0) {
  expectNear(variance.at(-1), truth, SIGMAS * varianceError.at(-1) + slack, 'the variance');
}

/** Deviations over their standard errors must have mean 0 and mean square 1. */
export function expectStandardNormal(scores, label) {
  const n = scores.length;
  expectNear(mean(scores), 0, SIGMAS / Math.sqrt(n), `the mean score of ${label}`);
  expectNear(rms(scores), 1, SIGMAS / Math.sqrt(2 * n), `the spread of the scores of ${label}`);
  const covered = mean(scores.map((score) => Number(Math.abs(score) < 1.96)));
  expectNear(covered, 0.95, SIGMAS * Math.sqrt((0.95 * 0.05) / n), `the coverage of ${label}`);
}

/** Returns the order of convergence: minus the least-squares slope of log2(error) against the number of halvings. */
export function orderOf(errors) {
  const offsets = errors.map((_, i) => i - (errors.length - 1) / 2);
  return -mean(errors.map((error, i) => offsets[i] * Math.log2(Math.abs(error)))) / rms(offsets) ** 2;
}
