/**
 * Defines the target that `--error` sets: which means it applies to, how large their root-mean-square error may be, and
 * how that error is divided between the bias and the sampling. `plan-to-error.ts` and `to-error.ts` work to this target.
 */
import type { Job } from '../compile/job.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';
import type { PlanOptions } from '../plan/plan.js';
import type { Entry } from '../statistics/difference-terms.js';
import { GROUP } from '../statistics/sums.js';
import { InputError } from '../util/errors.js';
import { clamp } from '../util/numbers.js';

/** Limits for the bias, as fractions of the allowed error. They are heuristics that trade steps against paths. */
export const BIAS_FRACTION = {
  /**
   * The pilot aims for a bias of half the standard error, so that the standard error describes the result. That target
   * is kept between `minTarget` and `maxTarget`.
   */
  minTarget: 1 / 8,
  maxTarget: 0.4,
  /** At most this much of (|bias| + its error) is counted. The sampling error gets the remainder, in quadrature. */
  maxCounted: 0.7,
  /** The bias estimate is refined until (|bias| + twice its error), the bound that a table prints, is below this. */
  maxBound: 0.9,
};
/** The fraction of the allowed error that is usually left for sampling, after a margin for its own uncertainty. */
export const SAMPLING_FRACTION = 0.8;
/** The minimum number of paths, so that a payoff that is rarely hit has a chance to show its variance. */
export const MIN_PATHS = 4 * GROUP;
/** The limits of the search for a payoff that no path has hit. Its size is unknown, and may be far from 1. */
const RARE_PAYOFF_PATHS = { min: 2 ** 18, max: 2 ** 22 };

/** The speed of a large GPU, in steps per second, for estimating how long an infeasible run would take. */
const STEPS_PER_SECOND = 1e9;
/** The limit on the steps of all paths together, which is about a day at that speed. */
const MAX_TOTAL_STEPS = 1e14;
const SECONDS_PER_DAY = 86_400;

/** Formats the target as a user would give it to `--error`, such as "0.01" or "0.5%". */
export const formatErrorTarget = ({ error = 0, relative }: PlanOptions): string =>
  relative ? `${Number((100 * error).toPrecision(12))}%` : String(error);

/** Returns the absolute error that is allowed in a mean with the given value. */
export const allowedErrorFor = ({ error = 0, relative }: PlanOptions, mean: number): number =>
  error * (relative ? Math.abs(mean) : 1);

/**
 * Returns the number of paths in which to look for a payoff that no path has hit yet. An event that n paths all missed
 * may still have a probability of 3/n (at 95% confidence), and for a payoff of size 1 that must be within the error.
 */
export const pathsToFindRarePayoff = (allowedError: number): number =>
  clamp(3 / allowedError, RARE_PAYOFF_PATHS.min, RARE_PAYOFF_PATHS.max);

/** Returns the root-mean-square error of a mean. The bias is rarely known well, so its own error is added to it. */
export const rootMeanSquareError = (standardError: number, bias: number | null, biasError: number | null): number =>
  Math.hypot(standardError, Math.abs(bias ?? 0) + (biasError ?? 0));

/**
 * Returns true if the target applies at an output time. It applies at the last one, or with `--all-outputs` at all but
 * the start. At the start no step has been taken, and a mean may well be zero.
 */
export const isTargetedOutput = ({ allOutputs }: PlanOptions, { times }: Job, output: number): boolean =>
  allOutputs ? output > 0 : output === times.length - 1;

/** Returns true if the target applies to an entry (a quantity at an output time). It applies only to means. */
export const isTargetedEntry = (options: PlanOptions, job: Job, { quantity, output }: Entry): boolean =>
  quantity.statistic === 'mean' && isTargetedOutput(options, job, output);

/** Throws if meeting the target would take more paths than one sequence of indices has, or too many steps in total. */
export function assertFeasibleCost(options: PlanOptions, paths: number, stepsPerPath: number): void {
  if (paths <= SEQUENCE_PATHS && paths * stepsPerPath <= MAX_TOTAL_STEPS) return;
  const days = (paths * stepsPerPath) / STEPS_PER_SECOND / SECONDS_PER_DAY;
  const time = days > 2 * 365 ? `${(days / 365).toPrecision(2)} years` : `${days.toPrecision(2)} days`;
  throw new InputError(
    `--error ${formatErrorTarget(options)} would need about ${paths.toPrecision(2)} paths, which takes at least ${time} ` +
      'at 10^9 steps a second. Ask for a larger error: ten times the error needs up to 100 times fewer paths.',
  );
}
