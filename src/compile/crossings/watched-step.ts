/**
 * Judges how well one step follows a watched quantity: how large its error is, and whether it may pass zero between the
 * ends of the step. The quantity is usually the signed distance from a threshold. `features/threshold-resolution.ts`
 * halves steps on these grounds.
 */
import { STATE, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { hasMoreVariablesThan, type Node } from '../../symbolic/node.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import { componentsIn } from '../../system/noise-reach.js';
import type { Component, System } from '../../system/system.js';
import { F32_SPACING } from '../../util/numbers.js';
import { stepLength } from '../variables.js';
import { timeDerivative } from './smooth-motion.js';
import type { StepBridge } from './step-bridge.js';

/**
 * The factor on an uncertainty within which a path counts as near. The peak of a parabola lies at most a quarter of an
 * Euler step's error beyond its ends, so this leaves a wide margin for an estimate that is too low.
 */
const SAFETY_FACTOR = 4;
/** A speed that depends on more states than this is not differentiated by each, which would cost more than the step. */
const MAX_DIFFERENTIATED_STATES = 16;

const finiteOrZero = (value: Node): Node => g.select(g.finite(value), value, 0);

/** One watched quantity over one step. Its methods return graphs. */
export class WatchedStep {
  /** The magnitudes of the quantity at the start and at the end of the step. */
  readonly distances: readonly [Node, Node];
  /** The standard deviation of the noise that the step adds to the quantity itself. */
  readonly deviation: Node;
  /** An estimate of the step's error in the quantity. */
  readonly error: Node;
  private readonly system: System;
  private readonly isSmooth: boolean;

  /** `errors` are the method's estimates of the local errors of the components, if it has any. */
  constructor(
    private readonly bridge: StepBridge,
    private readonly quantity: Node,
    errors: readonly Node[] | undefined,
  ) {
    this.system = bridge.layout.system;
    const noise = this.system.calculus.diffusionOf(quantity);
    this.isSmooth = !noise.size;
    this.distances = [g.abs(bridge.start(quantity)), g.abs(bridge.end(quantity))];
    this.deviation = g.sqrt(bridge.noise(noise).variance);
    if (errors) this.error = this.propagated(errors);
    else this.error = this.isSmooth ? this.errorOfEulerStep() : g.ZERO;
  }

  /**
   * Returns whether the quantity may pass zero in the step although its ends and its Brownian bridge do not show that,
   * or at another time than they suggest.
   */
  mayHideCrossing(): Node {
    const { bridge, quantity, error } = this;
    const nearest = g.min(...this.distances);
    if (!this.isSmooth) return g.and(g.lt(this.deviation, error), g.lt(nearest, g.mul(2 * SAFETY_FACTOR, error)));

    const [before, after] = [bridge.start(quantity), bridge.end(quantity)];
    const chord = g.sub(after, before);
    const [first, last] = this.changesAtEndSpeeds();
    const endsAcross = g.and(g.le(g.mul(g.apply('sign', before), after), 0), g.apply('ne', before, after));
    // A quantity that reverses goes beyond its nearer end by less than the step length times its larger speed.
    const reverses = g.lt(g.mul(g.apply('sign', first), last), 0);
    const mayGraze = g.and(reverses, g.lt(nearest, g.max(g.abs(first), g.abs(last))));
    // A speed that is uncertain by as much as its size may have reversed twice, or from rest, without showing it.
    const doubts = [error, this.bendOfFormula(), this.mismatchOfSpeeds(chord), this.noiseThroughSpeed()];
    const uncertainty = g.mul(SAFETY_FACTOR, g.max(...doubts));
    const direction = g.apply('sign', chord);
    const mayTurn = g.le(g.min(g.mul(direction, first), g.mul(direction, last)), uncertainty);
    const leavesZero = g.lt(0, g.max(...this.distances));
    return g.or(endsAcross, mayGraze, g.and(mayTurn, leavesZero, g.lt(nearest, uncertainty)));
  }

  /**
   * Returns the error of the straight line between the step's ends, on which a crossing is placed. A method of high
   * order can end a long step accurately although the path is far from that line.
   */
  errorOfChord(): Node {
    return this.isSmooth ? g.max(this.error, this.errorOfEulerStep()) : this.error;
  }

  /**
   * Returns how far a quantity that is not driven by noise will move, to judge from its speed s, its acceleration a,
   * and the rate of change j of that acceleration. It is the larger of s²/|a| and |a|³/j², which both equal the
   * amplitude of an exponential. Each denominator is the larger of two estimates, so that a long step cannot make it
   * zero by chance.
   */
  impliedAmplitude(): Node {
    const { system, bridge } = this;
    const [first, last] = this.changesAtEndSpeeds();
    const acceleration = timeDerivative(system, timeDerivative(system, this.quantity));
    const [firstBend, lastBend] = [bridge.start, bridge.end].map((at) =>
      g.mul(stepLength, stepLength, at(acceleration)),
    );
    const meanBend = g.sub(last, first);
    const changeOfBend = g.max(g.abs(g.sub(lastBend, firstBend)), g.mul(2, g.abs(g.sub(meanBend, firstBend))));
    const ratio = (a: Node, b: Node): Node => g.div(g.abs(a), g.max(b, g.mul(F32_SPACING, g.abs(a))));
    const bySpeed = g.mul(g.abs(first), ratio(first, g.max(g.abs(firstBend), g.abs(meanBend))));
    const byAcceleration = g.mul(g.abs(firstBend), g.pow(ratio(firstBend, changeOfBend), 2));
    return g.max(finiteOrZero(bySpeed), finiteOrZero(byAcceleration));
  }

  private components(): Component[] {
    return componentsIn(this.system, this.quantity).map((i) => this.system.components[i]);
  }

  /** Returns the changes that the quantity would make over the step at its first speed and at its last. */
  private changesAtEndSpeeds(): Node[] {
    const speed = timeDerivative(this.system, this.quantity);
    return [this.bridge.start, this.bridge.end].map((point) => g.mul(stepLength, point(speed)));
  }

  /** Returns the error that the errors of the components cause in the quantity, to first order. */
  private propagated(errors: readonly Node[]): Node {
    const { system, bridge, quantity } = this;
    const terms = componentsIn(system, quantity).map((i) => {
      const slope = bridge.start(derivativeByCoordinate(quantity, system.components[i]));
      return g.abs(g.mul(slope.op === 'constant' ? slope : finiteOrZero(slope), errors[i]));
    });
    return g.add(...terms);
  }

  private errorOfEulerStep(): Node {
    const [first, last] = this.changesAtEndSpeeds();
    return first === last ? g.ZERO : finiteOrZero(g.mul(0.5, g.abs(g.sub(last, first))));
  }

  /**
   * Returns the second-order term of the quantity as a function of the components and the time. The method's errors do
   * not include it: `sin(P)` bends even where every step of P is exact.
   */
  private bendOfFormula(): Node {
    const { start, end } = this.bridge;
    const terms = [time, ...this.components().map(({ variable }) => variable)].map((variable) => {
      const slope = derivative(this.quantity, variable);
      const change = variable === time ? stepLength : g.sub(end(variable), start(variable));
      return g.abs(g.mul(g.sub(end(slope), start(slope)), change));
    });
    const bend = g.mul(0.5, g.add(...terms));
    return bend === g.ZERO ? bend : finiteOrZero(bend);
  }

  /**
   * Returns how far the trapezoidal rule on the two speeds is from the quantity's actual change. A stiff state
   * multiplies its own error by its rate of decay r in its speed, so the result is divided by 1 + r h.
   */
  private mismatchOfSpeeds(chord: Node): Node {
    const [first, last] = this.changesAtEndSpeeds();
    const decayRates = this.components().map((c) => g.neg(this.bridge.start(derivativeByCoordinate(c.itoDrift, c))));
    const damping = g.add(1, g.mul(stepLength, g.max(0, ...decayRates)));
    return finiteOrZero(g.div(g.abs(g.sub(g.mul(0.5, g.add(first, last)), chord)), damping));
  }

  /**
   * Returns s h^1.5/2 for a speed with the noise coefficient s. With the safety factor, a speed whose two ends are
   * further from zero than this allows reverses between them with a probability below exp(-8).
   */
  private noiseThroughSpeed(): Node {
    const { system, bridge } = this;
    const speed = timeDerivative(system, this.quantity);
    if (hasMoreVariablesThan(MAX_DIFFERENTIATED_STATES, speed, STATE)) return g.ZERO;
    const { variance } = bridge.noise(system.calculus.diffusionOf(speed));
    return variance === g.ZERO ? g.ZERO : finiteOrZero(g.mul(0.5, stepLength, g.sqrt(variance)));
  }
}
