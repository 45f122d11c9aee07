/** Whether and when the Brownian bridge of a step gets to a level. */
import { distanceInside } from '../../methods/boundary-steps.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { normalTail } from '../../symbolic/special.js';
import { weightedNoiseSum } from '../../system/calculus.js';
import type { PointEvaluator } from '../../system/system.js';
import { UNEVEN, type Bridge, type Direction } from '../crossings/step-bridge.js';
import { isStill } from '../crossings/thresholds.js';
import { increment, refinement, stepLength } from '../variables.js';
import type { WatchedThreshold } from './conditions.js';

/** Keeps divisions finite. Distances here are shares of their sum, so it is far below f32's last digit. */
const TINY = 1e-30;

/** A step is not halved for what has less of a chance in it. */
export const UNLIKELY = 1e-4;

export interface Passage {
  readonly level: WatchedThreshold;
  /** The gap at both ends of the step; the variance of its noise over the step; and how far its drift moves it. */
  readonly before: Node;
  readonly after: Node;
  readonly variance: Node;
  readonly drift: Node;
  readonly meets: Node;
  /** The share of the step that passes until it first does. */
  readonly share: Node;
  /**
   * About the chance of that. With noise it is judged from the start alone, so that halving on it adds no bias; and
   * for a step of depth 0, so that a finer run also halves the steps that come of it, and their error shows.
   */
  readonly chance: Node;
  /** Whether only shorter steps can tell if, or when, the level is met. */
  readonly isBlurred: Node;
  /** Whether a gap without noise both crosses and turns round in the step. */
  readonly turns: Node;
  /** Whether a path can get beyond the level, and not just onto it. */
  readonly isPassable: Node;
  /** An expression at the likeliest place on the level. */
  readonly there: PointEvaluator;
}

/**
 * For a bridge that starts `a` from a level, ends `b` from it on either side, and meets it, share/(1 - share) has an
 * inverse Gaussian law. It is drawn by the method of Michael, Schucany and Haas (1976).
 */
function firstShare(a: Node, b: Node, variance: Node, [normal, uniform]: readonly Node[]): Node {
  const product = g.abs(g.mul(a, b));
  const noise = g.mul(0.5, g.mul(normal, normal), variance);
  const root = g.add(product, noise, g.sqrt(g.mul(noise, g.add(noise, g.mul(2, product)))));
  const isEarly = g.le(g.mul(uniform, g.add(root, product)), root);
  const [part, rest] = [g.select(isEarly, g.mul(a, a), root), g.select(isEarly, root, g.mul(b, b))];
  return g.div(part, g.max(g.add(part, rest), TINY));
}

/** Whether a state is not far noisier at the ends of the step than at a level, as it is if its noise vanishes there. */
function isEven({ layout, start, end }: Bridge, { component, quantity, value: threshold }: WatchedThreshold): Node {
  const { variance } = layout.system.components[component];
  const [there] = g.substitute([variance], [[quantity, threshold]]);
  return there === variance ? g.ONE : g.le(g.max(start(variance), end(variance)), g.mul(UNEVEN, start(there)));
}

/** `variates` are a standard normal and a uniform one, which only set the time. */
export function passageOf(bridge: Bridge, level: WatchedThreshold, variates: readonly Node[]): Passage {
  const { system } = bridge.layout;
  const { start, end } = bridge;
  const { value: threshold, distance: gap, noise, speed, component } = level;
  const bounds = component < 0 ? [] : system.components[component].bounds;
  const before = start(gap);
  const toward = g.select(g.lt(before, 0), 1, -1);
  const unturned = (way: Direction): Node => g.sub(bridge.unturned(component, way), end(threshold));
  const after = bounds.length ? g.select(g.lt(before, 0), unturned(1), unturned(-1)) : end(gap);
  const { variance, height } = bridge.spread(noise);

  const unit = g.div(1, g.max(g.add(g.abs(before), g.abs(after), g.sqrt(variance)), TINY));
  const [a, b, spread] = [g.mul(before, unit), g.mul(after, unit), g.mul(variance, unit, unit)];
  const crosses = g.and(g.le(g.mul(a, b), 0), g.apply('ne', before, after));
  const isNoisy = g.lt(0, variance);
  const decay = (exponent: Node): Node => g.exp(g.neg(g.min(g.div(exponent, g.max(spread, TINY)), 80)));
  // The same variate sets the step's extreme, so the level is met on just those paths on which `highest` gets to it.
  const touches = g.and(isNoisy, g.le(normalTail(g.mul(toward, height)), decay(g.mul(2, g.max(g.mul(a, b), 0)))));

  const rooms = bounds.map((bound) => distanceInside(bound, start(threshold)));
  const isWithin = g.and(...rooms.map((room) => g.le(0, room)));
  const isKnown = component < 0 ? bridge.follows(gap, g.ZERO) : isEven(bridge, level);

  const sizes = new Map([...noise].map(([k, size]) => [k, start(size)]));
  const drift = g.sub(g.sub(after, before), weightedNoiseSum(sizes, system.calculus.correlate(increment)));
  const room = g.max(g.sub(g.abs(a), g.max(g.mul(toward, drift, unit, refinement), 0)), 0);

  const [first, last] = speed ? [start(speed), end(speed)] : [g.ZERO, g.ZERO];
  // A gap that turns round strays from the nearer end by less than the step times the greater speed.
  const reverses = g.lt(g.mul(g.apply('sign', first), last), 0);
  const grazes = g.and(
    reverses,
    g.lt(g.min(g.abs(before), g.abs(after)), g.mul(stepLength, g.max(g.abs(first), g.abs(last)))),
  );
  const likely = g.select(
    g.and(isWithin, isNoisy),
    decay(g.mul(g.div(0.5, refinement), room, room)),
    g.and(isWithin, crosses),
  );

  let likeliest: PointEvaluator | undefined;
  return {
    ...{ level, before, after, variance, drift },
    meets: g.and(isWithin, g.or(crosses, g.and(isKnown, touches))),
    share: firstShare(a, b, spread, variates),
    chance: likely,
    isBlurred: g.select(isNoisy, g.and(g.not(isKnown), g.lt(UNLIKELY, likely)), g.or(crosses, grazes)),
    turns: g.and(crosses, reverses),
    isPassable: g.and(...rooms.map((own) => g.lt(0, own))),
    there: (expression) =>
      (isStill(system, expression) ? start : (likeliest ??= bridge.pointAt(bridge.placeOf(gap, g.ZERO))))(expression),
  };
}
