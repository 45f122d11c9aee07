/**
 * Decides whether each watched event is ready to fire. An event that assigns to states can fire repeatedly, but only
 * after its condition has been false in between, so it has a slot that says whether it is armed. Any other watched
 * event fires once.
 *
 * An event is watched if its condition is tested continuously, and not only at dates. A slot is a number that a path
 * carries between steps, and is represented by a graph node whose `value` is the slot's index. A threshold is a value
 * at which a comparison in an event's condition changes.
 */
import { isWatched, type Event } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import type { Layout } from '../layout.js';
import {
  eventConditionsOf,
  intersects,
  variablesIn,
  type EventConditions,
  type Listener,
  type WatchedThreshold,
} from './conditions.js';
import { planPasses, type Turn } from './passes.js';

/**
 * An armed slot is 0 while the event's condition has held ever since it fired, and 1 once the condition has been false.
 * This value is a third state: the path is still on the threshold, as a ball is at its bounce, but is moving off it.
 */
const LEAVING = 0.5;

/** Returns whether an event is watched continuously and can fire more than once. */
export const isRepeatable = (event: Event): boolean => isWatched(event) && !event.stop && event.set.size > 0;

/** Returns the reason of the fault for an event that fires infinitely often in a finite time. */
export const endlessFiringReason = ({ name }: Event): string => `the event ${name} fires without end`;

/** One event's dependence on one threshold. */
export interface Subscription {
  readonly threshold: WatchedThreshold;
  readonly listener: Listener;
}

/** The facts about a program's events that every part of a step shares. Events are identified by their index `e`. */
export class Triggers {
  readonly events: readonly Event[];
  readonly conditions: EventConditions;
  /** The armed slot of each repeatable event. */
  readonly armedSlots: readonly (Node | undefined)[];
  /** For each event, the thresholds at which its condition can change. */
  readonly subscriptions: readonly (readonly Subscription[])[];
  /** For each event, the other events that can change its condition. */
  readonly causes: readonly (readonly number[])[];
  /** For each event, the other events whose conditions it can change. */
  readonly effects: readonly (readonly number[])[];
  /** The turns that the events get at one instant. */
  readonly passes: readonly (readonly Turn[])[];
  /** Whether an event can trigger one that comes before it in the file, so that one pass in order is not enough. */
  readonly needsSecondPass: boolean;

  constructor(readonly layout: Layout) {
    const { system } = layout;
    const { events } = system.instance.definition;
    this.events = events;
    this.conditions = eventConditionsOf(system);
    this.armedSlots = events.map((event) => (isRepeatable(event) ? layout.addSlot(g.ONE) : undefined));
    const subscriptions = events.map((): Subscription[] => []);
    for (const threshold of this.conditions.thresholds) {
      for (const listener of threshold.listeners) subscriptions[listener.event].push({ threshold, listener });
    }
    this.subscriptions = subscriptions;
    this.causes = events.map((event, e) => {
      const tested = variablesIn(system, isWatched(event) ? [event.when as Node] : []);
      return this.conditions.changes.flatMap((changed, cause) =>
        cause !== e && intersects(tested, changed) ? cause : [],
      );
    });
    const effects = events.map((): number[] => []);
    this.causes.forEach((causes, e) => causes.forEach((cause) => effects[cause].push(e)));
    this.effects = effects;
    this.passes = planPasses(events, this.conditions, this.causes);
    this.needsSecondPass = this.passes.length > 1;
  }

  /** Returns whether an event has stopped a path that has the given slots. */
  isStopped(slots: readonly Node[]): Node {
    return g.or(...this.events.map(({ stop }, e) => (stop ? g.lt(0, slots[this.layout.firingCounts[e].value]) : 0)));
  }

  /** Returns 1 if a watched event is armed, 0 if it cannot fire at present, or `LEAVING`. */
  readiness(e: number, slots: readonly Node[]): Node {
    const armed = this.armedSlots[e];
    return armed ? slots[armed.value] : g.eq(slots[this.layout.firingCounts[e].value], 0);
  }

  /** Returns whether a watched event can fire now or at any later time. */
  canStillFire(e: number, slots: readonly Node[]): Node {
    return this.armedSlots[e] ? g.ONE : this.readiness(e, slots);
  }

  /**
   * Returns whether a watched event fires because its condition holds at a point. This ignores crossings on the way.
   */
  firesAtPoint(e: number, slots: readonly Node[], point: PointEvaluator): Node {
    const readiness = this.readiness(e, slots);
    const noiseless = this.armedSlots[e] ? this.subscriptions[e].filter(({ threshold }) => threshold.speed) : [];
    const isMovingOff = g.or(...noiseless.map((subscription) => g.not(conditionJustAfter(point, subscription))));
    const isStillLeaving = g.and(isMovingOff, g.lt(readiness, 1));
    return g.and(point(this.events[e].when as Node), readiness, g.not(isStillLeaving));
  }

  /** Returns the readiness of an event that has just fired at a threshold and has left the path on that threshold. */
  readinessOnThreshold(point: PointEvaluator, subscription: Subscription): Node {
    const willHold = conditionJustAfter(point, subscription);
    const holdsOnSomeSide = g.or(...subscription.listener.sides.map(point));
    return g.select(willHold, 0, g.select(holdsOnSomeSide, LEAVING, 1));
  }
}

/** Returns the condition of an event an instant after `point`, for a point on the threshold. */
function conditionJustAfter(point: PointEvaluator, { threshold: { speed }, listener }: Subscription): Node {
  const [below, on, above] = listener.sides.map(point);
  // Noise takes a path to both sides at once.
  if (!speed) return g.or(below, above);
  return g.select(g.lt(0, point(speed)), above, g.select(g.lt(point(speed), 0), below, on));
}
