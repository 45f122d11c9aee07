/**
 * The path of a state between the two ends of a step that spans several of its relaxation times. Such a state forgets
 * both ends and keeps its stationary spread, whereas a Brownian bridge would stray from them by the square root of the
 * step. The formulas are those of the bridge of an Ornstein-Uhlenbeck process, whose level moves linearly.
 *
 * With the decay rate k, z = k h is the number of relaxation times in the step, and s is a fraction of the step.
 * `exprel(x)` is (e^x - 1)/x.
 */
import type { Method } from '../methods/method.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { exprel } from '../symbolic/special.js';
import { decayRate, jacobianOf } from '../system/jacobian.js';
import { peakRate } from '../system/linear-block.js';
import type { PointEvaluator, System } from '../system/system.js';
import { stepLength } from './variables.js';

/** Up to this z, a Brownian bridge has the right variance to within 8%, and its error falls as the square of the step. */
const MAX_BROWNIAN_RELAXATIONS = 1;
/**
 * The formulas are left out for a state with fewer relaxation times than this in the whole time span. A quarter of the
 * pilot's longest step then has z < 1, so the bias estimate sees the error of a Brownian bridge.
 */
const MIN_RELAXATIONS_IN_SPAN = 32;

/** How one component's path differs from a Brownian bridge, at one time. */
export interface RelaxingBridge {
  /** The distance of its mean from the straight line between its ends. */
  readonly offset: Node;
  /** The factor on the deviation that the noise gives to a Brownian bridge. */
  readonly noiseFactor: Node;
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
  const { times } = system.instance;
  const rate = decayRate(jacobianOf(system), i);
  if (peakRate(system, rate) * (times[times.length - 1] - times[0]) < MIN_RELAXATIONS_IN_SPAN) return BROWNIAN;

  const relaxations = g.mul(start(rate), stepLength);
  const isFast = g.and(g.finite(relaxations), g.lt(MAX_BROWNIAN_RELAXATIONS, relaxations));
  const z = g.select(isFast, relaxations, MAX_BROWNIAN_RELAXATIONS);
  const rest = g.sub(1, s);
  const buildUp = (fraction: g.Operand): Node => exprel(g.mul(-2, z, fraction));
  // The weight of an end at the distance d is sinh(z (1 - d)) / sinh z, where a straight line has 1 - d.
  const lostWeight = (d: Node, oneMinusD: Node): Node =>
    g.mul(oneMinusD, g.sub(1, g.div(g.mul(g.exp(g.neg(g.mul(z, d))), buildUp(oneMinusD)), buildUp(1))));
  // The weight that an end loses goes to the level to which the state relaxes there, which lies f / k beyond that end.
  const { itoDrift } = system.components[i];
  const pull = g.add(g.mul(lostWeight(s, rest), start(itoDrift)), g.mul(lostWeight(rest, s), end(itoDrift)));
  const offset = g.div(g.mul(pull, stepLength), z);
  return {
    offset: g.select(g.and(isFast, g.finite(offset)), offset, 0),
    noiseFactor: g.select(isFast, g.sqrt(g.div(g.mul(buildUp(s), buildUp(rest)), buildUp(1))), 1),
  };
}
