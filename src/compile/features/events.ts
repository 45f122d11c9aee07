/**
 * The step feature for events: assignments and stops that happen when a condition holds or a date comes. Events can
 * fire at the start of a path, between the ends of a step (see `events/within-step.ts`), and at the end of a step. This
 * file ties those three together, and freezes a path that an event has stopped.
 *
 * An event is watched if its condition is tested continuously, and not only at dates. A slot is a number that a path
 * carries between steps, and is represented by a graph node whose `value` is the slot's index. A signal is a number
 * that depends only on the position in the time grid, and is supplied to each step. A root interval is one step of the
 * coarsest time grid. `closesRoot` is 1 in the step that ends one. A knot is a time that the grid must contain, such as
 * an output.
 */
import { isWatched, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import { EventInstant } from '../events/firing.js';
import { endlessFiringReason, Triggers } from '../events/triggers.js';
import { drawTimingVariates, eventsAtStepStart, EventsWithinStep } from '../events/within-step.js';
import type { Faults } from '../faults.js';
import { isTimeSwitch, type KnownValues, type Layout } from '../layout.js';
import type { Program, Transition } from '../program.js';
import { closesRoot, stepLength } from '../variables.js';
import type { FeatureSetup, StepDraft, StepFeature, StepHooks } from './feature.js';

/**
 * Events that are still triggering each other after this many steps in a row are taken to fire infinitely often. Each
 * such step is halved seven times, so these fit within one root interval.
 */
const MAX_CASCADE_STEPS = 100;

class Events implements StepHooks {
  private readonly layout: Layout;
  private readonly triggers: Triggers;
  /** Whether each step ends at the next jump. The reactions feature then freezes a stopped path itself. */
  private readonly stepsEndAtJumps: boolean;
  /** For each event with dates, the signal that is 1 in a root interval that ends at one of them. */
  private readonly dateSignals: readonly (Node | undefined)[];
  /** The slots of the variates that time the next crossing. They are drawn ahead, as most paths need only the first. */
  private readonly timingSlots: readonly Node[];
  /** The slot that counts the consecutive steps which have ended with an event still to fire. */
  private readonly cascadeSteps?: Node;
  /** The signal that is 1 in a root interval that ends at a knot. It is added when it is first needed. */
  private knotSignal?: Node;

  constructor({ layout, method }: FeatureSetup) {
    this.layout = layout;
    this.stepsEndAtJumps = method.endsAtJumps !== undefined;
    this.triggers = new Triggers(layout);
    const { events, conditions, needsSecondPass } = this.triggers;
    // Events with equal dates share one array of times, and therefore one signal.
    const signals = new Map<readonly number[], Node>();
    this.dateSignals = layout.system.instance.eventTimes.map((fixings, e) => {
      if (isWatched(events[e])) return undefined;
      if (!signals.has(fixings)) signals.set(fixings, layout.addSignal({ fixings }));
      return signals.get(fixings);
    });
    const hasNoisyThreshold = conditions.thresholds.some(({ noise }) => noise.size);
    const firstVariates = hasNoisyThreshold ? drawTimingVariates(g.ZERO, g.ONE) : [];
    this.timingSlots = firstVariates.map((variate) => layout.addSlot(variate));
    this.cascadeSteps = needsSecondPass ? layout.addSlot(g.ZERO) : undefined;
  }

  /** Returns whether an event has stopped the path before this step. */
  isStopped(): Node {
    return this.triggers.isStopped(this.layout.slots());
  }

  /** Returns whether an event fires as this step begins. */
  isPending(): Node {
    const { layout } = this;
    const start = layout.during(layout.clamped(layout.slots()), time);
    return g.or(...eventsAtStepStart(this.triggers, start).pending);
  }

  /** Fires the events whose first date is the start, or whose condition holds there. */
  changeStart(faults: Faults): void {
    const { layout, triggers } = this;
    const { times, eventTimes } = layout.system.instance;
    if (!triggers.events.length) return;
    const pointOf = (slots: readonly Node[]): PointEvaluator => layout.at(slots, g.constant(times[0]));
    const instant = new EventInstant(triggers, layout.initial, pointOf, faults);
    instant.fireAll(eventTimes.map(([firstDate]) => ({ isDue: firstDate === times[0] ? g.ONE : g.ZERO })));
    for (const [s, value] of instant.slots.entries()) layout.initial[s] = value;
  }

  withinStep(draft: StepDraft): void {
    const { triggers } = this;
    const watched = [...triggers.events.keys()].filter((e) => isWatched(triggers.events[e]));
    if (!watched.length) return;
    draft.continuous = {
      ...new EventsWithinStep(triggers, this.timingSlots, draft).apply(),
      triggeredEvents: (point) => watched.map((e) => triggers.firesAtPoint(e, draft.next, point)),
    };
  }

  /** Fires the events whose date has come, and those whose condition holds at the end, for example after a jump. */
  endOfStep({ next, faults, continuous }: StepDraft): void {
    const { layout, triggers } = this;
    if (!triggers.events.length) return;
    const { stopped = g.ZERO, stoppedSlots } = continuous;
    const timeSwitches = this.timeSwitchesAtEnd(next);
    const pointOf = (slots: readonly Node[]): PointEvaluator =>
      layout.during(slots, g.add(time, stepLength), timeSwitches);
    const instant = new EventInstant(triggers, next, pointOf, faults, g.not(stopped));
    instant.fireAll(this.dateSignals.map((signal) => ({ isDue: signal ? g.and(signal, closesRoot) : g.ZERO })));
    this.countCascade(instant, stopped, faults);
    for (const [s, value] of instant.slots.entries()) {
      next[s] = stoppedSlots ? g.select(stopped, stoppedSlots[s], value) : value;
    }
  }

  /** Makes the step do nothing to a path that has already stopped. */
  finishTransition(transition: Transition): Transition {
    if (this.stepsEndAtJumps) return transition;
    const { next, error, halve, faults } = transition;
    const slots = this.layout.slots();
    const stopped = this.isStopped();
    return {
      next: next.map((value, s) => g.select(stopped, slots[s], value)),
      error: g.select(stopped, 0, error),
      halve: g.and(g.not(stopped), halve),
      faults: faults.map(({ when, reason }) => ({ when: g.and(g.not(stopped), when), reason })),
    };
  }

  finishProgram(program: Program): Program {
    const stopped = this.isStopped();
    if (stopped === g.ZERO) return program;
    // A stopped path has no need of the slower fallback step.
    const { nearBound } = program;
    return {
      ...program,
      stopped,
      nearBound: nearBound && { ...nearBound, when: g.and(g.not(stopped), nearBound.when) },
    };
  }

  /**
   * Returns the values of the events' time switches (tests such as `t > 1`) at the end of a step. At a knot they are
   * those of the knot itself.
   */
  private timeSwitchesAtEnd(next: readonly Node[]): KnownValues {
    const { layout } = this;
    const expressions = this.triggers.events.flatMap(({ when, set }) => [when ?? g.ONE, ...set.values()]);
    const tests = topologicalOrder(expressions, isTimeSwitch).filter(isTimeSwitch);
    if (!tests.length) return [];
    this.knotSignal ??= layout.addSignal({ everyKnot: true });
    const endsAtKnot = g.mul(this.knotSignal, closesRoot);
    const atKnot = layout.atKnot(next);
    const betweenKnots = layout.during(next, time);
    return tests.map((test) => [test, g.select(endsAtKnot, atKnot(test), betweenKnots(test))]);
  }

  /** Counts a step that leaves an event pending because others have triggered it, and fails a path after too many. */
  private countCascade(instant: EventInstant, stoppedWithinStep: Node, faults: Faults): void {
    const { triggers, cascadeSteps } = this;
    if (!cascadeSteps) return;
    const isRunning = g.not(triggers.isStopped(instant.slots));
    const pending = triggers.causes.map((causes, e) =>
      causes.length ? triggers.firesAtPoint(e, instant.slots, instant.point()) : g.ZERO,
    );
    instant.slots[cascadeSteps.value] = g.select(g.or(...pending), g.add(cascadeSteps, 1), 0);
    pending.forEach((isPending, e) => {
      const isEndless = g.and(isPending, isRunning, g.not(stoppedWithinStep), g.lt(MAX_CASCADE_STEPS, cascadeSteps));
      faults.add(isEndless, endlessFiringReason(triggers.events[e]));
    });
  }
}

export const events: StepFeature<Events> = (setup) => new Events(setup);
