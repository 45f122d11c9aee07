/**
 * The path of a state between the two ends of a step that spans several of its relaxation times. Such a state forgets
 * both ends and keeps its stationary spread, whereas a Brownian bridge would stray from them by the square root of the
 * step.
 *
 * With the drift f and the decay rate k, the state relaxes towards a level that lies f/k beyond it. That level is
 * interpolated between the two ends. The distance from it is taken from one of the ends, where the method has given it
 * the right distribution, jointly with all other states. With z = k h, the step spans z relaxation times.
 */
import type { Method } from '../methods/method.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { decayRate, jacobianOf } from '../system/jacobian.js';
import { peakRate } from '../system/linear-block.js';
import { monitoredStates } from '../system/monitored.js';
import type { PointEvaluator, System } from '../system/system.js';
import { stepLength } from './variables.js';

/**
 * Up to this z, a Brownian bridge is used. At z = 1/2, its variance was measured to be 4% too high with `qe`, and 1%
 * with `stiff`.
 */
const MAX_BROWNIAN_RELAXATIONS = 1 / 2;
/**
 * This treatment is left out for a state with fewer relaxation times than this in the whole time span. A quarter of the
 * pilot's longest step then has z < 1, so the bias estimate sees the error of a Brownian bridge.
 */
const MIN_RELAXATIONS_IN_SPAN = 32;

/** How one component's path differs from a Brownian bridge, at one time. */
export interface RelaxingBridge {
  /** The factor, 0 or 1, on the deviation that the noise gives to a Brownian bridge. */
  readonly noiseFactor: Node;
  /** Its distance from the straight line between its ends, apart from that deviation. */
  readonly offset: Node;
}

const BROWNIAN: RelaxingBridge = { offset: g.ZERO, noiseFactor: g.ONE };

/** Returns the bridge of component `i` at the fraction `s` of a step whose ends `start` and `end` evaluate. */
export function relaxingBridge(
  system: System,
  method: Method,
  i: number,
  [start, end]: readonly PointEvaluator[],
  s: Node,
): RelaxingBridge {
  // Any other method is unstable with such long steps.
  if (!method.fastVariables && !method.integratesDecayExactly) return BROWNIAN;
  // A monitored state must remain free to be moved onto its threshold.
  if (monitoredStates(system).includes(i)) return BROWNIAN;
  const { times } = system.instance;
  const rate = decayRate(jacobianOf(system), i);
  if (peakRate(system, rate) * (times[times.length - 1] - times[0]) < MIN_RELAXATIONS_IN_SPAN) return BROWNIAN;

  const z = g.mul(start(rate), stepLength);
  const [toLevelAtStart, toLevelAtEnd] = [start, end].map((point) =>
    g.div(point(system.components[i].itoDrift), start(rate)),
  );
  // The distance from the level comes from the start during the first relaxation time, if that is within the first half
  // of the step, and from the end afterwards.
  const remembersStart = g.lt(g.mul(s, g.max(z, 2)), 1);
  const offset = g.mul(g.select(remembersStart, s, g.sub(s, 1)), g.sub(toLevelAtEnd, toLevelAtStart));
  const isFast = g.and(g.lt(MAX_BROWNIAN_RELAXATIONS, z), g.finite(offset));
  return { offset: g.select(isFast, offset, 0), noiseFactor: g.not(isFast) };
}
