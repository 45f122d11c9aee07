/**
 * Fires watched events between the two ends of a step.
 *
 * Whether and when the path meets each threshold is sampled from the step's Brownian bridge. The path is moved to that
 * time, the events fire, and the components that they affect go on to the end of the step. A step with an event is
 * therefore as cheap as any other. It is halved only where this is not enough: for a threshold without noise, whose
 * time is then found by repeated halving, and where two things may happen in the one step.
 *
 * An event is watched if its condition is tested continuously, and not only at dates. It is repeatable if it can fire
 * more than once. Firing disarms such an event, and it is armed again once its condition has been false. A listener is
 * an event whose condition depends on a given threshold. A slot is a number that a path carries between steps, and is
 * represented by a graph node whose `value` is the slot's index. The first slots are the components, which the method
 * integrates.
 */
import { FUNCTIONAL, isWatched, time } from '../../model/definition.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import { StepBridge } from '../crossings/step-bridge.js';
import { noisyStates } from '../crossings/thresholds.js';
import type { ContinuousStep, StepDraft } from '../features/feature.js';
import { InteriorPoint } from '../interior-point.js';
import { hasTimeSwitch, type Layout } from '../layout.js';
import { CAN_LOCATE } from '../step.js';
import { drawNormal, drawUniform, halvings, stepLength } from '../variables.js';
import { intersects, variablesIn, type Listener } from './conditions.js';
import { EventCrossing, NEGLIGIBLE_PROBABILITY } from './event-crossing.js';
import { EventInstant } from './firing.js';
import { isRunningAway, runawaysOf } from './runaway.js';
import { endlessFiringReason, isRepeatable, type Triggers } from './triggers.js';

/**
 * An event that may still fire twice in 2^-24 of a step is taken to fire infinitely often. The Brownian tree allows 30
 * halvings, which leaves six for the runs with shorter steps that estimate the bias.
 */
const MAX_SEPARATING_HALVINGS = 24;
const CAN_SEPARATE = g.lt(halvings, MAX_SEPARATING_HALVINGS);

/** Returns the normal and the uniform variate that time a path's next crossing after `firings` firings. */
export const drawTimingVariates = (firings: Node, needed: Node): Node[] => [
  drawNormal(stream(Purpose.passage, 0), firings, needed),
  drawUniform(stream(Purpose.passage, 1), firings, needed),
];

/** The state of the events as a step begins. */
interface StepStart {
  /** The slots, with each repeatable event armed if its condition is false there. */
  readonly slots: readonly Node[];
  /** For each event, whether it fires at once. */
  readonly pending: readonly Node[];
}

/**
 * Returns the state of the events as a step begins. The end of the previous step has already tested each condition, so
 * one can only differ now through a time switch such as `t > 1`, a path functional, or an event that fired after it was
 * tested.
 */
export function eventsAtStepStart(triggers: Triggers, start: PointEvaluator): StepStart {
  const { layout, events, armedSlots, causes, needsSecondPass } = triggers;
  const slots = layout.slots();
  const pending = events.map((event, e) => {
    const { when = g.ONE } = event;
    const hasCauses = causes[e].length > 0;
    const canBePending = hasTimeSwitch(when) || (when.families & FUNCTIONAL) !== 0 || (needsSecondPass && hasCauses);
    if (!isWatched(event) || !(canBePending || hasCauses)) return g.ZERO;
    const armed = armedSlots[e];
    if (armed) slots[armed.value] = g.select(start(when), armed, 1);
    return canBePending ? triggers.firesAtPoint(e, slots, start) : g.ZERO;
  });
  return { slots, pending };
}

/** The instant within a step at which the events are evaluated, and the crossings that lead to it. */
interface Interruption {
  /**
   * Whether an event really fires in the step. Otherwise the instant is hypothetical, and only used to halve the step.
   */
  readonly isReal: Node;
  /** The fraction of the step at which the instant lies. */
  readonly fraction: Node;
  /** For each crossing, whether the path is put on its threshold at the instant. */
  readonly isTaken: readonly Node[];
  /** For each listener, whether its event fires if its threshold is met. */
  readonly firesIfMet: ReadonlyMap<Listener, Node>;
}

/** Adds the watched events to one step. Create it and call `apply` once. */
export class EventsWithinStep {
  private readonly layout: Layout;
  private readonly bridge: StepBridge;
  /** One crossing for each watched threshold. */
  private readonly crossings: readonly EventCrossing[];
  private readonly start: StepStart;

  /** `timingSlots` hold the variates that time the next crossing. There are none if no threshold has noise. */
  constructor(
    private readonly triggers: Triggers,
    private readonly timingSlots: readonly Node[],
    private readonly draft: StepDraft,
  ) {
    this.layout = triggers.layout;
    this.bridge = new StepBridge(this.layout, draft.next, draft.continuous);
    const timing = timingSlots.length ? timingSlots : [g.ZERO, g.ZERO];
    this.crossings = triggers.conditions.thresholds.map((watched) => new EventCrossing(this.bridge, watched, timing));
    this.start = eventsAtStepStart(triggers, this.bridge.start);
  }

  /** Changes the draft's `next` by the events that fire in the step, and returns the part of the step before them. */
  apply(): ContinuousStep {
    const { triggers, draft, crossings } = this;
    const { events } = triggers;
    const mayTriggerEvent = (afterJump: PointEvaluator): Node => this.mayFireAfterJump(afterJump);
    this.halveToLocate();
    const canFire = crossings.length > 0 || this.start.pending.some((isPending) => isPending !== g.ZERO);
    if (!canFire) return { ...draft.continuous, mayTriggerEvent };

    const interruption = this.findInterruption();
    const { isReal, fraction, isTaken } = interruption;
    const interior = new InteriorPoint(this.layout, this.draft.method, this.chordEnds(), fraction);
    interior.moveOnto(crossings.map(({ watched }, k) => ({ threshold: watched, when: isTaken[k] })));
    const instant = this.fireAt(interior, interruption);
    const fired = instant.fired.map((fires) => g.and(isReal, fires));
    const changesPath = g.or(...fired.filter((_, e) => events[e].stop || events[e].set.size));
    draft.faults.waiveBoundaryFaults(changesPath);
    this.continueToEnd(interior, instant, fired, isReal);
    if (events.some(isRepeatable)) this.halveToSeparate(instant, fired);
    this.redrawTimingVariates(fired);

    const stopped = g.or(...fired.filter((_, e) => events[e].stop));
    const watchedVariables = variablesIn(
      this.layout.system,
      crossings.map(({ watched }) => watched.distance),
    );
    const cutShort = (ends: readonly Node[]): Node[] =>
      ends.map((value, s) => g.select(changesPath, interior.slots[s], value));
    return {
      ends: cutShort(draft.continuous.ends),
      unconstrained: cutShort(draft.continuous.unconstrained),
      fraction: g.select(changesPath, fraction, 1),
      stopped,
      stoppedSlots: instant.slots,
      mayTriggerEvent,
      // Up to its first passage, a watched quantity is conditioned not to reach its threshold, so it is not a bridge.
      isBridgeInvalid: (expression) =>
        noisyStates(this.layout.system, expression).every((node) => watchedVariables.has(node)) ? changesPath : g.ZERO,
    };
  }

  /** Returns whether any event at a crossing's threshold has a firing left. */
  private isListenedTo({ watched }: EventCrossing): Node {
    return g.or(...watched.listeners.map(({ event }) => this.triggers.canStillFire(event, this.start.slots)));
  }

  /** Implements `ContinuousStep.mayTriggerEvent`. */
  private mayFireAfterJump(afterJump: PointEvaluator): Node {
    const { triggers, start } = this;
    return g.or(
      ...start.pending,
      ...triggers.events.map((event, e) => (isWatched(event) ? triggers.firesAtPoint(e, start.slots, afterJump) : 0)),
      ...this.crossings.map((crossing) => {
        const distanceLeft = g.mul(g.apply('sign', crossing.before), afterJump(crossing.watched.distance));
        const isWithinReach = g.le(distanceLeft, crossing.reach());
        const isNear = g.or(g.lt(NEGLIGIBLE_PROBABILITY, crossing.likelihood), isWithinReach);
        return g.and(isNear, this.isListenedTo(crossing));
      }),
    );
  }

  /** Halves a step in which the bridge cannot time an event, or in which two thresholds may be met. */
  private halveToLocate(): void {
    const { triggers, layout, bridge, crossings, start } = this;
    const { events, conditions } = triggers;
    const isListenedTo = crossings.map((crossing) => this.isListenedTo(crossing));
    const likelihoods = crossings.map(({ likelihood }, k) => g.select(isListenedTo[k], likelihood, 0));
    // (Σp)² - Σp² is twice the sum of p p' over all pairs of thresholds.
    const sum = g.add(...likelihoods);
    const twicePairs =
      likelihoods.length > 1 ? g.sub(g.mul(sum, sum), g.add(...likelihoods.map((p) => g.mul(p, p)))) : g.ZERO;
    // The rates of jumps are integrated over the whole step as if no event had fired, so an event that changes a rate
    // needs a short step.
    const rateVariables = variablesIn(
      layout.system,
      layout.system.instance.definition.jumps.map(({ rate }) => rate),
    );
    const changesRate = ({ event }: Listener): boolean =>
      !events[event].stop && intersects(conditions.changes[event], rateVariables);
    const differsAtEnds = (test: Node): Node => g.apply('ne', bridge.start(test), bridge.end(test));

    const reasons = [
      g.lt(2 * NEGLIGIBLE_PROBABILITY, twicePairs),
      ...start.pending,
      ...crossings.map(({ needsShorterStep }, k) => g.and(isListenedTo[k], needsShorterStep)),
      ...crossings.map(({ watched }, k) =>
        watched.listeners.some(changesRate) ? g.lt(NEGLIGIBLE_PROBABILITY, likelihoods[k]) : g.ZERO,
      ),
      ...conditions.endOnlyTests.map((tests, e) =>
        g.and(g.or(...tests.map(differsAtEnds)), triggers.canStillFire(e, start.slots)),
      ),
    ];
    this.draft.halve.push(g.and(g.or(...reasons), CAN_LOCATE));
  }

  /** Returns whether an event fires if the path meets its threshold. A noisy path then visits both sides. */
  private firesIfMet(crossing: EventCrossing, { event, sides }: Listener): Node {
    const { before, after, variance, isPassable } = crossing;
    const readiness = this.triggers.readiness(event, this.start.slots);
    const [below, on, above] = sides.map((condition) => crossing.evaluateOnThreshold(condition));
    const isNoisy = g.lt(0, variance);
    const firesBelow = g.and(g.or(isNoisy, g.lt(after, 0)), below);
    const firesAbove = g.and(g.or(isNoisy, g.lt(0, after)), above);
    const firesBeside = g.or(firesBelow, firesAbove);
    const firesOn = g.and(on, g.apply('ne', before, 0), g.eq(readiness, 1));
    // Noise arms a disarmed event on one side of the threshold, and fires it on the other.
    const rearmsAndFires = this.triggers.armedSlots[event]
      ? g.and(isNoisy, isPassable, g.apply('ne', below, above))
      : g.ZERO;
    return g.select(readiness, g.or(g.and(isPassable, firesBeside), firesOn), rearmsAndFires);
  }

  /**
   * Returns whether the path must pass a nearer threshold of the same quantity first, where an event moves that
   * quantity or stops the path. Halving cannot separate two such thresholds if they are close, but their order is
   * certain.
   */
  private isIntercepted({ watched }: EventCrossing, anyFires: (listeners: readonly Listener[]) => Node): Node {
    const { events, conditions } = this.triggers;
    const others = this.crossings.filter(
      (other) => other.watched !== watched && other.watched.quantity === watched.quantity,
    );
    if (!others.length) return g.ZERO;
    const { start } = this.bridge;
    const variables = variablesIn(this.layout.system, [watched.distance]);
    const diverts = ({ event }: Listener): boolean =>
      events[event].stop || intersects(conditions.changes[event], variables);
    const direction = g.apply('sign', g.sub(start(watched.value), start(watched.quantity)));
    return g.or(
      ...others.map(({ isMet, watched: { quantity, value, listeners } }) => {
        const isAhead = g.le(0, g.mul(direction, g.sub(start(value), start(quantity))));
        const isNearer = g.lt(0, g.mul(direction, g.sub(start(watched.value), start(value))));
        return g.and(isMet, isAhead, isNearer, anyFires(listeners.filter(diverts)));
      }),
    );
  }

  /** Finds the first time in the step at which an event fires. */
  private findInterruption(): Interruption {
    const { crossings } = this;
    const { events } = this.triggers;
    const firesIfMet = new Map<Listener, Node>();
    for (const crossing of crossings) {
      for (const listener of crossing.watched.listeners) firesIfMet.set(listener, this.firesIfMet(crossing, listener));
    }
    const anyFires = (listeners: readonly Listener[]): Node =>
      g.or(...listeners.map((listener) => firesIfMet.get(listener) as Node));
    const earliestFraction = (counts: readonly Node[]): Node =>
      g.min(1, ...crossings.map(({ fraction }, k) => g.select(counts[k], fraction, 1)));

    const isReached = crossings.map((crossing) => g.and(crossing.isMet, g.not(this.isIntercepted(crossing, anyFires))));
    // A crossing after the path has stopped does not count.
    const stopFraction = earliestFraction(
      crossings.map(({ watched }, k) =>
        g.and(isReached[k], anyFires(watched.listeners.filter(({ event }) => events[event].stop))),
      ),
    );
    const isPending = g.or(...this.start.pending);
    const fires = crossings.map(({ watched, fraction }, k) =>
      g.and(isReached[k], anyFires(watched.listeners), crossings.length > 1 ? g.le(fraction, stopFraction) : 1),
    );
    const isReal = g.or(isPending, ...fires);
    // Where nothing fires, the events are worked out as if the nearby thresholds had been met. That shows whether a
    // second firing could follow, so the decision to halve does not depend on whether the first one happened.
    const isTaken = events.some(isRepeatable)
      ? crossings.map(({ watched, likelihood }, k) =>
          g.select(isReal, fires[k], g.and(anyFires(watched.listeners), g.lt(NEGLIGIBLE_PROBABILITY, likelihood))),
        )
      : fires;
    return { isReal, fraction: g.select(isPending, 0, earliestFraction(isTaken)), isTaken, firesIfMet };
  }

  /** Returns the components at the end of the straight line from which the state at the event is interpolated. */
  private chordEnds(): Node[] {
    const { next, continuous } = this.draft;
    const watchedComponents = new Set(this.crossings.map(({ watched }) => watched.component));
    return this.layout.system.components.map(({ bounds }, i) => {
      const mayBePushedBack = bounds.some(({ noiseVanishes }) => !noiseVanishes);
      return watchedComponents.has(i) && mayBePushedBack ? continuous.unconstrained[i] : next[i];
    });
  }

  /** Fires the events at the interior point. A state that has met its threshold is first set exactly to its value. */
  private fireAt(interior: InteriorPoint, { isReal, isTaken, firesIfMet }: Interruption): EventInstant {
    const { layout, triggers, crossings, start } = this;
    const point = interior.point();
    const componentCount = layout.system.components.length;
    const slots = interior.slots.map((value, s) => (s < componentCount ? value : start.slots[s]));
    crossings.forEach(({ watched: { component, value } }, k) => {
      if (component >= 0) layout.assign(slots, component, point(value), isTaken[k]);
    });
    const pointOf = (values: readonly Node[]): PointEvaluator => interior.point(values);
    const instant = new EventInstant(triggers, layout.clamped(slots), pointOf, this.draft.faults, isReal);
    const isThresholdTaken = new Map(crossings.map(({ watched }, k) => [watched, isTaken[k]]));
    instant.fireAll(
      triggers.subscriptions.map((subscriptions, e) => {
        const thresholdsMet = subscriptions.map(({ threshold, listener }) =>
          g.and(isThresholdTaken.get(threshold) as Node, firesIfMet.get(listener) as Node),
        );
        return { isDue: g.or(start.pending[e], ...thresholdsMet), thresholdsMet };
      }),
    );
    return instant;
  }

  /**
   * Writes `next`. A component that an event changes, or whose equation it changes, is integrated on from the event.
   */
  private continueToEnd(interior: InteriorPoint, instant: EventInstant, fired: readonly Node[], isReal: Node): void {
    const { layout } = this;
    const { system } = layout;
    const { events, conditions } = this.triggers;
    const { next } = this.draft;
    const isAffected = system.components.map(({ variable, itoDrift, diffusion }) => {
      const inputs = variablesIn(system, [itoDrift, ...diffusion.values()]).add(variable);
      return g.or(...fired.filter((_, e) => !events[e].stop && intersects(conditions.changes[e], inputs)));
    });
    const affected = isAffected.flatMap((condition, i) => (condition === g.ZERO ? [] : i));
    for (const [i, value] of interior.resume(instant.slots, affected, this.runningAway())) {
      next[i] = g.select(isAffected[i], value, next[i]);
      for (const s of layout.companionSlots(i)) next[s] = g.select(isAffected[i], instant.slots[s], next[s]);
    }
    // The other slots, such as counts and records, keep the values that the events gave them. Those that no event
    // changes may have been advanced by another feature.
    const componentSlots = new Set(system.components.flatMap((_, i) => [i, ...layout.companionSlots(i)]));
    const oldSlots = layout.slots();
    instant.slots.forEach((value, s) => {
      if (!componentSlots.has(s) && value !== oldSlots[s]) next[s] = g.select(isReal, value, this.start.slots[s]);
    });
  }

  /** Returns, for each state whose drift can explode towards a threshold, whether it does so as the step begins. */
  private runningAway(): Map<number, Node> {
    const { system } = this.layout;
    const conditions = new Map<number, Node>();
    for (const runaway of runawaysOf(system)) {
      const isRunning = isRunningAway(system, runaway, this.bridge.start);
      conditions.set(runaway.component, g.or(conditions.get(runaway.component) ?? 0, isRunning));
    }
    return conditions;
  }

  /** Halves a step in which an event puts the path where another firing may follow before the step ends. */
  private halveToSeparate(instant: EventInstant, fired: readonly Node[]): void {
    const { triggers, layout, draft } = this;
    const { events, armedSlots } = triggers;
    const { next, halve, faults } = draft;
    const afterEvents = instant.point();
    const end = draft.at(layout.clamped(next), 1);
    const isRunning = g.not(triggers.isStopped(instant.slots));

    // For each repeatable event, the conditions on which it may fire again. The first is that it fires at the end.
    const repeatReasons = armedSlots.map((armed, e): Node[] => {
      if (!armed) return [];
      // An armed slot strictly between 0 and 1 means that the path is still leaving the threshold where it fired.
      const hasJustFired = g.or(fired[e], g.and(g.lt(0, armed), g.lt(armed, 1)));
      const exactEnd = layout.during(layout.clamped(next), g.add(time, stepLength));
      return [g.and(hasJustFired, triggers.firesAtPoint(e, next, exactEnd))];
    });
    for (const crossing of this.crossings) {
      const { distance, speed, listeners } = crossing.watched;
      const repeatable = listeners.map(({ event }) => event).filter((e) => armedSlots[e]);
      // The whole flight of a bouncing ball lies within the step, so the step's ends do not show where it lands.
      for (const e of repeatable) repeatReasons[e].push(g.and(crossing.crossesAndReverses, fired[e]));
      const before = instant.beforeEvents(distance);
      const after = afterEvents(distance);
      const crossesLater = g.lt(g.mul(g.apply('sign', after), end(distance)), 0);
      if (before === after) {
        // No event moves the path relative to this threshold, but one may change its speed.
        halve.push(g.and(CAN_LOCATE, speed ? g.and(g.or(...fired), crossesLater) : 0));
        continue;
      }
      const isMoved = g.and(isRunning, g.apply('ne', before, after));
      const isMovedNear = g.and(isMoved, g.apply('ne', after, 0), g.lt(g.abs(after), crossing.reach()));
      halve.push(g.and(CAN_LOCATE, g.or(isMovedNear, g.and(isMoved, g.eq(after, 0)))));
      for (const e of repeatable) repeatReasons[e].push(g.and(isMovedNear, instant.fired[e]));
    }
    repeatReasons.forEach((reasons, e) => {
      const mayRepeat = g.and(isRunning, g.or(...reasons));
      halve.push(g.and(mayRepeat, CAN_SEPARATE));
      const reallyFires = g.or(fired[e], reasons[0] ?? 0);
      faults.add(g.and(mayRepeat, g.not(CAN_SEPARATE), reallyFires), endlessFiringReason(events[e]));
    });
  }

  /** Draws new timing variates after a repeatable event has fired, so that the next crossing gets its own time. */
  private redrawTimingVariates(fired: readonly Node[]): void {
    const { next } = this.draft;
    const firings = g.add(...this.layout.firingCounts.map(({ value }) => next[value]));
    const isUsedUp = g.or(...fired.filter((_, e) => isRepeatable(this.triggers.events[e])));
    const variates = drawTimingVariates(firings, isUsedUp);
    this.timingSlots.forEach((slot, i) => {
      next[slot.value] = g.select(isUsedUp, variates[i], slot);
    });
  }
}
