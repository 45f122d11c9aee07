/**
 * The path between the two ends of one step, approximated as a Brownian bridge. It gives the extreme of a quantity
 * within the step, and the most likely state at which a quantity takes a given value. `crossing.ts` builds on both.
 *
 * A slot is a number that a path carries between steps, and is represented by a graph node whose `value` is the slot's
 * index. The first slots are the components: the states and integrals that the method advances. A component that is
 * integrated as a logarithm y has the value X0 exp(y), where X0 is its base value.
 */
import { FUNCTIONAL, time, type Coefficients } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { domainViolations } from '../../symbolic/domain.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import { bridgeMaximumExcess, standardised } from '../../symbolic/special.js';
import { weightedNoiseSum } from '../../system/calculus.js';
import { componentsIn } from '../../system/noise-reach.js';
import { clampToBounds, type PointEvaluator } from '../../system/system.js';
import { coefficientsAt, type KnownValues, type Layout } from '../layout.js';
import { area, stepLength } from '../variables.js';
import { hermite, timeDerivative } from './smooth-motion.js';
import { noisyStates } from './thresholds.js';

/**
 * A bridge assumes a constant variance, so it is not trusted to reach a value at which the variance is smaller than at
 * its ends by more than this factor. That is a factor of 2 in the standard deviation, a heuristic limit that the short
 * steps of a smooth quantity hardly ever reach.
 */
export const MAX_VARIANCE_RATIO = 4;

/**
 * A speed that relaxes many times within a step says nothing about the path between its ends. Its acceleration is then
 * larger than its mean rate of change by about the number of those relaxation times, whereas the ratio is 1 for a
 * parabola. This limit on the ratio is a heuristic.
 */
const MAX_ACCELERATION_RATIO = 4;

/** Downwards (-1) or upwards (1). */
export type Direction = -1 | 1;

/** The noise of one quantity over the step. */
export interface BridgeNoise {
  /** The variance that the noise adds over the length of the bridge. */
  readonly variance: Node;
  /**
   * The space-time Lévy area of the noise over its standard deviation. This standard normal variate is independent of
   * the ends of the step, and decides how far the bridge strays from them.
   */
  readonly height: Node;
}

/** The state of the path at one time within the step. Its components may lie beyond their bounds. */
export interface BridgeState {
  readonly slots: readonly Node[];
  readonly time: Node;
}

/** Optional facts about the end of a bridge. */
export interface BridgeEnd {
  /** The components at the end, as they would be if no bound had absorbed or reflected them. */
  readonly unconstrained?: readonly Node[];
  /** The fraction of the step that the bridge covers. The default is all of it. */
  readonly fraction?: Node;
}

/** Returns whether an expression has a finite value at a point. A point that a bridge infers must not fail the path. */
export function isDefined(point: PointEvaluator, expression: Node): Node {
  const violations = domainViolations([expression]).map(({ when }) => point(when));
  return g.and(g.not(g.or(...violations)), g.finite(point(expression)));
}

/** The bridge from a path's slots before a step to given slots after it. Its methods return graphs. */
export class StepBridge {
  /** Evaluates the model's expressions at the start of the bridge. */
  readonly start: PointEvaluator;
  /** Evaluates the model's expressions at the end of the bridge. */
  readonly end: PointEvaluator;
  private readonly startSlots: readonly Node[];
  private readonly endSlots: readonly Node[];
  private readonly length: Node;

  /** `ends` holds the slots at the end of the bridge, before any jump. */
  constructor(
    readonly layout: Layout,
    ends: readonly Node[],
    private readonly details: BridgeEnd = {},
  ) {
    this.length = g.mul(details.fraction ?? 1, stepLength);
    this.startSlots = layout.clamped(layout.slots());
    this.endSlots = layout.clamped(ends);
    this.start = layout.during(this.startSlots, time);
    this.end = layout.during(this.endSlots, g.add(time, this.length));
  }

  /** Returns a component at the end, as it would be if its bound in the given direction had not pushed it back. */
  unconstrainedEnd(index: number, direction: Direction): Node {
    const { bounds } = this.layout.system.components[index];
    const end = this.endSlots[index];
    if (!bounds.some(({ inward, noiseVanishes }) => inward === -direction && !noiseVanishes)) return end;
    const unconstrained = this.details.unconstrained?.[index] ?? end;
    return direction > 0 ? g.max(end, unconstrained) : g.min(end, unconstrained);
  }

  /**
   * Returns a sample of the minimum or maximum of a smooth quantity over the bridge. For a state that is integrated as
   * a logarithm it uses the bridge of that logarithm, which is exact for geometric Brownian motion. A quantity without
   * noise has its extreme at an end, or where it turns back.
   */
  extreme(quantity: Node, direction: Direction): Node {
    const extreme = this.extremeOfBridge(quantity, direction);
    const turn = this.turningPoint(quantity, direction);
    return turn ? g.select(turn.exists, (direction > 0 ? g.max : g.min)(extreme, turn.value), extreme) : extreme;
  }

  /**
   * Returns the value at which a quantity without noise turns back between the ends of the step, if it can have one.
   * The time is where the straight line between its two speeds passes zero, and the components there are cubic Hermite
   * interpolants, whose error is of fourth order in the step length.
   */
  private turningPoint(quantity: Node, direction: Direction): { exists: Node; value: Node } | undefined {
    const { layout, start, end, length } = this;
    const { system } = layout;
    const indices = componentsIn(system, quantity);
    // A functional other than an integral has no speed, since it is only updated at the end of the step.
    const functionalsIn = (nodes: readonly Node[]): number =>
      nodes.filter(({ family }) => family === FUNCTIONAL).length;
    const hasRecord =
      functionalsIn(topologicalOrder([quantity])) > functionalsIn(indices.map((i) => system.components[i].variable));
    if (hasRecord || noisyStates(system, quantity).length) return undefined;
    const speed = timeDerivative(system, quantity);
    const [first, last] = [start(speed), end(speed)];
    if (first === last) return undefined;

    const fraction = g.div(first, g.sub(first, last));
    const slots = [...this.startSlots];
    for (const i of indices) {
      const [firstChange, lastChange] = [start, end].map((at) => g.mul(length, at(system.components[i].itoDrift)));
      slots[i] = hermite([this.startSlots[i], firstChange], [this.endSlots[i], lastChange], fraction);
    }
    const point = this.pointAt({ slots, time: g.add(time, g.mul(fraction, length)) });
    const turns = g.and(g.lt(0, g.mul(direction, first)), g.lt(g.mul(direction, last), 0));
    const expectedChange = g.abs(g.mul(length, start(timeDerivative(system, speed))));
    const isResolved = g.le(expectedChange, g.mul(MAX_ACCELERATION_RATIO, g.abs(g.sub(last, first))));
    return { exists: g.and(turns, isResolved, isDefined(point, quantity)), value: point(quantity) };
  }

  private extremeOfBridge(quantity: Node, direction: Direction): Node {
    const { components, calculus } = this.layout.system;
    const index = components.findIndex(({ variable }) => variable === quantity);
    const base = this.layout.baseValues.get(components[index]);
    const { variance, height } = this.noise(base ? components[index].diffusion : calculus.diffusionOf(quantity));
    const isReflected = index >= 0 && components[index].bounds.some(({ reflects }) => reflects);
    const endValue = isReflected ? this.unconstrainedEnd(index, direction) : this.end(quantity);
    const [from, to] = base ? [this.startSlots[index], this.endSlots[index]] : [this.start(quantity), endValue];
    // The maximum of X0 exp(y) is at the minimum of y where X0 is negative.
    const sign = g.mul(direction, base ? g.apply('sign', base) : 1);
    const middle = g.mul(0.5, g.add(from, to));
    const extreme = g.add(middle, g.mul(sign, bridgeMaximumExcess(g.sub(to, from), variance, g.mul(sign, height))));
    if (base) return g.mul(base, g.exp(extreme));
    return index < 0 ? extreme : clampToBounds(components[index], extreme);
  }

  /** Like `extreme`, but a quantity whose noisy states are all absorbed at bounds stays between its two end values. */
  extremeWithAbsorption(quantity: Node, direction: Direction): Node {
    const { system } = this.layout;
    // A state with bounds counts as absorbed if it has not moved at all over the step.
    const isAbsorbed = noisyStates(system, quantity).map(({ value: i }) =>
      system.components[i].bounds.length ? g.eq(this.startSlots[i], this.endSlots[i]) : g.ZERO,
    );
    const extremeOfEnds = (direction > 0 ? g.max : g.min)(this.start(quantity), this.end(quantity));
    return g.select(g.and(...isAbsorbed), extremeOfEnds, this.extreme(quantity, direction));
  }

  /**
   * Returns whether the bridge can tell if a quantity reaches a value. The quantity must be defined at both ends, which
   * a branch of `if` that is not taken need not be. Unless the ends lie on different sides of the value, the quantity
   * must also not be much noisier at the ends than at the value, as a logarithm is near zero.
   */
  isReliable(quantity: Node, value: Node): Node {
    const { calculus } = this.layout.system;
    const isDefinedAtEnds = g.and(isDefined(this.start, quantity), isDefined(this.end, quantity));
    if (quantity.op === 'variable') return isDefinedAtEnds;
    const [before, after] = this.distancesTo(quantity, value);
    const diffusion = calculus.diffusionOf(quantity);
    const rate = calculus.covariance(diffusion, diffusion);
    const atValue = this.pointAt(this.likeliestState(quantity, value));
    const hasEvenVariance = g.le(g.max(this.start(rate), this.end(rate)), g.mul(MAX_VARIANCE_RATIO, atValue(rate)));
    const endsOnOtherSide = g.le(g.mul(g.apply('sign', before), after), 0);
    return g.and(isDefinedAtEnds, g.or(hasEvenVariance, endsOnOtherSide));
  }

  /** Returns the point at which a smooth quantity has its extreme, and whether the bridge is reliable that far. */
  atExtreme(quantity: Node, direction: Direction): { isReliable: Node; point: PointEvaluator } {
    const value = this.extremeWithAbsorption(quantity, direction);
    return {
      isReliable: this.isReliable(quantity, value),
      point: this.pointAt(this.likeliestState(quantity, value), [[quantity, value]]),
    };
  }

  /** Returns the variance and the height of the noise that has the given coefficients. */
  noise(diffusion: Coefficients): BridgeNoise {
    const { calculus } = this.layout.system;
    const { start, end } = this;
    const rate = calculus.covariance(diffusion, diffusion);
    const noiseArea = weightedNoiseSum(coefficientsAt(start, diffusion), calculus.correlate(area));
    return {
      // The space-time Lévy area of a Wiener process has the variance h/12.
      height: standardised(noiseArea, g.mul(start(rate), g.div(stepLength, 12))),
      variance: g.max(g.mul(g.add(start(rate), end(rate)), g.mul(0.5, this.length)), 0),
    };
  }

  /**
   * Returns the most likely state in which a quantity equals a value. Its time is that of a path which goes to the
   * value and on to the end at a constant speed. Each component leaves the straight line between its ends by its
   * regression on the quantity.
   */
  likeliestState(quantity: Node, value: Node): BridgeState {
    const { components, calculus } = this.layout.system;
    const [before, after] = this.distancesTo(quantity, value);
    const travel = g.add(g.abs(before), g.abs(after));
    const fraction = g.select(g.lt(0, travel), g.div(g.abs(before), travel), 0);
    const interpolate = (from: Node, to: Node): Node => g.add(from, g.mul(fraction, g.sub(to, from)));
    const diffusion = calculus.diffusionOf(quantity);
    const rate = this.start(calculus.covariance(diffusion, diffusion));
    const shiftPerCovariance = g.select(g.lt(0, rate), g.div(interpolate(before, after), rate), 0);
    const slots = this.startSlots.map((from, i) => {
      const covariance = i < components.length ? calculus.covariance(components[i].diffusion, diffusion) : g.ZERO;
      return g.add(interpolate(from, this.endSlots[i]), g.mul(this.start(covariance), shiftPerCovariance));
    });
    return { slots, time: g.add(time, g.mul(fraction, this.length)) };
  }

  /** Returns an evaluator of the model's expressions at a state within the step. */
  pointAt(state: BridgeState, known?: KnownValues): PointEvaluator {
    return this.layout.during(this.layout.clamped(state.slots), state.time, known);
  }

  /** Returns `value - quantity` at the start and at the end. */
  private distancesTo(quantity: Node, value: Node): [Node, Node] {
    return [g.sub(value, this.start(quantity)), g.sub(value, this.end(quantity))];
  }
}
