/**
 * Events within a step. One at a level is drawn from the bridge of the step, with its time, so a step that holds one
 * is as cheap as any other. A step is halved only where that would not do: for a level without noise, whose time is
 * then found like a jump's, and where two things may happen in it.
 */
import { NEAR_DEVIATIONS } from '../../methods/boundary-steps.js';
import { FUNCTIONAL, isWatched, time } from '../../model/definition.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import { Bridge } from '../crossings/step-bridge.js';
import type { Faults } from '../faults.js';
import { Instant, repeats, Triggers, withoutEnd } from '../events/firing.js';
import type { Course } from './functionals.js';
import { LOCATING_HALVINGS, type MayFire } from './jumps.js';
import { isTimeSwitch, type Layout } from '../layout.js';
import { noisyStates } from '../crossings/thresholds.js';
import { Moment } from '../interior-point.js';
import { passageOf, UNLIKELY, type Passage } from '../events/event-crossing.js';
import type { Transition } from '../program.js';
import type { Frame } from '../step.js';
import { closesRoot, drawNormal, drawUniform, halvings, refinement, stepLength } from '../variables.js';
import { overlap, variablesIn, type Waiter } from '../events/conditions.js';

/** An event that may fire twice in a 16-millionth of a step fires without end. This leaves six levels for finer runs. */
const PARTING_HALVINGS = 24;
/** So do events that are still setting each other off after this many steps, which is within one root interval. */
const LONGEST_CASCADE = 100;

const LOCATES = g.lt(halvings, LOCATING_HALVINGS);
const PARTS = g.lt(halvings, PARTING_HALVINGS);

const timingVariates = (position: Node, needed: Node): Node[] => [
  drawNormal(stream(Purpose.passage, 0), position, needed),
  drawUniform(stream(Purpose.passage, 1), position, needed),
];

/** How far from a level a path may be, and still get to it within a step of depth 0. */
const reachOf = ({ variance, drift }: Passage): Node =>
  g.add(g.mul(NEAR_DEVIATIONS, g.sqrt(g.mul(refinement, variance))), g.mul(refinement, g.abs(drift)));

/** What events did between the ends of a step. */
export interface Interlude extends Course {
  /** The slots of a path that stopped there. */
  readonly frozen?: readonly Node[];
  readonly mayFire?: MayFire;
}

export class Events {
  private readonly triggers: Triggers;
  /** By event with times: 1 in a root interval that ends at one. */
  private readonly dates: readonly (Node | undefined)[];
  /** The slots of the variates that time the next passage. They are drawn ahead, as most paths need only the first. */
  private readonly variates: readonly Node[];
  /** The slot that counts the steps which have ended with an event still to fire. */
  private readonly backlog?: Node;
  private knots?: Node;

  constructor(private readonly layout: Layout) {
    this.triggers = new Triggers(layout);
    const { events, watch, looksBack } = this.triggers;
    const flags = new Map<readonly number[], Node>();
    this.dates = layout.system.instance.eventTimes.map((fixings, e) => {
      if (isWatched(events[e])) return undefined;
      return flags.set(fixings, flags.get(fixings) ?? layout.addSignal({ fixings })).get(fixings);
    });
    const isNoisy = watch.thresholds.some(({ noise }) => noise.size);
    this.variates = isNoisy ? timingVariates(g.ZERO, g.ONE).map((first) => layout.addSlot(first)) : [];
    this.backlog = looksBack ? layout.addSlot(g.ZERO) : undefined;
  }

  /** Of a lane's slots. */
  get stopped(): Node {
    return this.triggers.isStopped(this.layout.slots());
  }

  /** Whether one fires as a step begins. */
  isPending(): Node {
    const { layout } = this;
    return g.or(...this.atStart(layout.during(layout.confined(layout.slots()), time)).waiting);
  }

  /** Fires those whose time is the start, or whose condition holds there. */
  start(faults: Faults): void {
    const { layout, triggers } = this;
    const { times, eventTimes } = layout.system.instance;
    if (!triggers.events.length) return;
    const instant = new Instant(triggers, layout.initial, (slots) => layout.at(slots, g.constant(times[0])), faults);
    instant.fireAll(eventTimes.map(([first]) => ({ now: g.constant(Number(first === times[0])) })));
    instant.slots.forEach((value, s) => (layout.initial[s] = value));
  }

  /**
   * Changes `next`, the slots after a step without events, by those that fire within it. `free` are its components
   * had no bound turned them back.
   */
  watch(frame: Frame, next: Node[], free: readonly Node[]): Interlude {
    const { layout, triggers } = this;
    const { events, levels } = triggers;
    const plain: Interlude = { diffused: [...next], free };
    if (!events.some(isWatched)) return plain;
    const bridge = new Bridge(layout, next, { free });
    const timing = this.variates.length ? this.variates : [g.ZERO, g.ZERO];
    const passages = triggers.watch.thresholds.map((level) => passageOf(bridge, level, timing));
    const { from, waiting } = this.atStart(bridge.start);
    this.locate(frame, bridge, passages, from, waiting);
    const mayFire = (after: PointEvaluator): Node =>
      g.or(
        ...waiting,
        ...events.map((event, e) => (isWatched(event) ? triggers.isReady(e, from, after) : 0)),
        ...passages.map((own) => {
          const ahead = g.mul(g.apply('sign', own.before), after(own.level.distance));
          const isNear = g.or(g.lt(UNLIKELY, own.chance), g.le(ahead, reachOf(own)));
          return g.and(isNear, g.or(...own.level.waiters.map(({ event }) => this.isAble(event, from))));
        }),
      );
    if (!passages.length && waiting.every((test) => test === g.ZERO)) return { ...plain, mayFire };

    const isDue = new Map<Waiter, Node>();
    for (const passage of passages)
      for (const waiter of passage.level.waiters) isDue.set(waiter, this.firesAt(passage, waiter, from));
    const wanted = (passage: Passage, only: (waiter: Waiter) => boolean = () => true): Node =>
      g.or(...passage.level.waiters.filter(only).map((waiter) => isDue.get(waiter) as Node));
    const stops = passages.map((own) =>
      g.and(
        own.meets,
        wanted(own, ({ event }) => events[event].stop),
      ),
    );
    const limit = g.min(1, ...passages.map(({ share }, l) => g.select(stops[l], share, 1)));
    const isWaiting = g.or(...waiting);
    const met = passages.map((own) => g.and(own.meets, wanted(own), passages.length > 1 ? g.le(own.share, limit) : 1));
    const isReal = g.or(isWaiting, ...met);
    // Where nothing fires, the step is worked out as if the levels nearby were met, to see what else might then happen.
    const supposes = events.some((event) => isWatched(event) && !event.stop && event.set.size);
    const taken = passages.map((own, l) =>
      supposes ? g.select(isReal, met[l], g.and(wanted(own), g.lt(UNLIKELY, own.chance))) : met[l],
    );
    const share = g.select(isWaiting, 0, g.min(1, ...passages.map((own, l) => g.select(taken[l], own.share, 1))));

    const moment = new Moment(layout, this.endsOf(next, free), share);
    moment.moveOnto(passages.map(({ level }, l) => [level, taken[l]]));
    const there = moment.point();
    const slots = moment.slots.map((value, s) => (s < free.length ? value : from[s]));
    passages.forEach(({ level: { component, value: threshold } }, l) => {
      if (component >= 0) layout.assign(slots, component, there(threshold), taken[l]);
    });
    const instant = new Instant(triggers, layout.confined(slots), (at) => moment.point(at), frame.faults, isReal);
    const takenAt = new Map(passages.map(({ level }, l) => [level, taken[l]]));
    instant.fireAll(
      levels.map((own, e) => {
        const each = own.map(([level, waiter]) => g.and(takenAt.get(level) as Node, isDue.get(waiter) as Node));
        return { now: g.or(waiting[e], ...each), met: each };
      }),
    );
    const fired = instant.fired.map((test) => g.and(isReal, test));
    const acts = g.or(...fired.filter((_, e) => events[e].stop || events[e].set.size));
    frame.faults.excuse(acts);
    this.goOn(moment, instant, fired, next);
    const moving = new Set(free.flatMap((_, i) => [i, ...layout.companions(i)]));
    instant.slots.forEach((value, s) => moving.has(s) || (next[s] = g.select(isReal, value, from[s])));
    if (supposes) this.part(frame, passages, instant, fired, next);
    const position = g.add(...layout.firings.map(({ value }) => next[value]));
    const again = g.or(...fired.filter((_, e) => repeats(events[e])));
    timingVariates(position, again).forEach((drawn, i) => {
      if (this.variates[i]) next[this.variates[i].value] = g.select(again, drawn, this.variates[i]);
    });

    const stopped = g.or(...fired.filter((_, e) => events[e].stop));
    const decisive = variablesIn(
      layout.system,
      passages.map(({ level }) => level.distance),
    );
    return {
      diffused: plain.diffused.map((value, s) => g.select(acts, moment.slots[s], value)),
      free: free.map((value, i) => g.select(acts, moment.slots[i], value)),
      share: g.select(acts, share, 1),
      stopped,
      mayFire,
      frozen: instant.slots,
      // Up to its first passage, the path of a level's own quantity is no bridge.
      isBlind: (argument) => (noisyStates(layout.system, argument).every((node) => decisive.has(node)) ? acts : g.ZERO),
    };
  }

  /** Fires, at the end of a step, the events whose time it is and those whose condition a jump has made true. */
  settle(frame: Frame, next: Node[], { stopped = g.ZERO, frozen }: Interlude): void {
    const { layout, triggers, backlog } = this;
    const { events, causes } = triggers;
    if (!events.length) return;
    const switches = topologicalOrder(
      events.flatMap(({ when, set }) => [when ?? g.ONE, ...set.values()]),
      isTimeSwitch,
    ).filter(isTimeSwitch);
    const isKnot = switches.length ? g.mul((this.knots ??= layout.addSignal({ everyKnot: true })), closesRoot) : g.ZERO;
    const [atKnot, before] = [layout.atKnot(next), layout.during(next, time)];
    const given = switches.map((test) => [test, g.select(isKnot, atKnot(test), before(test))] as const);
    const pointOf = (slots: readonly Node[]): PointEvaluator => layout.during(slots, g.add(time, stepLength), given);
    const instant = new Instant(triggers, next, pointOf, frame.faults, g.not(stopped));
    instant.fireAll(this.dates.map((flag) => ({ now: flag ? g.and(flag, closesRoot) : g.ZERO })));
    if (backlog) {
      const isLive = g.not(triggers.isStopped(instant.slots));
      const left = causes.map((own, e) => (own.length ? triggers.isReady(e, instant.slots, instant.point()) : g.ZERO));
      instant.slots[backlog.value] = g.select(g.or(...left), g.add(backlog, 1), 0);
      left.forEach((test, e) =>
        frame.faults.add(g.and(test, isLive, g.not(stopped), g.lt(LONGEST_CASCADE, backlog)), withoutEnd(events[e])),
      );
    }
    instant.slots.forEach((value, s) => (next[s] = frozen ? g.select(stopped, frozen[s], value) : value));
  }

  /** The same step, but one that does nothing to a path that has stopped. */
  freeze({ next, error, halve, faults }: Transition): Transition {
    const [slots, { stopped }] = [this.layout.slots(), this];
    return {
      next: next.map((value, s) => g.select(stopped, slots[s], value)),
      error: g.select(stopped, 0, error),
      halve: g.and(g.not(stopped), halve),
      faults: faults.map(({ when, reason }) => ({ when: g.and(g.not(stopped), when), reason })),
    };
  }

  /** The slots with the events armed whose conditions do not hold; and which events fire as the step begins. */
  private atStart(start: PointEvaluator): { from: Node[]; waiting: Node[] } {
    const { events, armed, causes, looksBack } = this.triggers;
    const from = this.layout.slots();
    const waiting = events.map((event, e) => {
      const [when = g.ONE, own] = [event.when, armed[e]];
      // The end of the last step has seen all else.
      const canChange =
        topologicalOrder([when]).some(isTimeSwitch) ||
        when.families & FUNCTIONAL ||
        (looksBack && causes[e].length > 0);
      if (!isWatched(event) || !(canChange || causes[e].length)) return g.ZERO;
      if (own) from[own.value] = g.select(start(when), own, 1);
      return canChange ? this.triggers.isReady(e, from, start) : g.ZERO;
    });
    return { from, waiting };
  }

  /** Whether an event fires if the level is met. A noisy path visits both of its sides there. */
  private firesAt(
    { before, after, variance, there, isPassable }: Passage,
    { event, sides }: Waiter,
    from: Node[],
  ): Node {
    const readiness = this.triggers.readiness(event, from);
    const [below, on, above] = sides.map(there);
    const isNoisy = g.lt(0, variance);
    const beyond = g.or(g.and(g.or(isNoisy, g.lt(after, 0)), below), g.and(g.or(isNoisy, g.lt(0, after)), above));
    const onto = g.and(on, g.apply('ne', before, 0), g.eq(readiness, 1));
    const anew = this.triggers.armed[event] ? g.and(isNoisy, isPassable, g.apply('ne', below, above)) : g.ZERO;
    return g.select(readiness, g.or(g.and(isPassable, beyond), onto), anew);
  }

  /** Whether a watched event has any firing left. */
  private isAble(e: number, from: readonly Node[]): Node {
    return this.triggers.armed[e] ? g.ONE : this.triggers.readiness(e, from);
  }

  /** Halves a step in which the bridge cannot time an event, or in which two levels may be met. */
  private locate(frame: Frame, bridge: Bridge, passages: readonly Passage[], from: Node[], waiting: Node[]): void {
    const { triggers, layout } = this;
    const { events, watch } = triggers;
    const { jumps } = layout.system.instance.definition;
    const able = passages.map(({ level }) => g.or(...level.waiters.map(({ event }) => this.isAble(event, from))));
    const chances = passages.map(({ chance }, l) => g.select(able[l], chance, 0));
    const sum = g.add(...chances);
    const pairs = chances.length > 1 ? g.sub(g.mul(sum, sum), g.add(...chances.map((p) => g.mul(p, p)))) : g.ZERO;
    // The clocks of jumps run at the old rates to the end of the step.
    const rates = variablesIn(
      layout.system,
      jumps.map(({ rate }) => rate),
    );
    const movesRates = ({ event }: Waiter): boolean => !events[event].stop && overlap(watch.changes[event], rates);
    const reasons = [
      g.lt(2 * UNLIKELY, pairs),
      ...waiting,
      ...passages.map(({ isBlurred }, l) => g.and(able[l], isBlurred)),
      ...passages.map(({ level }, l) => (level.waiters.some(movesRates) ? g.lt(UNLIKELY, chances[l]) : g.ZERO)),
      ...watch.unwatched.map((tests, e) =>
        g.and(g.or(...tests.map((test) => g.apply('ne', bridge.start(test), bridge.end(test)))), this.isAble(e, from)),
      ),
    ];
    frame.halve.push(g.and(g.or(...reasons), LOCATES));
  }

  /** The components at the end of the chord that a moment lies on. */
  private endsOf(next: readonly Node[], free: readonly Node[]): Node[] {
    const { components } = this.layout.system;
    const watched = new Set(this.triggers.watch.thresholds.map(({ component }) => component));
    return components.map(({ bounds }, i) =>
      watched.has(i) && bounds.some(({ noiseVanishes: quiet }) => !quiet) ? free[i] : next[i],
    );
  }

  /** Takes the components that an event has changed, or whose equations it has, to the end of the step. */
  private goOn(moment: Moment, instant: Instant, fired: readonly Node[], next: Node[]): void {
    const { layout, triggers } = this;
    const { system } = layout;
    const changed = system.components.map(({ variable, itoDrift, diffusion }) => {
      const felt = variablesIn(system, [itoDrift, ...diffusion.values()]).add(variable);
      return g.or(...fired.filter((_, e) => !triggers.events[e].stop && overlap(triggers.watch.changes[e], felt)));
    });
    const which = changed.flatMap((test, i) => (test === g.ZERO ? [] : i));
    for (const [i, value] of moment.resume(instant.slots, which)) {
      next[i] = g.select(changed[i], value, next[i]);
      for (const s of layout.companions(i)) next[s] = g.select(changed[i], instant.slots[s], next[s]);
    }
  }

  /** Halves a step in which an event puts the path where one may fire before the end. */
  private part(
    frame: Frame,
    passages: readonly Passage[],
    instant: Instant,
    fired: readonly Node[],
    next: readonly Node[],
  ): void {
    const { triggers, layout } = this;
    const { events, armed } = triggers;
    const [after, end] = [instant.point(), frame.at(layout.confined(next), 1)];
    const isLive = g.not(triggers.isStopped(instant.slots));
    const again = events.map((_, e): Node[] => {
      const own = armed[e];
      if (!own) return [];
      const hasJustFired = g.or(fired[e], g.and(g.lt(0, own), g.lt(own, 1)));
      return [
        g.and(hasJustFired, triggers.isReady(e, next, layout.during(layout.confined(next), g.add(time, stepLength)))),
      ];
    });
    for (const passage of passages) {
      const { level, turns } = passage;
      // The whole flight of a ball lies within the step, so the chord knows nothing of where it lands.
      for (const { event } of level.waiters) if (armed[event]) again[event].push(g.and(turns, fired[event]));
      const [was, is] = [instant.arrived(level.distance), after(level.distance)];
      const crosses = g.lt(g.mul(g.apply('sign', is), end(level.distance)), 0);
      if (was === is) {
        frame.halve.push(g.and(LOCATES, level.speed ? g.and(g.or(...fired), crosses) : 0));
        continue;
      }
      const isNear = g.and(isLive, g.apply('ne', was, is), g.apply('ne', is, 0), g.lt(g.abs(is), reachOf(passage)));
      frame.halve.push(g.and(LOCATES, g.or(isNear, g.and(isLive, g.apply('ne', was, is), g.eq(is, 0)))));
      for (const { event } of level.waiters) if (armed[event]) again[event].push(g.and(isNear, instant.fired[event]));
    }
    again.forEach((tests, e) => {
      const test = g.and(isLive, g.or(...tests));
      frame.halve.push(g.and(test, PARTS));
      frame.faults.add(g.and(test, g.not(PARTS), g.or(fired[e], tests[0] ?? 0)), withoutEnd(events[e]));
    });
  }
}
