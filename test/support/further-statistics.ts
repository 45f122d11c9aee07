// Models with conditions, derived values and stationary statistics, and their true answers.
import { phi, Phi } from './exact.js';
import { sde } from './models.js';
import { expectNear, SIGMAS } from './statistics.js';

/** Checks the last entry of an estimate that has the series `value` and `error`. */
export const expectEstimate = ({ value, error }, truth, label, slack = 0) =>
  expectNear(value.at(-1), truth, SIGMAS * error.at(-1) + slack, label);

/**
 * Checks a standard error that was estimated from `samples` values of the given kurtosis. Its own relative error is
 * sqrt((kurtosis - 1) / (4 samples)).
 */
export const expectError = (error, truth, samples, kurtosis, label) =>
  expectNear(error, truth, SIGMAS * truth * Math.sqrt((kurtosis - 1) / (4 * samples)), `the error of ${label}`);

/** X is normal at t = 1, with the mean m and the standard deviation s. */
export const driftModel = (observe, derive = {}, m = 0.5) =>
  sde({ X: 0 }, 'dX = m*dt + s*dW', { parameters: { m, s: 1 }, observe, derive });

/** Returns the statistics of a normal variable of mean m and variance 1, given that it is positive. */
export function positivePart(m) {
  const hazard = phi(m) / Phi(m);
  return { share: Phi(m), mean: m + hazard, variance: 1 - hazard * (hazard + m), hazard };
}

/** An Ornstein-Uhlenbeck process that settles to the mean 3 and the autocovariance exp(-lag), from far away. */
export const SETTLING_MODEL = sde({ X: 30 }, 'dX = (3 - X)*dt + sqrt(2)*dW', { time: { end: 76, every: 0.5 } });

/**
 * A model with a condition and derived values, one of which is conditional. It is not linear, so that no statistic is
 * zero up to rounding, which would defeat a comparison of relative differences.
 */
export const MIXED_MODEL = sde(
  { X: 0.5, Y: 1 },
  ['dX = (m*Y - X)*dt + (1 + sin(X)/2)*dW1', 'dY = (X^2 - Y)*dt + dW2'],
  {
    parameters: { m: 0.5 },
    time: { end: 2, every: 0.25 },
    observe: { X: 'X', Y: 'Y', positive: 'X given X > 0' },
    derive: { excess: 'mean(positive) - mean(X)', slope: 'covariance(X, Y)/variance(X)' },
  },
);

/** These options ask `MIXED_MODEL` for every kind of statistic. */
export const EVERY_STATISTIC = {
  method: 'euler',
  step: 0.125,
  quantiles: [0.5],
  sensitivity: ['m'],
  autocovariance: ['X'],
  spectrum: ['X'],
  density: ['positive', 'Y'],
};
