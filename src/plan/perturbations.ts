/**
 * Provides patterns in which to perturb a path's slots, which are the numbers that it carries between steps. Observing
 * the perturbed slots shows how far their rounding errors carry into the observables.
 */
import { upTo } from '../util/numbers.js';

/** Each pattern costs one evaluation of the observables, so a large system has fewer patterns than slots. */
const MAX_PATTERNS = 64;

/**
 * Returns patterns that together move every slot. Each pattern gives a factor for each slot, which is 0 if the slot
 * stays. If there are few slots, each moves alone. Otherwise several move together by unrelated factors, as their
 * rounding errors would, so that their effects do not cancel. The factors √2 cos(s²) have a mean square of about 1.
 */
export function perturbationPatterns(slotCount: number): number[][] {
  const factor = (slot: number): number => (slot < MAX_PATTERNS ? 1 : Math.SQRT2 * Math.cos(slot * slot));
  return upTo(Math.min(slotCount, MAX_PATTERNS)).map((pattern) =>
    upTo(slotCount).map((slot) => (slot % MAX_PATTERNS === pattern ? factor(slot) : 0)),
  );
}
