/**
 * The crossing of one threshold within one step: its probability, its time, and the state of the path then. Extremes,
 * events, occupation times and smoothed barriers all use this class.
 *
 * A Brownian bridge of variance v, whose ends are at the signed distances a and b from a threshold, meets it with the
 * probability min(1, exp(-2ab/v)). Whether a particular path does so is decided by the bridge's `height`, the standard
 * normal variate that also samples its extreme. An event therefore fires on exactly those paths on which `highest`
 * reaches its threshold.
 */
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { normalTail } from '../../symbolic/special.js';
import type { PointEvaluator } from '../../system/system.js';
import { isDefined, type BridgeState, type Direction, type StepBridge } from './step-bridge.js';
import { isConstantInStep, signedDistance, testsOnSide, type Side, type Threshold } from './thresholds.js';

/** A floor that keeps divisions finite. It applies to numbers of order 1, so it lies far below f32's last digit. */
export const TINY = 1e-30;
/** The limit on x in exp(-x). f32 still holds exp(-80), which is about 2e-35, as a normal number. */
export const MAX_DECAY = 80;
/** Standardised distances are limited to this many standard deviations, so that f32 can hold their products. */
const MAX_DEVIATIONS = 1e4;

/** The two distances and the variance of a crossing, in a unit that makes them suitable for f32. */
export interface ScaledCrossing {
  /** The signed distances from the threshold at the start and at the end. */
  readonly a: Node;
  readonly b: Node;
  readonly variance: Node;
}

/**
 * Returns the logarithm of the probability that a bridge meets the threshold: -2 max(ab, 0)/v. With `isLimited`, the
 * result is at least -MAX_DECAY.
 */
function logProbability({ a, b, variance }: ScaledCrossing, isLimited = false): Node {
  const product = g.max(g.mul(a, b), 0);
  if (isLimited) return g.neg(g.min(g.div(g.mul(2, product), variance), MAX_DECAY));
  return g.div(g.mul(-2, product), variance);
}

/**
 * One threshold, as seen from one step's bridge. Its methods return graphs, and build them only when they are called.
 */
export class Crossing {
  /** The signed distance from the threshold at the start of the step. It is positive above the threshold. */
  readonly before: Node;
  /** The signed distance at the end of the step. */
  readonly after: Node;
  /** The variance that the noise adds to the distance over the step. */
  readonly variance: Node;
  /** The standard normal variate that decides how far the bridge strays. See `BridgeNoise`. */
  readonly height: Node;
  /** The crossing is where this expression of the model equals `target`. */
  private readonly tracked: Node;
  private readonly target: Node;
  private readonly wholeNumber?: Node;
  private cachedState?: BridgeState;

  /**
   * @param options.wholeNumber For the threshold of a `floor`, the whole number that is crossed, as an expression of
   * the numbers that the path carries, and not of the model's variables.
   * @param options.after The distance at the end of the step, if it should differ from that at the bridge's end.
   */
  constructor(
    protected readonly bridge: StepBridge,
    private readonly threshold: Threshold,
    options: { wholeNumber?: Node; after?: Node } = {},
  ) {
    const { system } = bridge.layout;
    const { quantity, value } = threshold;
    this.wholeNumber = options.wholeNumber;
    this.tracked = value ? signedDistance(system, quantity, value) : quantity;
    this.target = options.wholeNumber ?? g.ZERO;
    this.before = g.sub(bridge.start(this.tracked), this.target);
    this.after = options.after ?? g.sub(bridge.end(this.tracked), this.target);
    const noise = bridge.noise(system.calculus.diffusionOf(this.tracked));
    this.variance = noise.variance;
    this.height = noise.height;
  }

  /**
   * Returns the crossings of a threshold in a step. One with a value has a single crossing. A `floor(x)`, which jumps
   * at every whole number and so has no single value, has two: those of the lowest and of the highest whole number that
   * the path meets.
   */
  static allOf(bridge: StepBridge, threshold: Threshold): Crossing[] {
    if (threshold.value) return [new Crossing(bridge, threshold)];
    const lowestFloor = g.apply('floor', bridge.extremeWithAbsorption(threshold.quantity, -1));
    const highestFloor = g.apply('floor', bridge.extremeWithAbsorption(threshold.quantity, 1));
    const wholeNumbers = [g.add(lowestFloor, 1), g.max(highestFloor, g.add(lowestFloor, 2))];
    return wholeNumbers.map((wholeNumber) => new Crossing(bridge, threshold, { wholeNumber }));
  }

  // The probability.

  /** Returns the probability that the bridge meets the threshold. */
  probability(): Node {
    return g.exp(logProbability(this.standardised()));
  }

  /**
   * Returns the probability that the bridge does not meet the threshold, accurately also where it is small. The caller
   * supplies the two distances, since it may know them to more digits. The variance must be positive.
   */
  survivalProbability(before: Node, after: Node): Node {
    return g.neg(g.apply('expm1', logProbability({ a: before, b: after, variance: this.variance })));
  }

  /**
   * Returns whether the noise takes this path to the threshold, by comparing a uniform variate with the probability.
   */
  isTouched(): Node {
    const { a, b, variance } = this.normalised();
    const uniform = normalTail(g.mul(this.directionToThreshold(), this.height));
    const probability = g.exp(logProbability({ a, b, variance: g.max(variance, TINY) }, true));
    return g.and(g.lt(0, this.variance), g.le(uniform, probability));
  }

  /** Returns whether the sampled extreme of the path lies strictly beyond the threshold in a direction. */
  passes(direction: Direction): Node {
    return this.compareExtreme(g.lt, direction);
  }

  /** Returns whether the sampled extreme of the path lies on the threshold or beyond it in a direction. */
  reaches(direction: Direction): Node {
    return this.compareExtreme(g.le, direction);
  }

  /**
   * Returns whether the bridge is reliable as far as the threshold. Where it is not, the other results mean nothing.
   */
  isReliable(): Node {
    const { bridge } = this;
    const { value } = this.threshold;
    const isValueDefined = value ? isDefined(bridge.start, value) : g.ONE;
    return g.and(isValueDefined, bridge.isReliable(...this.comparison()));
  }

  // The time.

  /**
   * Returns a sample of the fraction s of the step at which the bridge first meets the threshold, given that it does.
   * The ratio s/(1 - s) has an inverse Gaussian distribution, which is sampled by the method of Michael, Schucany and
   * Haas (1976) from a standard normal and a uniform variate.
   */
  time(normal: Node, uniform: Node): Node {
    const { a, b, variance } = this.normalised();
    const product = g.abs(g.mul(a, b));
    const noise = g.mul(0.5, g.mul(normal, normal), variance);
    const root = g.add(product, noise, g.sqrt(g.mul(noise, g.add(noise, g.mul(2, product)))));
    // The two candidates for the ratio are a²/root and root/b².
    const isEarlier = g.le(g.mul(uniform, g.add(root, product)), root);
    const numerator = g.select(isEarlier, g.mul(a, a), root);
    const denominator = g.select(isEarlier, root, g.mul(b, b));
    return g.div(numerator, g.max(g.add(numerator, denominator), TINY));
  }

  // The state.

  /** Returns the most likely state of the path on the threshold. */
  state(): BridgeState {
    this.cachedState ??= this.bridge.likeliestState(this.tracked, this.target);
    return this.cachedState;
  }

  /**
   * Returns an evaluator at `state()`, in which the threshold's tests have the values that they have on one side. The
   * tests are the comparisons, or the `floor`, that change at the threshold.
   */
  pointOn(side: Side): PointEvaluator {
    const { bridge, threshold, wholeNumber } = this;
    const value = this.valueAt(bridge.pointAt(this.state()));
    // Just below the whole number n the floor is n - 1. On it and just above it, the floor is n.
    const tests = wholeNumber
      ? [[threshold.tests[0], g.add(wholeNumber, Math.min(side, 0))] as const]
      : testsOnSide(threshold, side);
    return bridge.pointAt(this.state(), [[threshold.quantity, value], ...tests]);
  }

  /** Returns the quantity and the threshold's value, at the start and at the end of the step. */
  ends(): { quantity: Node; value: Node }[] {
    const { start, end } = this.bridge;
    return [start, end].map((point) => ({ quantity: point(this.threshold.quantity), value: this.valueAt(point) }));
  }

  // Units.

  /** Returns the crossing in standard deviations of the step's noise, or in a larger unit if the distances are huge. */
  standardised(): ScaledCrossing {
    const { before, after } = this;
    const unit = g.max(g.sqrt(this.variance), g.div(g.add(g.abs(before), g.abs(after)), MAX_DEVIATIONS));
    return { a: g.div(before, unit), b: g.div(after, unit), variance: g.ONE };
  }

  /** Returns the crossing scaled so that |a| + |b| + sqrt(variance) = 1, which also suits a path without noise. */
  protected normalised(): ScaledCrossing & { readonly scale: Node } {
    const { before, after, variance } = this;
    const scale = g.div(1, g.max(g.add(g.abs(before), g.abs(after), g.sqrt(variance)), TINY));
    return { a: g.mul(before, scale), b: g.mul(after, scale), variance: g.mul(variance, scale, scale), scale };
  }

  /** Returns 1 if the path starts below the threshold, and otherwise -1. */
  protected directionToThreshold(): Node {
    return g.select(g.lt(this.before, 0), 1, -1);
  }

  private valueAt(point: PointEvaluator): Node {
    return this.wholeNumber ?? point(this.threshold.value as Node);
  }

  /**
   * Returns the expression whose extreme decides the crossing, and the value that it must reach. For a constant
   * threshold this is the quantity itself, so the result agrees exactly with `highest(X) > a` and `lowest(X) < a`.
   */
  private comparison(): [expression: Node, value: Node] {
    const { quantity, value } = this.threshold;
    if (value && isConstantInStep(this.bridge.layout.system, value)) return [quantity, this.bridge.start(value)];
    return [this.tracked, this.target];
  }

  private compareExtreme(isBelow: (a: Node, b: Node) => Node, direction: Direction): Node {
    const [expression, value] = this.comparison();
    const extreme = this.bridge.extremeWithAbsorption(expression, direction);
    return direction > 0 ? isBelow(value, extreme) : isBelow(extreme, value);
  }
}
