/**
 * The step feature that keeps steps short enough to decide whether a quantity passes a threshold, or what its extreme
 * is. A Brownian bridge accounts for noise between the ends of a step, but not for the curvature and the error that
 * come from the drift. A step is halved on two grounds:
 *
 * 1. Its error in a watched quantity is too large, wherever the path is. Errors made long before a peak decide whether
 *    that peak reaches a threshold, so it is not enough to shorten the steps beside the threshold.
 * 2. It may hide a crossing, which halving then finds.
 *
 * The bias is estimated from refined runs, whose planned steps are `refinement` times shorter. They can only see an
 * error that shrinks with them, so the limit on the error is divided by the power of `refinement` that makes each of
 * their steps, halved or not, that many times shorter too.
 *
 * A slot is a number that a path carries between steps. An event is watched if its condition is tested continuously.
 */
import { isExtreme, isWatched } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { isDrivenByNoise } from '../../system/noise-reach.js';
import { deterministicSwitches, isDiscontinuous } from '../../system/structure.js';
import type { System } from '../../system/system.js';
import { isDiscontinuousWithinStep } from '../crossings/extremes.js';
import { timeDerivative } from '../crossings/smooth-motion.js';
import { StepBridge } from '../crossings/step-bridge.js';
import { isConstantInStep, piecewise, varyingParts } from '../crossings/thresholds.js';
import { WatchedStep } from '../crossings/watched-step.js';
import { eventConditionsOf } from '../events/conditions.js';
import { isRepeatable } from '../events/triggers.js';
import type { Layout } from '../layout.js';
import { CAN_LOCATE } from '../step.js';
import { halvings, plannedLength, refinement } from '../variables.js';
import type { IntegratedStep, StepDraft, StepFeature, StepHooks } from './feature.js';

/**
 * The limits on a step's error, as a fraction of the watched quantity's size, and the powers of the step length with
 * which the methods' estimates of that error fall. A quantity with the rate r has an estimate of about (r h)²/2.
 *
 * Without noise all paths err alike, and no spread hides the error, so the limit is the usual default of ODE solvers.
 * With noise it is r h = 1/4, which is only meant to bring the error to where it falls at the method's order. The
 * choice of the planned step then controls it, with fewer halvings that depend on the noise.
 */
const ERROR_LIMITS = {
  withoutNoise: { fraction: 1e-3, power: 2 },
  withNoise: { fraction: 1 / 32, power: 1.5 },
};
/**
 * In a transient that is too fast for the planned step, a shorter planned step should still give a smaller error. So
 * beyond `plannedSteps` in the time span, the steps there shrink in proportion to the planned step. A transient of a
 * few relaxation times takes about that many steps at the first limit, so it then costs about as much as the rest of
 * the path. Fast motion that lasts would cost far more, so this ends once a path has taken `budget` halved steps for
 * each planned one. The budget is irrational so that no count ties with it. At `maxPlannedSteps`, a step there is 1/360
 * of a relaxation time. That leaves a relative error of about 1e-6 at order 2, so only refined runs go further.
 */
const TRANSIENTS = { plannedSteps: 128, maxPlannedSteps: 2048, budget: Math.SQRT2 };
/**
 * A crossing is located until the error is this fraction of the limit, so that it adds little to the earlier errors.
 */
const LOCATING_FRACTION = 1 / 64;
/**
 * This many halvings resolve a transient that is 3,000 times shorter than the planned step. They also bound the work at
 * the start of a quantity that grows from zero like t³, where no step is small relative to its size.
 */
const MAX_RESOLVING_HALVINGS = 16;

/** An expression of the model that steps must resolve. */
interface WatchedQuantity {
  readonly expression: Node;
  /** Whether the expression is the signed distance from a threshold. Otherwise its extreme is recorded. */
  readonly isDistance: boolean;
  /** The condition, in terms of the slots, that the expression still matters to a path. */
  readonly matters: Node;
}

/** Returns the distances from the thresholds of watched events. */
function watchedByEvents({ system, firingCounts }: Layout): WatchedQuantity[] {
  const { events } = system.instance.definition;
  if (!events.some(isWatched)) return [];
  const canFire = (e: number): Node => (isRepeatable(events[e]) ? g.ONE : g.eq(firingCounts[e], 0));
  return eventConditionsOf(system).thresholds.map(({ distance, listeners }) => ({
    expression: distance,
    isDistance: true,
    matters: g.or(...listeners.map(({ event }) => canFire(event))),
  }));
}

/** Returns the distances from the thresholds at which an expression jumps. */
const distancesIn = (system: System, expression: Node): Node[] =>
  piecewise(system, expression).thresholds.flatMap(({ quantity, value }) => (value ? g.sub(quantity, value) : []));

/**
 * Returns the quantities that decide a `highest`, a `lowest`, or a switch in a coefficient or an integrand. Those that
 * noise drives are left to the choice of the planned step, since nothing else halves their steps.
 */
function watchedByOthers(system: System): WatchedQuantity[] {
  const extremes = system.instance.definition.functionals.filter(isExtreme).map(({ argument }) => argument);
  const smoothExtremes = extremes.filter((argument) => !isDiscontinuousWithinStep(system, argument));
  const distances = [...extremes, ...deterministicSwitches(system)].flatMap((node) => distancesIn(system, node));
  return [...new Set([...distances, ...smoothExtremes])]
    .filter((expression) => !isDrivenByNoise(system, expression) && !isConstantInStep(system, expression))
    .map((expression) => ({ expression, isDistance: distances.includes(expression), matters: g.ONE }));
}

/**
 * Returns whether a step may still be halved for its error in an expression. A speed that jumps can hold a path on the
 * place of its jump, where the error never becomes small, so such an expression gets no more halvings than a switch.
 */
function canResolve(system: System, expression: Node): Node {
  const hasJumpingSpeed = varyingParts(system, [timeDerivative(system, expression)]).some(isDiscontinuous);
  return hasJumpingSpeed ? CAN_LOCATE : g.lt(halvings, MAX_RESOLVING_HALVINGS);
}

class ThresholdResolution implements StepHooks {
  /**
   * For each quantity without noise of its own, the slot with its size, which is its largest magnitude so far. A
   * quantity that comes to rest at zero is therefore not followed down into its rounding errors.
   */
  private readonly sizeSlots = new Map<WatchedQuantity, Node>();
  /** The slot that counts the accepted steps that had been halved. It exists if any quantity has a size slot. */
  private readonly halvedSteps?: Node;

  constructor(
    private readonly layout: Layout,
    private readonly watched: readonly WatchedQuantity[],
  ) {
    for (const quantity of watched) {
      if (!layout.system.calculus.diffusionOf(quantity.expression).size)
        this.sizeSlots.set(quantity, layout.addSlot(g.ZERO));
    }
    if (this.sizeSlots.size) this.halvedSteps = layout.addSlot(g.ZERO);
  }

  afterIntegration({ next, outcome, halve }: IntegratedStep): void {
    const { system } = this.layout;
    const bridge = new StepBridge(this.layout, next);
    for (const quantity of this.watched) {
      const { expression, isDistance, matters } = quantity;
      const step = new WatchedStep(bridge, expression, outcome.errors);
      const { error } = step;
      if (error === g.ZERO && !this.sizeSlots.has(quantity)) continue;
      const limit = this.errorLimit(quantity, step);
      const exceeds = (estimate: Node, allowed: Node): Node =>
        estimate === g.ZERO ? g.ZERO : g.and(g.lt(allowed, estimate), canResolve(system, expression));
      // Euler's method, which estimates no errors, converges to a wrong limit if its steps depend on the noise.
      const isTooLong = outcome.errors || !isDrivenByNoise(system, expression) ? exceeds(error, limit) : g.ZERO;
      const canLocate = g.or(CAN_LOCATE, exceeds(step.errorOfChord(), g.mul(LOCATING_FRACTION, limit)));
      halve.push(g.and(matters, g.or(isTooLong, isDistance ? g.and(step.mayHideCrossing(), canLocate) : 0)));
    }
  }

  record({ next }: StepDraft): void {
    const { start } = new StepBridge(this.layout, next);
    for (const [{ expression }, size] of this.sizeSlots) {
      const magnitude = g.abs(start(expression));
      next[size.value] = g.select(g.and(g.finite(magnitude), g.lt(size, magnitude)), magnitude, size);
    }
    if (this.halvedSteps) next[this.halvedSteps.value] = g.add(this.halvedSteps, g.lt(0, halvings));
  }

  /** Returns the largest error that a step may make in a quantity. */
  private errorLimit(quantity: WatchedQuantity, step: WatchedStep): Node {
    const { system } = this.layout;
    const { error, distances, deviation } = step;
    const isNoisy = isDrivenByNoise(system, quantity.expression);
    const { fraction, power } = isNoisy ? ERROR_LIMITS.withNoise : ERROR_LIMITS.withoutNoise;
    const sizeSlot = this.sizeSlots.get(quantity);
    // A quantity that is still growing, as from zero, has not yet shown its size.
    const isGrowing = g.lt(g.max(sizeSlot ?? 0, distances[0]), distances[1]);
    const expectedSize = isNoisy ? 0 : g.select(isGrowing, step.impliedAmplitude(), 0);
    const unrefinedLimit = g.mul(fraction, g.max(sizeSlot ?? 0, ...distances, expectedSize));
    const limit = g.div(unrefinedLimit, g.pow(refinement, power));
    // An error that is smaller than the quantity's own noise in the step leaves its Brownian bridge valid.
    if (!sizeSlot || !this.halvedSteps) return g.max(limit, deviation);

    const { times } = system.instance;
    const plannedSteps = g.div(times[times.length - 1] - times[0], plannedLength);
    const isInTransient = g.lt(limit, g.mul(error, g.pow(2, g.mul(power, halvings))));
    const isAffordable = g.lt(this.halvedSteps, g.mul(TRANSIENTS.budget, plannedSteps));
    const countedSteps = g.min(plannedSteps, g.mul(TRANSIENTS.maxPlannedSteps, refinement));
    const tighterLimit = g.div(unrefinedLimit, g.pow(g.div(countedSteps, TRANSIENTS.plannedSteps), power));
    return g.select(g.and(isInTransient, isAffordable), g.min(limit, tighterLimit), limit);
  }
}

export const thresholdResolution: StepFeature = ({ layout, method }) => {
  const watched = method.endsAtJumps ? [] : [...watchedByEvents(layout), ...watchedByOthers(layout.system)];
  return watched.length ? new ThresholdResolution(layout, watched) : undefined;
};
