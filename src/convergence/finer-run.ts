/**
 * Checks a resolution against a far finer run. Neighbouring levels can agree with each other and not with the truth,
 * for example if every path escapes at both, or if both miss the same brief crossing. This check needs no diagnosis of
 * the cause: it runs a few paths, on the same noise, with a step and a tolerance that are 16 to 64 times smaller.
 *
 * So few paths reveal only a gross error. An entry is one quantity, such as a mean, at one output time.
 */
import { plannedSteps, refine, varyJob, type Job } from '../compile/job.js';
import { relativeStepCost } from '../model/size.js';
import type { Entry } from '../statistics/influence-values.js';
import type { Differences } from '../statistics/differences.js';
import { GROUP, pathsIn } from '../statistics/sums.js';
import { clamp, F32_SPACING, powerOfTwoWithin } from '../util/numbers.js';

/**
 * The number of halvings. The least goes two levels beyond the bias estimate, and a path with few steps is taken
 * deeper. The most is what the Brownian tree has left after the halvings that steps may need by themselves. A step that
 * is far too long for the model is halved up to `maxToResolve` times.
 */
const HALVINGS = { min: 4, max: 6, maxToResolve: 10 };
/**
 * The first paths may take `perPath` step attempts for each path of the run, within `min` and `max`, which take about
 * 10 and 40 ms. The check looks for gross errors, so it need not grow with the ensemble beyond that.
 */
const BUDGET = { perPath: 64, min: 2 ** 16, max: 2 ** 18 };
/**
 * The least number of first paths, and the factor by which they grow if they raise a suspicion. Sixteen paths tell a
 * probability of 1 from 0.6 by three standard errors, and 64 by more than six.
 */
const PATHS = { min: 16, growth: 4 };
/**
 * The standard errors by which a difference must exceed its tolerable size. Student's t with 63 degrees of freedom
 * exceeds `certain` about once in 200,000 times, which allows for the many entries of a run. Four times the paths
 * halve the standard errors, so half of that is worth a closer look.
 */
const ERRORS = { suspicious: 2.5, certain: 5 };
/** The tolerance is not tightened beyond a few spacings of f32, where rounding would reject steps. */
const MIN_TIGHTENED_TOL = 4 * F32_SPACING;

/** Returns the job and its far finer counterpart, which takes at least `minSteps` steps if it can. */
export function finerRunLevels(job: Job, minSteps = 0): Job[] {
  const steps = plannedSteps(job);
  const refinement = BUDGET.min / relativeStepCost(job.instance.definition) / (PATHS.min * steps);
  const affordable = clamp(Math.floor(Math.log2(refinement)), HALVINGS.min, HALVINGS.max);
  const finer = refine(job, clamp(Math.ceil(Math.log2(minSteps / steps)), affordable, HALVINGS.maxToResolve));
  return [job, varyJob(finer, { tol: Math.max(finer.spec.tol, Math.min(job.spec.tol, MIN_TIGHTENED_TOL)) })];
}

/** Returns the size of difference that would be no surprise in an entry. */
type Tolerable = (entry: Entry) => number;

function entriesBeyond(coupled: Differences, tolerable: Tolerable, errors: number): Entry[] {
  // A quantile or a shortfall means nothing with so few paths. Any gross error in one also moves the mean or variance.
  return coupled.entries.filter(
    (entry) =>
      !entry.quantity.influence.window &&
      Math.abs(coupled.difference(entry)) > tolerable(entry) + errors * coupled.sampleError(entry),
  );
}

/** Returns the number of paths with which the check starts, for a run of `runPaths` paths. */
export function firstPathsToCheck([job, finer]: readonly Job[], runPaths: number): number {
  const attempts = clamp(BUDGET.perPath * runPaths, BUDGET.min, BUDGET.max) / relativeStepCost(job.instance.definition);
  return powerOfTwoWithin(attempts / plannedSteps(finer), PATHS.min, GROUP);
}

/** Returns how many more paths the check needs, given its paths so far. It is 0 when the check is finished. */
export function furtherPathsToCheck(coupled: Differences, runPaths: number, tolerable: Tolerable): number {
  if (!entriesBeyond(coupled, tolerable, ERRORS.suspicious).length) return 0;
  return Math.max(PATHS.growth * firstPathsToCheck(coupled.jobs, runPaths) - pathsIn(coupled.sums), 0);
}

/** Returns the entries in which a finished check has found a difference that is clearly beyond the tolerable one. */
export function contradictedEntries(coupled: Differences, tolerable: Tolerable): Entry[] {
  return coupled.samples < PATHS.min ? [] : entriesBeyond(coupled, tolerable, ERRORS.certain);
}
