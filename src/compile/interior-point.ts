/**
 * The state of a path at a time between the two ends of a step, and its way on to the end if something changes it
 * there. With this, an event or a jump can act at its own time without the step being halved to find that time.
 *
 * A slot is a number that a path carries between steps, and is represented by a graph node whose `value` is the slot's
 * index. The first slots are the components: the states and integrals that the method advances. A threshold is a value
 * of some quantity at which an event may fire. `exprel(z)` is (e^z - 1)/z.
 */
import { distanceInside } from '../methods/boundary-steps.js';
import type { Method } from '../methods/method.js';
import { STATE, time } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { exprel } from '../symbolic/special.js';
import { derivativeByCoordinate, weightedNoiseSum } from '../system/calculus.js';
import { clampToBounds, type Component, type PointEvaluator } from '../system/system.js';
import type { WatchedThreshold } from './events/conditions.js';
import { coefficientsAt, type Layout } from './layout.js';
import { relaxingBridge } from './relaxing-bridge.js';
import { area, increment, stepLength } from './variables.js';

/**
 * The iterations of Newton's method that move a point onto a curved threshold. The distance starts at about the step's
 * variance, and each iteration squares it.
 */
const NEWTON_ITERATIONS = 2;

/** A threshold onto which the path is moved where `when` holds. */
interface Target {
  readonly threshold: WatchedThreshold;
  readonly when: Node;
}

/**
 * Brings a value back within a component's bounds. At a reflecting boundary it takes the mirror image, which has the
 * distribution of a reflected path apart from the effect of the drift.
 */
function reflectIntoBounds(component: Component, value: Node): Node {
  let mirrored = value;
  for (const bound of component.bounds.filter(({ reflects }) => reflects)) {
    mirrored = g.sub(mirrored, g.mul(2 * bound.inward, g.min(distanceInside(bound, mirrored), 0)));
  }
  return clampToBounds(component, mirrored);
}

/** Returns whether the distance to a threshold is not a state itself, and has noise that depends on the states. */
const isCurved = ({ noise, component }: WatchedThreshold): boolean =>
  component < 0 && topologicalOrder([...noise.values()]).some(({ family }) => family === STATE);

/** A sample of the path at one time within a step, given the step's two ends. */
export class InteriorPoint {
  /** The slots at this point. Their components may lie beyond their bounds. */
  slots: readonly Node[];
  private readonly time: Node;
  /** The time from this point to the end of the step. */
  private readonly remainingTime: Node;
  /** The increment of each of the model's noises from this point to the end of the step. */
  private readonly remainingIncrements: Node[];
  private readonly start: PointEvaluator;
  /** For each component, 0 if it relaxes too fast to follow a deviation of the noises, and otherwise 1. */
  private readonly noiseFactors: readonly Node[];

  /**
   * @param ends The components at the end of the step, if nothing were to happen within it.
   * @param fraction The fraction s of the step at which the point lies.
   */
  constructor(
    private readonly layout: Layout,
    method: Method,
    private readonly ends: readonly Node[],
    fraction: Node,
  ) {
    const { components, calculus } = layout.system;
    const startSlots = layout.clamped(layout.slots());
    const remainingFraction = g.sub(1, fraction);
    // A bridge deviates from the straight line between its ends with the variance s (1 - s) h. The step's space-time
    // area is independent of its increment and has the variance h/12, so sqrt(12 s (1 - s)) times the area is a sample
    // of that deviation.
    const areaWeight = g.sqrt(g.max(g.mul(12, fraction, remainingFraction), 0));
    const deviations = calculus.correlate(area).map((noiseArea) => g.mul(areaWeight, noiseArea));
    this.start = layout.during(startSlots, time);
    this.time = g.add(time, g.mul(fraction, stepLength));
    this.remainingTime = g.mul(remainingFraction, stepLength);
    this.remainingIncrements = calculus
      .correlate(increment)
      .map((dW, k) => g.sub(g.mul(remainingFraction, dW), deviations[k]));
    const endSlots = startSlots.map((x, i) => (i < components.length ? ends[i] : x));
    const end = layout.during(layout.clamped(endSlots), g.add(time, stepLength));
    const bridges = components.map((_, i) => relaxingBridge(layout.system, method, i, [this.start, end], fraction));
    this.noiseFactors = bridges.map(({ noiseFactor }) => noiseFactor);
    this.slots = startSlots.map((x, i) => {
      if (i >= components.length) return x;
      return g.add(x, g.mul(fraction, g.sub(ends[i], x)), bridges[i].offset, this.deviationOf(i, deviations));
    });
  }

  /** Returns an evaluator of the model's expressions at this time, for the point's own slots or for others. */
  point(slots: readonly Node[] = this.slots): PointEvaluator {
    return this.layout.during(this.layout.clamped(slots), this.time);
  }

  /** Conditions the point on lying on the targets. Each noise moves by its regression on the distance to a target. */
  moveOnto(targets: readonly Target[]): void {
    const componentCount = this.layout.system.components.length;
    const noisyTargets = targets.filter(({ threshold }) => threshold.noise.size);
    const iterations = noisyTargets.some(({ threshold }) => isCurved(threshold)) ? NEWTON_ITERATIONS : 1;
    for (let iteration = 0; iteration < iterations; iteration++) {
      const shifts = this.noiseShiftsOnto(noisyTargets);
      // The end of the step stays where it is, so the rest of each increment makes up for its shift.
      for (const [k, shift] of shifts.entries())
        this.remainingIncrements[k] = g.sub(this.remainingIncrements[k], shift);
      this.slots = this.slots.map((x, i) => (i < componentCount ? g.add(x, this.deviationOf(i, shifts)) : x));
    }
  }

  /**
   * Returns the values at the end of the step of the components in `indices`, for a path that goes on from the slots
   * `changed` at this time. Each takes an exponential Euler step on the remaining noise. A component without noise then
   * gets Heun's correction. One with noise gets the difference between the method's step and such an Euler step.
   *
   * @param runningAway For some components, the condition that their drift was exploding before the change.
   */
  resume(
    changed: readonly Node[],
    indices: readonly number[],
    runningAway?: ReadonlyMap<number, Node>,
  ): Map<number, Node> {
    const { layout, remainingTime } = this;
    const { components } = layout.system;
    const before = this.point();
    const after = this.point(changed);
    // The exponent of a component is the derivative of its drift times the remaining time, where that is a decay.
    const exponents = new Map(
      indices.map((i) => {
        const exponent = g.mul(after(derivativeByCoordinate(components[i].itoDrift, components[i])), remainingTime);
        return [i, g.select(g.finite(exponent), g.min(exponent, 0), 0)];
      }),
    );
    const predicted = changed.map((x, i) => {
      const exponent = exponents.get(i);
      if (exponent) return this.predictEnd(i, x, exponent, [before, after], runningAway?.get(i));
      return i < components.length ? g.add(x, g.sub(this.ends[i], this.slots[i])) : x;
    });
    const end = layout.during(layout.clamped(predicted), g.add(time, stepLength));
    const results = new Map<number, Node>();
    for (const [i, exponent] of exponents) {
      const { itoDrift, diffusion } = components[i];
      // This is the part of the drift's change that the exponential step has not already allowed for.
      const unexplained = g.sub(
        g.mul(remainingTime, g.sub(end(itoDrift), after(itoDrift))),
        g.mul(exponent, g.sub(predicted[i], changed[i])),
      );
      const correction = diffusion.size ? g.ZERO : g.mul(0.5, exprel(exponent), unexplained);
      const corrected = g.add(predicted[i], g.select(g.finite(correction), correction, 0));
      results.set(i, reflectIntoBounds(components[i], corrected));
    }
    return results;
  }

  /** Returns component `i` at the end of the step if it goes on from `x`, before Heun's correction. */
  private predictEnd(
    i: number,
    x: Node,
    exponent: Node,
    [before, after]: readonly PointEvaluator[],
    wasRunningAway = g.ZERO,
  ): Node {
    const { remainingTime, remainingIncrements } = this;
    const { itoDrift, variance, diffusion } = this.layout.system.components[i];
    const drifted = g.add(x, g.mul(after(itoDrift), remainingTime, exprel(exponent)));
    if (!diffusion.size) return drifted;
    const unchangedEulerEnd = g.add(
      this.slots[i],
      g.mul(before(itoDrift), remainingTime, exprel(exponent)),
      this.noiseTerm(before, i, remainingIncrements),
    );
    // If the change has reduced the noise, the method's terms beyond Euler's shrink with its standard deviation.
    const oldVariance = before(variance);
    const newVariance = after(variance);
    const weight =
      oldVariance === newVariance
        ? g.ONE
        : g.select(g.lt(newVariance, oldVariance), g.sqrt(g.max(g.div(newVariance, oldVariance), 0)), 1);
    const noise = this.noiseTerm(after, i, remainingIncrements);
    const beyondEuler = g.mul(weight, g.sub(this.ends[i], unchangedEulerEnd));
    // Where those terms exceed the step's noise after an explosion, they belong to the drift that the path has left.
    const isSmall = g.le(g.abs(beyondEuler), g.sqrt(g.mul(g.max(newVariance, 0), stepLength)));
    return g.add(drifted, noise, g.select(g.and(wasRunningAway, g.not(isSmall)), 0, beyondEuler));
  }

  /** Returns the shift of each of the model's noises in one iteration of `moveOnto`. */
  private noiseShiftsOnto(targets: readonly Target[]): Node[] {
    const { components, calculus, instance } = this.layout.system;
    const here = this.point();
    const termsByNoise = instance.definition.noises.map((): Node[] => []);
    for (const { threshold, when } of targets) {
      const { distance, noise, component, value } = threshold;
      const coefficientPoint = isCurved(threshold) ? here : this.start;
      // `here` clamps a state to its bounds, which would hide how far beyond the threshold that state is.
      const isBounded = component >= 0 && components[component].bounds.length > 0;
      const offset = isBounded ? g.sub(this.slots[component], here(value)) : here(distance);
      const rate = coefficientPoint(calculus.covariance(noise, noise));
      const quotient = g.div(offset, rate);
      const multiplier = g.select(g.and(when, g.lt(0, rate), g.finite(quotient)), g.neg(quotient), 0);
      termsByNoise.forEach((terms, k) => {
        const covariance = g.add(
          ...[...noise].map(([l, coefficient]) => g.mul(calculus.correlation(k, l), coefficient)),
        );
        if (covariance === g.ZERO) return;
        terms.push(g.select(g.eq(multiplier, 0), 0, g.mul(multiplier, coefficientPoint(covariance))));
      });
    }
    return termsByNoise.map((terms) => g.add(...terms));
  }

  /** Returns how far component `i` moves if the noises deviate from their straight lines by the given amounts. */
  private deviationOf(i: number, noiseDeviations: readonly Node[]): Node {
    return g.mul(this.noiseFactors[i], this.noiseTerm(this.start, i, noiseDeviations));
  }

  /** Returns the change of component `i` for given changes of the noises. It is 0 if a bound has absorbed the state. */
  private noiseTerm(point: PointEvaluator, i: number, noiseChanges: readonly Node[]): Node {
    const { components, calculus } = this.layout.system;
    const coefficients = coefficientsAt(point, components[i].diffusion);
    return g.select(point(calculus.absorbed.get(i) ?? g.ZERO), 0, weightedNoiseSum(coefficients, noiseChanges));
  }
}
