/** What `--error` promises, and how that is shared between the bias and the sampling. */
import type { Job } from '../compile/job.js';
import type { PlanOptions } from '../plan/plan.js';
import type { Entry } from '../statistics/difference-terms.js';
import { GROUP } from '../statistics/sums.js';
import { InputError } from '../util/errors.js';
import { clamp } from '../util/numbers.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';

/**
 * Shares of the error. The pilot aims at a bias of half the standard error, within these limits, so that the standard
 * error describes the result. A bias and its error may come to `counted`, and the sampling gets the rest in quadrature. With
 * twice its error, as a table prints it, a bias may come to `bound`.
 */
export const BIAS_FRACTION = { least: 1 / 8, most: 0.4, counted: 0.7, bound: 0.9 };
/** What that usually leaves for the sampling, less the margin for the doubt about a standard error. */
export const SAMPLING_FRACTION = 0.8;
/** Enough paths for a payoff that is rarely hit to show its variance. */
export const MIN_PATHS = 4 * GROUP;
/** The height of a payoff that no path has hit is not known, and may be far from 1. */
const BLIND_PATHS = { least: 2 ** 18, most: 2 ** 22 };
/** A day of a large GPU. */
const MOST_STEPS = 1e14;

export const formatErrorTarget = ({ error = 0, relative }: PlanOptions): string =>
  relative ? `${Number((100 * error).toPrecision(12))}%` : String(error);

/** The error that is allowed in a mean of this size. */
export const allowedErrorFor = ({ error = 0, relative }: PlanOptions, mean: number): number =>
  error * (relative ? Math.abs(mean) : 1);

/** The paths in which to look for a payoff that none has hit. One that n have missed may have a chance of 3/n. */
export const pathsToFindRarePayoff = (allowed: number): number =>
  clamp(3 / allowed, BLIND_PATHS.least, BLIND_PATHS.most);

/** The root-mean-square error of a mean. Its bias counts with one error added, since that is seldom known well. */
export const rootMeanSquareError = (error: number, bias: number | null, biasError: number | null): number =>
  Math.hypot(error, Math.abs(bias ?? 0) + (biasError ?? 0));

/** The start is left out: its paths have had no step, and its mean may well be zero. */
export const isTargetedOutput = ({ allOutputs }: PlanOptions, { times }: Job, output: number): boolean =>
  allOutputs ? output > 0 : output === times.length - 1;

export const isTargetedEntry = (options: PlanOptions, job: Job, { quantity, output }: Entry): boolean =>
  quantity.statistic === 'mean' && isTargetedOutput(options, job, output);

const isWithinReach = (paths: number, steps: number): boolean => paths <= SEQUENCE_PATHS && paths * steps <= MOST_STEPS;

export function assertFeasibleCost(options: PlanOptions, paths: number, steps: number): void {
  if (isWithinReach(paths, steps)) return;
  const days = (paths * steps) / 1e9 / 86_400;
  const time = days > 730 ? `${(days / 365).toPrecision(2)} years` : `${days.toPrecision(2)} days`;
  throw new InputError(
    `--error ${formatErrorTarget(options)} would take about ${paths.toPrecision(2)} paths, which is at least ${time} at 10^9 steps a second. ` +
      'Ask for a larger error: a tenth of the precision takes up to a hundredth of the paths.',
  );
}
