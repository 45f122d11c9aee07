/**
 * Fires a model's events at one instant: at the start of a path, within a step, or at the end of one. The events act in
 * the order of the file, and each sees the changes of those before it. A watched event that has been triggered fires
 * even if an earlier one has made its condition false again. The result is the path's slots after all of them.
 *
 * A slot is a number that a path carries between steps, and is represented by a graph node whose `value` is the slot's
 * index. An event is watched if its condition is tested continuously, and not only at dates. A watched event that
 * assigns to states and does not stop the path is repeatable. Firing disarms it, and it is armed again once its
 * condition has been false. An event's subscriptions are the thresholds at which its condition can change.
 */
import { FUNCTIONAL, functional, functionalKind, isWatched, state, type Event } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { assignedValue } from '../../system/rounding.js';
import { clampToBounds, clampToReflectingBounds, type PointEvaluator } from '../../system/system.js';
import { domainFaults, type Faults } from '../faults.js';
import { intersects, variablesIn, type WatchedThreshold } from './conditions.js';
import type { Turn } from './passes.js';
import { endlessFiringReason, type Triggers } from './triggers.js';

/** The reasons for an event to fire at an instant, other than that its condition holds there. */
export interface FiringCause {
  /** Whether one of the event's dates has come, or the path has just met one of its thresholds. */
  readonly isDue: Node;
  /** For each of the event's subscriptions, whether the path has just met that threshold. */
  readonly thresholdsMet?: readonly Node[];
}

/** One instant at which events may fire. Create it, call `fireAll`, and read `slots` and `fired`. */
export class EventInstant {
  /** The slots of the path, with the changes of the events so far. */
  readonly slots: Node[];
  /** For each event, whether it has fired at this instant. */
  readonly fired: Node[];
  /** Evaluates the model's expressions as they were before any event fired. */
  readonly beforeEvents: PointEvaluator;
  /** For each repeatable event and each of its subscriptions, whether it has fired at that threshold. */
  private readonly firedAtThreshold: (readonly Node[])[];
  /** For each watched event, whether it has been triggered and will fire at its next turn. */
  private readonly awaitsTurn: Node[];
  /** Whether no event has stopped the path at this instant. */
  private isRunning = g.ONE;
  private cachedPoint: PointEvaluator;
  /** The variables that have changed since `cachedPoint` was made. Remaking it for each event is slow in a network. */
  private staleVariables = new Set<Node>();
  /** The latest value with which each running extreme has been updated, by the index of the functional. */
  private readonly latestExtremeSamples = new Map<number, Node>();

  /**
   * @param pointOf Returns the evaluator at this instant for given slots.
   * @param isReal Whether the path really passes through this instant. Faults count only where this holds.
   */
  constructor(
    private readonly triggers: Triggers,
    slots: readonly Node[],
    private readonly pointOf: (slots: readonly Node[]) => PointEvaluator,
    private readonly faults: Faults,
    private readonly isReal: Node = g.ONE,
  ) {
    this.slots = [...slots];
    this.fired = triggers.events.map(() => g.ZERO);
    this.awaitsTurn = triggers.events.map(() => g.ZERO);
    this.firedAtThreshold = triggers.events.map(() => []);
    this.beforeEvents = pointOf(triggers.layout.clamped(slots));
    this.cachedPoint = this.beforeEvents;
  }

  /**
   * Returns an evaluator for the current slots. If `variables` are given, it is only valid for expressions of those.
   */
  point(variables?: ReadonlySet<Node>): PointEvaluator {
    const isStale = variables ? intersects(variables, this.staleVariables) : this.staleVariables.size > 0;
    if (isStale) {
      this.cachedPoint = this.pointOf(this.triggers.layout.clamped(this.slots));
      this.staleVariables = new Set();
    }
    return this.cachedPoint;
  }

  /** Gives each event a turn, and further turns to those that a later event may have triggered. */
  fireAll(firingCauses: readonly FiringCause[]): void {
    const { events, causes, passes, armedSlots } = this.triggers;
    this.updateExtremes();
    passes.forEach((turns, pass) => {
      // Nothing can change an event's condition before its turn unless one of its causes comes before it.
      for (const { event: e } of turns.filter(({ event }) => causes[event].some((cause) => cause < event))) {
        if (armedSlots[e]) this.updateArmedSlot(e, g.ZERO);
        this.noteIfTriggered(e, g.ONE);
      }
      const triggeredBeforePass = [...this.awaitsTurn];
      for (const turn of turns) {
        this.takeTurn(turn, pass ? { isDue: g.ZERO } : firingCauses[turn.event], triggeredBeforePass[turn.event]);
      }
    });
    for (const e of events.keys()) {
      if (this.firedAtThreshold[e].length) this.settleOnThreshold(e);
    }
  }

  /** Where `isObserved` and the condition of watched event `e` hold, makes the event fire at its next turn. */
  private noteIfTriggered(e: number, isObserved: Node): void {
    const { triggers, slots } = this;
    const holds = triggers.firesAtPoint(e, slots, this.point(triggers.conditions.reads[e]));
    this.awaitsTurn[e] = g.or(this.awaitsTurn[e], g.and(isObserved, holds));
  }

  /** Fires an event where it has been triggered, unless it must wait for an earlier one. */
  private takeTurn({ event: e, yieldsTo }: Turn, cause: FiringCause, wasTriggeredBeforePass: Node): void {
    const { triggers, awaitsTurn, isRunning } = this;
    const event = triggers.events[e];
    const { when = g.ONE } = event;
    const { isDue } = cause;
    const before = this.point(triggers.conditions.reads[e]);
    const isTriggered = isWatched(event)
      ? g.or(isDue, awaitsTurn[e], triggers.firesAtPoint(e, this.slots, before))
      : g.and(isDue, before(when));
    if (g.and(isRunning, isTriggered) === g.ZERO) return;
    const readsCondition = g.and(this.isReal, isRunning, isWatched(event) ? g.not(isDue) : isDue);
    this.faults.addAt(before, domainFaults(triggers.layout.system.instance.definition, [when]), readsCondition);

    // The conditions that hold together with this one count even if this event undoes them. Events with dates alone
    // respond to no condition, so a payment and a receipt on the same date are judged by their net effect.
    if (event.when) {
      const undone = event.stop ? [] : triggers.effects[e];
      for (const other of new Set([...undone, ...yieldsTo])) this.noteIfTriggered(other, isTriggered);
    }
    const isEarlierWaiting = g.or(...yieldsTo.map((earlier) => awaitsTurn[earlier]));
    const mustWait = g.and(isEarlierWaiting, g.not(g.or(isDue, wasTriggeredBeforePass)));
    awaitsTurn[e] = g.and(isTriggered, mustWait);
    const fires = g.and(isRunning, isTriggered, g.not(mustWait));
    this.fire(e, fires, before, cause);
    if (event.stop) this.isRunning = g.and(isRunning, g.not(fires));
  }

  /** Applies the effects of event `e` where it `fires`. `before` evaluates its assignments. */
  private fire(e: number, fires: Node, before: PointEvaluator, { thresholdsMet = [] }: FiringCause): void {
    const { triggers, slots, faults, isReal } = this;
    const { layout, conditions } = triggers;
    const event = triggers.events[e];
    const { set } = event;
    faults.addAt(before, domainFaults(layout.system.instance.definition, [...set.values()]), g.and(isReal, fires));
    const countSlot = layout.firingCounts[e].value;
    const isFirst = g.and(fires, g.eq(slots[countSlot], 0));
    for (const [i, value] of set) this.assign(i, assignedValue(layout.system, i, value, before), fires, event);
    slots[countSlot] = g.add(slots[countSlot], fires);
    this.fired[e] = g.or(this.fired[e], fires);
    for (const variable of conditions.changes[e]) this.staleVariables.add(variable);

    if (set.size) this.updateExtremes();
    this.updateEventFunctionals(e, isFirst);
    if (triggers.armedSlots[e]) {
      if (thresholdsMet.length) this.firedAtThreshold[e] = thresholdsMet.map((isMet) => g.and(fires, isMet));
      this.updateArmedSlot(e, fires);
    }
  }

  /** Assigns a value to state `i`. A reflecting boundary clamps the value, and any other bound fails the path. */
  private assign(i: number, value: Node, fires: Node, { name }: Event): void {
    const { layout } = this.triggers;
    const component = layout.system.components[i];
    const clamped = clampToReflectingBounds(component, value);
    const reallyFires = g.and(this.isReal, fires);
    if (component.bounds.some(({ reflects }) => !reflects)) {
      const isOutside = g.apply('ne', clampToBounds(component, clamped), clamped);
      this.faults.add(g.and(reallyFires, isOutside), `the event ${name} took ${component.name} past its bound`);
    }
    // A state that is integrated as a logarithm y has the value X0 exp(y), and an assignment sets X0. The step's own
    // test for overflow sees only y.
    if (layout.baseValues.has(component)) {
      const overflows = g.not(g.finite(clamped));
      this.faults.add(g.and(reallyFires, overflows), `the event ${name} made ${component.name} overflow`);
    }
    layout.assign(this.slots, i, clamped, fires);
  }

  /** Updates the functionals of event `e`, such as `first(e)` and `at(x, e)`. Inner functionals come first. */
  private updateEventFunctionals(e: number, isFirst: Node): void {
    const { slots } = this;
    const { layout, conditions } = this.triggers;
    const { definition } = layout.system.instance;
    for (const [index, record] of layout.records) {
      const call = definition.functionals[index];
      const kind = call.event === e ? functionalKind(call) : undefined;
      if (!kind?.onEvent) continue;
      kind.onEvent(record, {
        isFirst,
        argument: (isNeeded) => {
          const after = this.point(variablesIn(layout.system, [call.argument]));
          this.faults.addAt(after, domainFaults(definition, [call.argument]), g.and(this.isReal, isNeeded));
          return after(call.argument);
        },
        get: (slot) => slots[slot.value],
        set(slot, value) {
          slots[slot.value] = value;
        },
      });
      for (const variable of conditions.changes[e]) {
        if (variable.family === FUNCTIONAL) this.staleVariables.add(variable);
      }
    }
  }

  /**
   * Updates each `highest` and `lowest` with the current state. They include the states before, between and after the
   * events.
   */
  private updateExtremes(): void {
    const { layout } = this.triggers;
    const { functionals } = layout.system.instance.definition;
    for (const [index, { value }] of layout.records) {
      const { extreme } = functionalKind(functionals[index]);
      if (!extreme) continue;
      const { argument } = functionals[index];
      const sample = this.point(variablesIn(layout.system, [argument]))(argument);
      if (this.latestExtremeSamples.get(index) === sample) continue;
      this.latestExtremeSamples.set(index, sample);
      const current = this.slots[value.value];
      const updated = extreme > 0 ? g.max(current, sample) : g.min(current, sample);
      this.slots[value.value] = g.select(g.finite(sample), updated, current);
      this.staleVariables.add(functional(index));
    }
  }

  /** Returns, for each threshold of an event, whether the event fired there and the path is still on it at `point`. */
  private staysOnThresholds(e: number, point: PointEvaluator): Node[] {
    return this.firedAtThreshold[e].map((firedThere, k) => {
      const { distance } = this.triggers.subscriptions[e][k].threshold;
      const before = this.beforeEvents(distance);
      const after = point(distance);
      return g.and(firedThere, before === after ? 1 : g.or(g.eq(before, after), g.eq(after, 0)));
    });
  }

  /**
   * Arms a repeatable event whose condition is false, and disarms one that has fired and whose condition still holds.
   * A path on the threshold counts as holding here, because the condition cannot tell which side it will move to.
   */
  private updateArmedSlot(e: number, fires: Node): void {
    const { triggers, slots } = this;
    const armed = (triggers.armedSlots[e] as Node).value;
    const after = this.point(triggers.conditions.reads[e]);
    const holds = g.or(after(triggers.events[e].when as Node), ...this.staysOnThresholds(e, after));
    slots[armed] = g.select(holds, g.select(fires, 0, slots[armed]), 1);
  }

  /** After all events have acted, sets the readiness of an event that has left the path on one of its thresholds. */
  private settleOnThreshold(e: number): void {
    const { triggers, slots } = this;
    const { calculus } = triggers.layout.system;
    const armed = (triggers.armedSlots[e] as Node).value;
    if (triggers.causes[e].length) this.updateArmedSlot(e, g.ZERO);
    const after = this.point();
    this.staysOnThresholds(e, after).forEach((stays, k) => {
      const subscription = triggers.subscriptions[e][k];
      const { threshold, listener } = subscription;
      slots[armed] = g.select(stays, triggers.readinessOnThreshold(after, subscription), slots[armed]);
      // Noise takes a path across the threshold again at once, and infinitely often.
      const isNoisy = g.lt(0, after(calculus.covariance(threshold.noise, threshold.noise)));
      const sidesDiffer = g.apply('ne', after(listener.sides[0]), after(listener.sides[2]));
      const isEndless = g.and(stays, isNoisy, sidesDiffer, this.firingAgainHasEffect(e, threshold, after));
      const fails = g.and(this.isReal, isEndless, g.not(triggers.isStopped(slots)));
      this.faults.add(fails, endlessFiringReason(triggers.events[e]));
    });
  }

  /**
   * Firing again has no effect if the event only sets a switch, as a thermostat does, and nothing counts its firings.
   */
  private firingAgainHasEffect(e: number, { distance }: WatchedThreshold, after: PointEvaluator): Node {
    const { layout, events, conditions } = this.triggers;
    const { system } = layout;
    const isCounted = system.instance.definition.functionals.some(({ kind, event }) => kind === 'count' && event === e);
    if (isCounted || intersects(variablesIn(system, [distance]), conditions.changes[e])) return g.ONE;
    return g.or(...[...events[e].set].map(([i, value]) => g.apply('ne', after(value), after(state(i)))));
  }
}
