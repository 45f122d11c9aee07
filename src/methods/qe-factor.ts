import { add, and, constant, div, le, log, lt, max, min, mul, select, sqrt, sub } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { normalTail } from '../symbolic/special.js';
import { clampToBounds, type Component } from '../system/system.js';

/** Andersen's switch from the quadratic to the exponential form, in variance over squared mean; both exist from 1 to 2. */
const CRITICAL = 1.5;
/** Below this, a value lies so near its mean that f32 would lose their difference. */
const NARROW = 1e-4;

export interface FactorDraw {
  readonly value: Node;
  /** The value less the mean. */
  readonly deviation: Node;
}

/**
 * A value within a component's bounds that has the given mean and variance, and that rises with the standard normal
 * `z` (Andersen, 2008). With two bounds the law is shaped by the nearer one.
 */
export function drawWithinBounds(component: Component, mean: Node, variance: Node, z: Node): FactorDraw {
  const [first, second] = component.bounds;
  const nearFirst = second ? le(sub(mean, first.location), sub(second.location, mean)) : constant(1);
  const level = select(nearFirst, first.location, (second ?? first).location);
  const inward = select(nearFirst, first.inward, -1);
  const room = mul(inward, sub(mean, level));
  const normal = mul(inward, z);

  const inverse = div(1, room);
  const psi = min(mul(variance, inverse, inverse), 1e30);
  const q = sqrt(sub(1, mul(0.5, min(psi, CRITICAL))));
  const width = sqrt(div(mul(0.5, psi), add(1, q)));
  const root = add(sqrt(q), mul(width, normal));
  const stretch = mul(0.5, add(psi, 1));
  const exponential = mul(stretch, max(mul(-1, log(mul(stretch, normalTail(normal)))), 0));
  const drawn = select(lt(0, room), mul(room, select(le(psi, CRITICAL), mul(root, root), exponential)), 0);
  const free = add(level, mul(inward, drawn));
  const value = second ? clampToBounds(component, free) : free;
  const small = mul(inward, room, width, sub(mul(normal, add(root, sqrt(q))), width));
  return { value, deviation: select(and(lt(0, room), lt(psi, NARROW)), small, sub(value, mean)) };
}
