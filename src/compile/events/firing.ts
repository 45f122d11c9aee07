/** What events do to a lane's slots at one instant. */
import { FUNCTIONAL, functional, isWatched, state, type Event } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { clampToBounds, clampToReflectingBounds, type PointEvaluator } from '../../system/system.js';
import { domainFaults, type Faults } from '../faults.js';
import type { Layout } from '../layout.js';
import {
  overlap,
  variablesIn,
  eventConditionsOf,
  type EventConditions,
  type WatchedThreshold,
  type Waiter,
} from './conditions.js';

/**
 * An event that can fire again has a slot that is 0 while its condition has held since it fired, and 1 once it has not.
 * This value stands between them: the path is still on the level, as a ball is at its bounce, but moves off it.
 */
const LEAVING = 0.5;

export const repeats = (event: Event): boolean => isWatched(event) && !event.stop && event.set.size > 0;

export const withoutEnd = ({ name }: Event): string => `the event ${name} fires without end`;

/** What all instants of one program share. */
export class Triggers {
  readonly events: readonly Event[];
  readonly watch: EventConditions;
  /** By event that repeats. */
  readonly armed: readonly (Node | undefined)[];
  /** By event: the levels that it waits at. */
  readonly levels: readonly (readonly (readonly [WatchedThreshold, Waiter])[])[];
  /** By event: the others that can change its condition. */
  readonly causes: readonly (readonly number[])[];
  /** Whether an event can set off one before it in the file. */
  readonly looksBack: boolean;

  constructor(readonly layout: Layout) {
    const { system } = layout;
    this.events = system.instance.definition.events;
    this.watch = eventConditionsOf(system);
    this.armed = this.events.map((event) => (repeats(event) ? layout.addSlot(g.ONE) : undefined));
    const levels = this.events.map((): [WatchedThreshold, Waiter][] => []);
    for (const level of this.watch.thresholds) for (const own of level.waiters) levels[own.event].push([level, own]);
    this.levels = levels;
    this.causes = this.events.map((event, e) => {
      const tested = variablesIn(system, isWatched(event) ? [event.when as Node] : []);
      return this.watch.changes.flatMap((changes, cause) => (cause !== e && overlap(tested, changes) ? cause : []));
    });
    this.looksBack = this.causes.some((causes, e) => causes.some((cause) => cause > e && !this.events[cause].stop));
  }

  isStopped(slots: readonly Node[]): Node {
    return g.or(...this.events.map(({ stop }, e) => (stop ? g.lt(0, slots[this.layout.firings[e].value]) : 0)));
  }

  /** For a watched event: 0 if it cannot fire as things are, 1 if it can, or `LEAVING`. */
  readiness(e: number, slots: readonly Node[]): Node {
    const armed = this.armed[e];
    return armed ? slots[armed.value] : g.eq(slots[this.layout.firings[e].value], 0);
  }

  /** The condition of a watched event just after `point`, were that on `level`. */
  private soon(point: PointEvaluator, { speed }: WatchedThreshold, { sides }: Waiter): Node {
    const [below, on, above] = sides.map(point);
    if (!speed) return g.or(below, above);
    return g.select(g.lt(0, point(speed)), above, g.select(g.lt(point(speed), 0), below, on));
  }

  /** Whether a watched event fires at a point, unless it has met a level on the way there. */
  isReady(e: number, slots: readonly Node[], point: PointEvaluator): Node {
    const readiness = this.readiness(e, slots);
    const smooth = this.armed[e] ? this.levels[e].filter(([{ speed }]) => speed) : [];
    const leaves = g.or(...smooth.map(([level, waiter]) => g.not(this.soon(point, level, waiter))));
    return g.and(point(this.events[e].when as Node), readiness, g.not(g.and(leaves, g.lt(readiness, 1))));
  }

  /** Its readiness just after it fired at `level` and left the path there. */
  onLevel(point: PointEvaluator, level: WatchedThreshold, waiter: Waiter): Node {
    return g.select(this.soon(point, level, waiter), 0, g.select(g.or(...waiter.sides.map(point)), LEAVING, 1));
  }
}

/** Why an event fires at an instant, apart from its condition holding there. */
export interface Due {
  /** That one of its times has come, or that it has met any level. */
  readonly now: Node;
  /** In the order of its levels, whether it has met each. */
  readonly met?: readonly Node[];
}

export class Instant {
  readonly slots: Node[];
  /** By event. */
  readonly fired: Node[];
  /** By event, in the order of its levels: whether it has fired at each. */
  private readonly met: (readonly Node[])[];
  /** The path as it came to the events. */
  readonly arrived: PointEvaluator;
  private latest: PointEvaluator;
  /** What has changed since `latest` was made. In a network, making it anew for each event would take long. */
  private stale = new Set<Node>();
  private readonly touched = new Map<number, Node>();

  /** Faults count only where `isReal` holds. */
  constructor(
    private readonly triggers: Triggers,
    slots: readonly Node[],
    private readonly pointOf: (slots: readonly Node[]) => PointEvaluator,
    private readonly faults: Faults,
    private readonly isReal: Node = g.ONE,
  ) {
    this.slots = [...slots];
    this.fired = triggers.events.map(() => g.ZERO);
    this.met = triggers.events.map(() => []);
    this.latest = this.arrived = pointOf(triggers.layout.confined(slots));
  }

  /** For expressions of `variables`; without them, for any. */
  point(variables?: ReadonlySet<Node>): PointEvaluator {
    if (variables ? overlap(variables, this.stale) : this.stale.size) {
      this.latest = this.pointOf(this.triggers.layout.confined(this.slots));
      this.stale = new Set();
    }
    return this.latest;
  }

  /** Fires all events in the file's order; then once more those that a later one may have set off. */
  fireAll(due: readonly Due[]): void {
    const { events, causes, looksBack } = this.triggers;
    let isLive = g.ONE;
    const turn = (e: number, own: Due): void => {
      const fires = this.fire(e, own, isLive);
      if (events[e].stop) isLive = g.and(isLive, g.not(fires));
    };
    this.touchExtremes();
    due.forEach((own, e) => turn(e, own));
    if (looksBack) causes.forEach((own, e) => own.length && turn(e, { now: g.ZERO }));
    this.met.forEach((met, e) => met.length && this.leave(e));
  }

  private fire(e: number, { now, met = [] }: Due, isLive: Node): Node {
    const { triggers, slots, faults } = this;
    const { layout, watch } = triggers;
    const { definition } = layout.system.instance;
    const event = triggers.events[e];
    const { when = g.ONE, set } = event;
    const before = this.point(watch.reads[e]);
    const fires = g.and(
      isLive,
      isWatched(event) ? g.or(now, triggers.isReady(e, slots, before)) : g.and(now, before(when)),
    );
    if (fires === g.ZERO) return fires;
    faults.addAt(
      before,
      domainFaults(definition, [when]),
      g.and(this.isReal, isLive, isWatched(event) ? g.not(now) : now),
    );
    faults.addAt(before, domainFaults(definition, [...set.values()]), g.and(this.isReal, fires));
    const count = layout.firings[e].value;
    const isFirst = g.and(fires, g.eq(slots[count], 0));
    for (const [i, value] of set) this.assign(i, before(value), fires, event);
    slots[count] = g.add(slots[count], fires);
    this.fired[e] = g.or(this.fired[e], fires);
    watch.changes[e].forEach((variable) => this.stale.add(variable));
    if (set.size) this.touchExtremes();
    this.keepFirst(e, isFirst);
    if (triggers.armed[e] && met.length) this.met[e] = met.map((isMet) => g.and(fires, isMet));
    if (triggers.armed[e]) this.rearm(e, fires);
    return fires;
  }

  /** A wall stops a value that would pass it. */
  private assign(i: number, value: Node, fires: Node, { name }: Event): void {
    const { layout } = this.triggers;
    const component = layout.system.components[i];
    const kept = clampToReflectingBounds(component, value);
    const isOutside = g.apply('ne', clampToBounds(component, kept), kept);
    const reason = `the event ${name} took ${component.name} past its bound`;
    if (component.bounds.some(({ reflects }) => !reflects))
      this.faults.add(g.and(this.isReal, fires, isOutside), reason);
    if (layout.bases.has(component))
      this.faults.add(
        g.and(this.isReal, fires, g.not(g.finite(kept))),
        `the event ${name} made ${component.name} overflow`,
      );
    layout.assign(this.slots, i, kept, fires);
  }

  /** Fills the records of `first` and `at`, inner ones first. */
  private keepFirst(e: number, isFirst: Node): void {
    const { layout } = this.triggers;
    const { definition } = layout.system.instance;
    for (const [index, { value }] of layout.records) {
      const { kind, argument, event } = definition.functionals[index];
      if (kind !== 'atEvent' || event !== e) continue;
      const after = this.point(variablesIn(layout.system, [argument]));
      this.faults.addAt(after, domainFaults(definition, [argument]), g.and(this.isReal, isFirst));
      this.slots[value.value] = g.select(isFirst, after(argument), this.slots[value.value]);
      this.triggers.watch.changes[e].forEach((variable) => variable.family === FUNCTIONAL && this.stale.add(variable));
    }
  }

  /** `highest` and `lowest` see the path before, between and after the events. */
  private touchExtremes(): void {
    const { layout } = this.triggers;
    const { functionals } = layout.system.instance.definition;
    for (const [index, { value }] of layout.records) {
      const { kind, argument } = functionals[index];
      if (kind !== 'highest' && kind !== 'lowest') continue;
      const seen = this.point(variablesIn(layout.system, [argument]))(argument);
      if (this.touched.get(index) === seen) continue;
      this.touched.set(index, seen);
      const record = this.slots[value.value];
      this.slots[value.value] = g.select(g.finite(seen), (kind === 'highest' ? g.max : g.min)(record, seen), record);
      this.stale.add(functional(index));
    }
  }

  /** For each level of an event: whether it fired there, and the path is still on it. */
  private rests(e: number, point: PointEvaluator): Node[] {
    return this.met[e].map((isMet, k) => {
      const [was, is] = [this.arrived, point].map((at) => at(this.triggers.levels[e][k][0].distance));
      return g.and(isMet, was === is ? 1 : g.or(g.eq(was, is), g.eq(is, 0)));
    });
  }

  /** On a level, its condition does not tell which side the path will be on. */
  private rearm(e: number, fires: Node): void {
    const { triggers, slots } = this;
    const place = (triggers.armed[e] as Node).value;
    const after = this.point(triggers.watch.reads[e]);
    const holds = g.or(after(triggers.events[e].when as Node), ...this.rests(e, after));
    slots[place] = g.select(holds, g.select(fires, 0, slots[place]), 1);
  }

  /** Once all events have had their turn: what becomes of one that has left the path on its level. */
  private leave(e: number): void {
    const { triggers, slots } = this;
    const { calculus } = triggers.layout.system;
    const place = (triggers.armed[e] as Node).value;
    if (triggers.causes[e].length) this.rearm(e, g.ZERO);
    const after = this.point();
    this.rests(e, after).forEach((rests, k) => {
      const [level, waiter] = triggers.levels[e][k];
      slots[place] = g.select(rests, triggers.onLevel(after, level, waiter), slots[place]);
      // Noise takes a path across its level again at once, and infinitely often.
      const isNoisy = g.lt(0, after(calculus.covariance(level.noise, level.noise)));
      const flips = g.apply('ne', after(waiter.sides[0]), after(waiter.sides[2]));
      const isEndless = g.and(rests, isNoisy, flips, this.mattersAgain(e, level, after));
      this.faults.add(g.and(this.isReal, isEndless, g.not(triggers.isStopped(slots))), withoutEnd(triggers.events[e]));
    });
  }

  /** It does not where it only throws a switch, as a thermostat does, and nothing counts it. */
  private mattersAgain(e: number, { distance: gap }: WatchedThreshold, after: PointEvaluator): Node {
    const { system } = this.triggers.layout;
    const { set } = this.triggers.events[e];
    const isCounted = system.instance.definition.functionals.some(({ kind, event }) => kind === 'count' && event === e);
    if (isCounted || overlap(variablesIn(system, [gap]), this.triggers.watch.changes[e])) return g.ONE;
    return g.or(...[...set].map(([i, value]) => g.apply('ne', after(value), after(state(i)))));
  }
}
