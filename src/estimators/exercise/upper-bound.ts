/**
 * The dual upper bound of Andersen and Broadie (2004): the rule's own value, plus what a holder who saw the future could
 * gain against the martingale of that value. Noise in the nested paths only raises it.
 */
import { SnapshotField } from '../../compile/exercise/auxiliary-programs.js';
import { GROUP } from '../../statistics/sums.js';
import { average, clamp, standardDeviation, roundUpToMultiple, upTo } from '../../util/numbers.js';
import { MAX_SNAPSHOT_NUMBERS, type RuleSampler } from './rule-sampler.js';

/** Paths that are ever in the money. Foresight gains little on most and much on a few, so there must be many. */
const OUTER = { perRoot: 1, fewest: 256, most: 16_384 };
/** The search for them ends after this many steps. */
const MOST_STEPS = 2e7;
/** The nested paths of a situation, times the number of dates: the hedge leaves more noise where dates are far apart. */
const NESTED = { perRoot: 3, fewest: 64 };

/** `ensemble` is the number of paths behind the lower bound, which the effort follows. */
export async function estimateUpperBound(
  prober: RuleSampler,
  ensemble: number,
): Promise<{ value: number; error: number }> {
  const { knots, startsOnDate } = prober.rule;
  const root = Math.sqrt(Math.max(ensemble, 1e5));
  const fitting = MAX_SNAPSHOT_NUMBERS / (prober.situationSize * knots.length);
  const wanted = Math.ceil(clamp(Math.min(OUTER.perRoot * root, fitting), OUTER.fewest, OUTER.most));
  const nested = Math.ceil(Math.max((NESTED.perRoot * root) / knots.length, NESTED.fewest));

  // Out of the money nobody exercises, so those dates can be left out (Broadie and Cao, 2008).
  const outer: (Float64Array | undefined)[][] = [];
  let drawn = 0;
  for await (const course of prober.courses(Math.max(wanted, Math.ceil(MOST_STEPS / prober.steps)), wanted)) {
    const own = knots.map((_, knot) => (knot || startsOnDate ? course(knot) : undefined));
    const chances = own.map((situation) => (situation && situation[SnapshotField.payoff] > 0 ? situation : undefined));
    drawn++;
    if (chances.some(Boolean) && outer.push(chances) === wanted) break;
  }

  // For each path: what the rule's exercises so far gained over waiting, and the best that foresight has done.
  const [gained, best] = upTo(2).map(() => new Float64Array(outer.length));
  best.fill(-Infinity);
  for (const knot of upTo(knots.length)) {
    const paths = upTo(outer.length).filter((path) => outer[path][knot]);
    const starts = paths.map((path) => outer[path][knot] as Float64Array);
    const goesOn = starts.length > 0 && knot < knots.length - 1;
    const waiting = goesOn ? await prober.gains(starts, wanted, nested * starts.length) : [];
    paths.forEach((path, i) => {
      const advantage = starts[i][SnapshotField.payoff] - (waiting[i]?.mean ?? 0);
      const exercises = starts[i][SnapshotField.exercises];
      best[path] = Math.max(best[path], (exercises ? 0 : advantage) - gained[path]);
      if (exercises) gained[path] += advantage;
    });
  }
  // Never to exercise is a choice too.
  const gaps = upTo(drawn).map((path) => (path < outer.length ? Math.max(best[path], -gained[path]) : 0));
  const [value] = await prober.gains([], wanted, roundUpToMultiple(2 * nested * wanted, GROUP));
  return {
    value: value.mean + average(gaps),
    error: Math.hypot(value.error, standardDeviation(gaps) / Math.sqrt(drawn - 1)),
  };
}
