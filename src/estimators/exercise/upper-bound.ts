/**
 * Estimates the dual upper bound of Andersen and Broadie (2004) on the price of an `exercise()`.
 *
 * The bound is the value of the learnt rule plus a duality gap. The gap is the mean over some outer paths of the
 * maximum over the dates of (payoff - M), where M is the martingale formed from the rule's value. It is the amount that
 * a holder who could see the future would gain over M. Nested paths, started from the outer paths at each date,
 * estimate M. Their noise can only raise the bound on average.
 *
 * The rule decides when to exercise. Its knots are the start and the exercise dates, and a snapshot is the complete
 * state of a path at one knot.
 */
import { SnapshotField } from '../../compile/exercise/auxiliary-programs.js';
import type { PointEstimate } from '../../statistics/statistic.js';
import { GROUP } from '../../statistics/sums.js';
import { average, clamp, standardDeviation, roundUpToMultiple, upTo } from '../../util/numbers.js';
import { MAX_SNAPSHOT_NUMBERS, type OuterPath, type RuleSampler } from './rule-sampler.js';

/** The effort grows as the square root of the ensemble's size, but is never less than for this size. */
const MIN_ENSEMBLE_SIZE = 1e5;
/**
 * The number of outer paths that are in the money at some date: `perSqrtEnsemble` times the square root of the
 * ensemble's size, within the limits. Many are needed, because the gap is small on most paths and large on a few. The
 * numbers here and in `NESTED_PATHS` are heuristics that trade time against the tightness of the bound.
 */
const OUTER_PATHS = { perSqrtEnsemble: 1, min: 256, max: 16_384 };
/** The search for outer paths that are in the money ends after this many steps. */
const MAX_SEARCH_STEPS = 2e7;
/**
 * The number of nested paths from each snapshot: `perSqrtEnsemble` times the square root of the ensemble's size,
 * divided by the number of dates. With few dates the hedge removes less of the noise, so each needs more paths.
 */
const NESTED_PATHS = { perSqrtEnsemble: 3, min: 64 };

/**
 * Returns the duality gap of each outer path, using `nestedPaths` paths from each of its snapshots.
 *
 * Call (payoff - value of waiting) the advantage of exercising. At any date, M equals the rule's value there plus the
 * advantages of all earlier dates at which the rule would exercise. So (payoff - M) is the advantage, or 0 if the rule
 * exercises, minus those earlier advantages.
 */
async function dualityGaps(
  sampler: RuleSampler,
  outer: readonly OuterPath[],
  capacity: number,
  nestedPaths: number,
): Promise<number[]> {
  const { knots } = sampler.rule;
  const earlierAdvantages = new Float64Array(outer.length);
  const gaps = new Float64Array(outer.length).fill(-Infinity);
  for (const knot of knots.keys()) {
    const paths = upTo(outer.length).filter((path) => outer[path][knot]);
    const snapshots = paths.map((path) => outer[path][knot] as Float64Array);
    // After the last date, waiting is worth nothing.
    const needsNesting = snapshots.length > 0 && knot < knots.length - 1;
    const waiting = needsNesting ? await sampler.meanGains(snapshots, capacity, nestedPaths * snapshots.length) : [];
    paths.forEach((path, i) => {
      const advantage = snapshots[i][SnapshotField.payoff] - (waiting[i]?.value ?? 0);
      const exercises = snapshots[i][SnapshotField.exercises];
      gaps[path] = Math.max(gaps[path], (exercises ? 0 : advantage) - earlierAdvantages[path]);
      if (exercises) earlierAdvantages[path] += advantage;
    });
  }
  // The holder may also choose never to exercise.
  return Array.from(gaps, (gap, path) => Math.max(gap, -earlierAdvantages[path]));
}

/** Returns the upper bound and its standard error. `ensembleSize` is the number of paths behind the lower bound. */
export async function estimateUpperBound(sampler: RuleSampler, ensembleSize: number): Promise<PointEstimate> {
  const dates = sampler.rule.knots.length;
  const sqrtEnsemble = Math.sqrt(Math.max(ensembleSize, MIN_ENSEMBLE_SIZE));
  const affordable = MAX_SNAPSHOT_NUMBERS / (sampler.snapshotSize * dates);
  const outerTarget = Math.ceil(
    clamp(Math.min(OUTER_PATHS.perSqrtEnsemble * sqrtEnsemble, affordable), OUTER_PATHS.min, OUTER_PATHS.max),
  );
  const nestedPaths = Math.ceil(Math.max((NESTED_PATHS.perSqrtEnsemble * sqrtEnsemble) / dates, NESTED_PATHS.min));

  // Nobody exercises out of the money, so such dates can be left out (Broadie and Cao, 2008).
  const { outer, drawn } = await sampler.sampleOuterPaths(outerTarget, MAX_SEARCH_STEPS);
  const outerGaps = await dualityGaps(sampler, outer, outerTarget, nestedPaths);
  // A path that is never in the money has a gap of 0.
  const gaps = upTo(drawn).map((path) => outerGaps[path] ?? 0);
  const [ruleValue] = await sampler.meanGains([], outerTarget, roundUpToMultiple(2 * nestedPaths * outerTarget, GROUP));
  return {
    value: ruleValue.value + average(gaps),
    error: Math.hypot(ruleValue.error, standardDeviation(gaps) / Math.sqrt(drawn - 1)),
  };
}
