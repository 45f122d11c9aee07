/**
 * Defines the target that `--error` sets: which means and derived values (estimands) it applies to, how large their
 * root-mean-square error may be, and how that error is divided between the bias and the sampling. `plan-to-error.ts`
 * and `to-error.ts` work to this target.
 *
 * With E the allowed error, a run must reach (|bias| + error of the bias)² + standard error² ≤ E². The fractions of E
 * below apply at different stages, so they do not add up to 1:
 *
 * - Planning forecasts the number of paths that gives a standard error of 0.8 E (`SAMPLING_FRACTION`).
 * - The pilot, a short trial run, chooses the step for a bias of clamp(standard error / 2, E / 4, 0.4 E) (`minTarget`
 *   and `maxTarget`).
 * - The run measures the bias, and spends further paths on that while |bias| + 2 × its error exceeds 0.9 E
 *   (`maxBound`).
 * - The run adds paths until the standard error is at most sqrt(E² − B²), where B = min(|bias| + its error, 0.7 E)
 *   (`maxCounted`).
 */
import type { Job } from '../compile/job.js';
import type { Definition } from '../model/definition.js';
import { familyOf } from '../model/indexed/elements.js';
import { estimandNames } from '../model/observables.js';
import { plainName } from '../model/syntax/typography.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';
import type { PlanOptions } from '../plan/plan.js';
import type { Entry } from '../statistics/influence-values.js';
import { GROUP } from '../statistics/sums.js';
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { clamp, upTo } from '../util/numbers.js';
import { formatNames, quote, suggestion } from '../util/text.js';

/** Limits for the bias, as fractions of the allowed error. They are heuristics that trade steps against paths. */
export const BIAS_FRACTION = {
  /**
   * The pilot aims for a bias of half the standard error, so that the standard error describes the result. That target
   * is kept between `minTarget` and `maxTarget`.
   */
  minTarget: 1 / 4,
  maxTarget: 0.4,
  /**
   * The bias takes at most this fraction of the allowed error, so the standard error may always be sqrt(1 − 0.7²) ≈
   * 0.71 of that error. A bias that clearly exceeds this fraction can make the run start again with a shorter step.
   */
  maxCounted: 0.7,
  /**
   * The bias estimate is refined until (|bias| + twice its error), the bound that a table prints, is below this
   * fraction, or until more paths would cost too much.
   */
  maxBound: 0.9,
};
/**
 * The fraction of the allowed error that planning assumes for the standard error, before the bias has been measured. It
 * leaves a margin for the uncertainty of the standard error itself.
 */
export const SAMPLING_FRACTION = 0.8;
/**
 * The minimum number of paths, so that a payoff that is rarely hit has a chance to show its variance. It is four groups
 * of 4,096.
 */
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

/** Returns the estimand that a name in `--error-of` refers to, or all the elements of an indexed family. */
function estimandsNamed(name: string, names: readonly string[]): number[] {
  const plain = plainName(name);
  const matches = names.includes(plain)
    ? [names.indexOf(plain)]
    : upTo(names.length).filter((i) => familyOf(names[i]) === plain);
  if (matches.length) return matches;
  const hint = suggestion(name, names, `The model has ${formatNames(names)}.`);
  throw new InputError(`--error-of names ${quote(name)}, which is not an observable or a derived value. ${hint}`);
}

/** Returns the positions in `estimandNames` of the means and derived values that the target applies to. */
export function targetedEstimands({ errorOf }: PlanOptions, definition: Definition): ReadonlySet<number> {
  return once(definition, ['targeted', errorOf], () => {
    const names = estimandNames(definition);
    return new Set(errorOf?.length ? errorOf.flatMap((name) => estimandsNamed(name, names)) : names.keys());
  });
}

/** Returns true if the target applies to an entry, which is a quantity at an output time. */
export const isTargetedEntry = (options: PlanOptions, job: Job, { quantity, output }: Entry): boolean =>
  targetedEstimands(options, job.instance.definition).has(quantity.estimand ?? NaN) &&
  isTargetedOutput(options, job, output);

/**
 * Throws if meeting the target would take more than the 2^36 path indices that are reserved for the ensemble, or too
 * many steps in total.
 */
export function assertFeasibleCost(options: PlanOptions, paths: number, stepsPerPath: number): void {
  if (paths <= SEQUENCE_PATHS && paths * stepsPerPath <= MAX_TOTAL_STEPS) return;
  const days = (paths * stepsPerPath) / STEPS_PER_SECOND / SECONDS_PER_DAY;
  const time = days > 2 * 365 ? `${(days / 365).toPrecision(2)} years` : `${days.toPrecision(2)} days`;
  throw new InputError(
    `--error ${formatErrorTarget(options)} would need about ${paths.toPrecision(2)} paths, which takes at least ${time} ` +
      'at 10^9 steps a second. Ask for a larger error: ten times the error needs up to 100 times fewer paths.',
  );
}
