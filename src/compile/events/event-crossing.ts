/**
 * A `Crossing` of a threshold at which events may fire. An event needs more than the crossing itself: it must allow for
 * bounds, for a quantity without noise, and for the cases in which only a shorter step can tell what happens.
 *
 * The base class treats the distance from the threshold as a Brownian bridge between `before` and `after`, its values
 * at the ends of the step. A refined run repeats the paths with shorter steps, to estimate the bias. Its steps are
 * `refinement` times shorter.
 */
import { distanceInside, NEAR_DEVIATIONS } from '../../methods/boundary-steps.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { weightedNoiseSum } from '../../system/calculus.js';
import type { PointEvaluator } from '../../system/system.js';
import { Crossing, MAX_DECAY, TINY } from '../crossings/crossing.js';
import { MAX_VARIANCE_RATIO, type Direction, type StepBridge } from '../crossings/step-bridge.js';
import { isConstantInStep } from '../crossings/thresholds.js';
import { coefficientsAt } from '../layout.js';
import { increment, refinement, stepLength } from '../variables.js';
import type { WatchedThreshold } from './conditions.js';

/** A step is not halved for something less likely than this. The value is a heuristic that trades bias against work. */
export const NEGLIGIBLE_PROBABILITY = 1e-4;
/**
 * Round numbers can put a threshold exactly at the limit of a step's reach, as does a timer whose delay is one step.
 * This factor on the reach keeps rounding from deciding whether such a step is halved. Any factor a little above 1
 * would serve.
 */
const REACH_MARGIN = 1.001;

/**
 * For a threshold on a state with bounds, returns the distance at the end of the step as it would be without the bound
 * that lies in the threshold's direction. A path that was pushed back by that bound has still crossed the threshold.
 */
function unconstrainedDistance(bridge: StepBridge, { distance, value, component }: WatchedThreshold): Node | undefined {
  if (component < 0 || !bridge.layout.system.components[component].bounds.length) return undefined;
  const startsBelow = g.lt(bridge.start(distance), 0);
  const distanceGoing = (direction: Direction): Node =>
    g.sub(bridge.unconstrainedEnd(component, direction), bridge.end(value));
  return g.select(startsBelow, distanceGoing(1), distanceGoing(-1));
}

/** Returns whether the bridge can tell if the threshold is met. It cannot if, for example, the noise vanishes there. */
function isBridgeReliable(bridge: StepBridge, { distance, component, quantity, value }: WatchedThreshold): Node {
  if (component < 0) return bridge.isReliable(distance, g.ZERO);
  const { variance } = bridge.layout.system.components[component];
  const [onThreshold] = g.substitute([variance], [[quantity, value]]);
  if (onThreshold === variance) return g.ONE;
  const atEnds = g.max(bridge.start(variance), bridge.end(variance));
  return g.le(atEnds, g.mul(MAX_VARIANCE_RATIO, bridge.start(onThreshold)));
}

/** The crossing of one watched threshold, with the conditions that `within-step.ts` needs to fire events or halve. */
export class EventCrossing extends Crossing {
  /** Whether this path meets the threshold within the step. */
  readonly isMet: Node;
  /** The fraction of the step at which it first does so. */
  readonly fraction: Node;
  /**
   * Roughly the probability of meeting the threshold. With noise it is judged from the start of the step alone, so that
   * halving on it adds no bias. It is also judged for a step of the unrefined run, so that a refined run halves the
   * corresponding steps too, and the bias estimate sees their error.
   */
  readonly likelihood: Node;
  /**
   * Whether only shorter steps can tell if, or when, the threshold is met. `features/threshold-resolution.ts` adds the
   * reasons that come from the curvature of the path and from the method's error.
   */
  readonly needsShorterStep: Node;
  /** Whether a distance without noise both changes its sign and reverses its direction in the step. */
  readonly crossesAndReverses: Node;
  /** Whether the bounds let a path get beyond the threshold, and not only onto it. */
  readonly isPassable: Node;
  /** The part of the change in the distance that does not come from the noise. */
  private readonly drift: Node;
  private pointOnThreshold?: PointEvaluator;

  /** `timingVariates` are a standard normal and a uniform variate, which decide only the time of the crossing. */
  constructor(
    bridge: StepBridge,
    readonly watched: WatchedThreshold,
    [normal, uniform]: readonly Node[],
  ) {
    const { quantity, value, noise, speed, component } = watched;
    super(bridge, { quantity, value, tests: [] }, { after: unconstrainedDistance(bridge, watched) });
    const { components, calculus } = bridge.layout.system;
    const { start, end } = bridge;
    const { before, after } = this;
    const { a, b } = this.normalised();
    const endsAcross = g.and(g.le(g.mul(a, b), 0), g.apply('ne', before, after));
    const isNoisy = g.lt(0, this.variance);
    const isTouched = this.isTouched();

    const bounds = component < 0 ? [] : components[component].bounds;
    const distancesInside = bounds.map((bound) => distanceInside(bound, start(value)));
    const isWithinBounds = g.and(...distancesInside.map((distance) => g.le(0, distance)));
    const isReliable = isBridgeReliable(bridge, watched);
    const noiseChange = weightedNoiseSum(coefficientsAt(start, noise), calculus.correlate(increment));
    // An idle timer may be due at 1e9, from where f32 sees no change in the distance, so a constant speed is used as
    // is.
    const hasConstantSpeed = speed && isConstantInStep(bridge.layout.system, speed);
    this.drift = hasConstantSpeed ? g.mul(stepLength, start(speed)) : g.sub(g.sub(after, before), noiseChange);

    const [firstSpeed, lastSpeed] = speed ? [start(speed), end(speed)] : [g.ZERO, g.ZERO];
    const reverses = g.lt(g.mul(g.apply('sign', firstSpeed), lastSpeed), 0);

    this.likelihood = g.select(g.and(isWithinBounds, isNoisy), this.tailBound(), g.and(isWithinBounds, endsAcross));
    this.isMet = g.and(isWithinBounds, g.or(endsAcross, g.and(isReliable, isTouched)));
    this.fraction = this.time(normal, uniform);
    this.needsShorterStep = g.select(
      isNoisy,
      g.and(g.not(isReliable), g.lt(NEGLIGIBLE_PROBABILITY, this.likelihood)),
      endsAcross,
    );
    this.crossesAndReverses = g.and(endsAcross, reverses);
    this.isPassable = g.and(...distancesInside.map((distance) => g.lt(0, distance)));
  }

  /**
   * Returns the largest distance from which a path may still reach the threshold within a step of the unrefined run.
   */
  reach(): Node {
    const byNoise = g.mul(NEAR_DEVIATIONS, g.sqrt(g.mul(refinement, this.variance)));
    return g.mul(REACH_MARGIN, g.add(byNoise, g.mul(refinement, g.abs(this.drift))));
  }

  /** Evaluates one of the model's expressions at the most likely state on the threshold. */
  evaluateOnThreshold(expression: Node): Node {
    const { bridge } = this;
    if (isConstantInStep(bridge.layout.system, expression)) return bridge.start(expression);
    this.pointOnThreshold ??= bridge.pointAt(this.state());
    return this.pointOnThreshold(expression);
  }

  /**
   * Returns exp(-d²/2v), which bounds the probability that noise of variance v covers the distance d. Here d is the
   * distance that the drift leaves, and both are for a step of the unrefined run.
   */
  private tailBound(): Node {
    const { a, variance, scale } = this.normalised();
    const approach = g.max(g.mul(this.directionToThreshold(), this.drift, scale, refinement), 0);
    const remaining = g.max(g.sub(g.abs(a), approach), 0);
    const decay = g.div(g.mul(g.div(0.5, refinement), remaining, remaining), g.max(variance, TINY));
    return g.exp(g.neg(g.min(decay, MAX_DECAY)));
  }
}
