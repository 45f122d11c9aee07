/**
 * Draws the new value of a bounded state for the quadratic-exponential scheme (Andersen, 2008), which `qe.ts`
 * implements.
 *
 * Let m be the mean distance from the bound, and psi the variance divided by m^2. For small psi, the distance is the
 * scaled square of a normal variate. For large psi, it is either exactly zero or exponentially distributed. Both forms
 * match the mean and the variance.
 */
import { add, and, div, le, log, lt, max, min, mul, ONE, select, sqrt, sub } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { normalTail } from '../symbolic/special.js';
import { clampToBounds, type Component } from '../system/system.js';

/**
 * Andersen's value of psi for switching from the quadratic form to the exponential form. Both exist for psi from 1 to
 * 2.
 */
const CRITICAL_PSI = 1.5;

/** Below this psi, a value is so close to its mean that subtracting the two would lose their difference in f32. */
const NARROW_PSI = 1e-4;

/** A cap that keeps psi finite in f32 when the mean is almost on the bound. */
const MAX_PSI = 1e30;

/** The new value of a factor, which is a state whose noise vanishes at its bounds. */
export interface FactorDraw {
  readonly value: Node;
  /** The value minus its mean, computed without cancellation. */
  readonly deviation: Node;
  /** The variance of the value. It is absent if a second bound may clamp the value, which changes both moments. */
  readonly variance?: Node;
}

/**
 * Builds a value within the component's bounds that has the given mean and variance, as a function of the standard
 * normal `z` that rises with it. If there are two bounds, the one that is nearer to the mean shapes the distribution.
 */
export function drawWithinBounds(component: Component, mean: Node, variance: Node, z: Node): FactorDraw {
  const [first, second] = component.bounds;
  const isFirstNearer = second ? le(sub(mean, first.location), sub(second.location, mean)) : ONE;
  const location = select(isFirstNearer, first.location, (second ?? first).location);
  // The second bound is always the upper one, from which the inward direction is -1.
  const inward = select(isFirstNearer, first.inward, -1);
  const m = mul(inward, sub(mean, location));
  const inwardZ = mul(inward, z);
  const inverseM = div(1, m);
  const psi = min(mul(variance, inverseM, inverseM), MAX_PSI);

  // The quadratic form is m (sqrt(q) + sqrt(1 - q) z)^2 with q = sqrt(1 - psi/2). To avoid cancellation, 1 - q is
  // computed as (psi/2)/(1 + q).
  const q = sqrt(sub(1, mul(0.5, min(psi, CRITICAL_PSI))));
  const width = sqrt(div(mul(0.5, psi), add(1, q)));
  const root = add(sqrt(q), mul(width, inwardZ));

  // The exponential form is m c max(-log(c P(Z > z)), 0) with c = (psi + 1)/2. It is zero with probability 1 - 1/c.
  const c = mul(0.5, add(psi, 1));
  const exponential = mul(c, max(mul(-1, log(mul(c, normalTail(inwardZ)))), 0));

  const distance = select(lt(0, m), mul(m, select(le(psi, CRITICAL_PSI), mul(root, root), exponential)), 0);
  const unclamped = add(location, mul(inward, distance));
  const value = second ? clampToBounds(component, unclamped) : unclamped;

  // This is m (root^2 - 1), expanded so that the terms of order 1 cancel exactly.
  const narrowDeviation = mul(inward, m, width, sub(mul(inwardZ, add(root, sqrt(q))), width));
  return {
    value,
    deviation: select(and(lt(0, m), lt(psi, NARROW_PSI)), narrowDeviation, sub(value, mean)),
    variance: second ? undefined : select(lt(0, m), variance, 0),
  };
}
