/** Moves of a path's slots that show how far their rounding carries into the observables. */
import { upTo } from '../util/numbers.js';

const MOST_NUDGES = 64;

/**
 * For each of a few nudges, the factor of each of `count` slots in it. A slot moves alone if it can. Where several must
 * move together, they do so by unrelated factors, as their rounding errors would, so that they do not cancel.
 */
export function perturbationPatterns(count: number): number[][] {
  const factor = (slot: number): number => (slot < MOST_NUDGES ? 1 : Math.SQRT2 * Math.cos(slot * slot));
  return upTo(Math.min(count, MOST_NUDGES)).map((nudge) =>
    upTo(count).map((slot) => (slot % MOST_NUDGES === nudge ? factor(slot) : 0)),
  );
}
