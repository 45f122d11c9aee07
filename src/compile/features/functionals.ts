/**
 * The step feature that updates path functionals such as `highest(x)` and `average(x, dates)`. Each kind in
 * `functionals/` supplies a tracker with its own update rule, and this file gives the trackers their view of the path.
 * Two groups are updated elsewhere: the method integrates `integral(x)`, and events update their own functionals.
 *
 * A slot is a number that a path carries between steps, and is represented by a graph node whose `value` is the slot's
 * index. A functional's record is the slots that hold its running value, and its fixings are the dates on which it
 * samples its argument. A signal is a number that depends only on the position in the time grid, and is supplied to
 * each step. A root interval is one step of the coarsest time grid. `closesRoot` is 1 in the step that ends one. A knot
 * is a time that the grid must contain, such as an output.
 */
import type { FunctionalRecord, SlotWriter, Tracker } from '../../functionals/kind.js';
import { functionalKind, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { PointEvaluator } from '../../system/system.js';
import { extremeAcrossThresholds, isDiscontinuousWithinStep } from '../crossings/extremes.js';
import { StepBridge, type Direction } from '../crossings/step-bridge.js';
import { ExerciseDecision } from '../exercise/decision.js';
import { exerciseRulesOf } from '../exercise/rule.js';
import { domainFaults, type Faults } from '../faults.js';
import { hasTimeSwitch, type Layout } from '../layout.js';
import { withRemainders, type Program } from '../program.js';
import { closesRoot, stepLength } from '../variables.js';
import type { StepDraft, StepFeature, StepHooks } from './feature.js';

/** One functional that this feature updates. */
interface TrackedFunctional {
  /** Its index in the model's list. */
  readonly index: number;
  readonly argument: Node;
  readonly record: FunctionalRecord;
  /** For a kind with fixings, the signal that is 1 in a root interval that ends at one. */
  readonly fixingSignal?: Node;
  /** An `exercise` has none, since an `ExerciseDecision` updates it. */
  readonly tracker?: Tracker;
}

function writerOf(slots: Node[]): SlotWriter {
  return {
    get: (slot) => slots[slot.value],
    set(slot, value) {
      slots[slot.value] = value;
    },
  };
}

class Functionals implements StepHooks {
  private readonly tracked: TrackedFunctional[] = [];
  /** The slot with the rounding error of each compensated sum, by the index of the sum's slot. */
  private readonly remainders = new Map<number, Node>();
  /** The decision of each `exercise`, by the index of the functional. */
  private readonly decisions = new Map<number, ExerciseDecision>();
  /** The signal that is 1 in a root interval that ends at a knot. It is added when it is first needed. */
  private knotSignal?: Node;

  constructor(private readonly layout: Layout) {
    const { instance } = layout.system;
    // Functionals with equal dates share one array of fixings, and therefore one signal.
    const signals = new Map<readonly number[], Node>();
    const addRemainder = (sum: Node): Node => {
      const remainder = layout.addSlot(g.ZERO);
      this.remainders.set(sum.value, remainder);
      return remainder;
    };
    for (const [index, record] of layout.records) {
      const call = instance.definition.functionals[index];
      if (call.event !== undefined) continue;
      const kind = functionalKind(call);
      const fixings = instance.fixings[index];
      const hasFixings = kind.calls.some(({ lastArgument }) => lastArgument !== undefined);
      if (hasFixings && !signals.has(fixings)) signals.set(fixings, layout.addSignal({ fixings }));
      this.tracked.push({
        index,
        argument: call.argument,
        record,
        fixingSignal: hasFixings ? signals.get(fixings) : undefined,
        tracker: kind.createTracker?.(record, { fixingCount: fixings.length, addRemainder }),
      });
    }
    for (const rule of exerciseRulesOf(instance))
      this.decisions.set(rule.functional, new ExerciseDecision(layout, rule));
  }

  /** Records the initial state, so that the conditions of events at the start can read the functionals. */
  start(faults: Faults): void {
    for (const functional of this.tracked) this.initialise(functional, faults);
  }

  /**
   * A fixing at the start comes after the events there, like any other fixing, so it is taken from the changed state.
   */
  finishStart(faults: Faults): void {
    if (!this.layout.system.instance.definition.events.length) return;
    for (const functional of this.tracked) {
      if (functional.fixingSignal) this.initialise(functional, faults);
    }
  }

  record(draft: StepDraft): void {
    const { layout } = this;
    const { next, faults, continuous } = draft;
    const isRunning = g.not(continuous.stopped ?? 0);
    const reachesRootEnd = g.mul(closesRoot, isRunning);
    const lastWrites = new Map<Node, Node>();
    for (const functional of this.tracked) {
      const endsAtFixing = g.mul(functional.fixingSignal ?? 0, reachesRootEnd);
      // This includes the new values of the functionals before this one, which its argument may use.
      const ends = layout.clamped(next);
      this.decisions.get(functional.index)?.decide(next, endsAtFixing, faults);
      functional.tracker?.step({
        ...writerOf(next),
        endsAtFixing,
        argumentAtFixing: () => this.checkedArgument(functional, layout.atKnot(ends), faults, endsAtFixing),
        extremeCandidates: (direction) => this.extremeCandidates(functional, direction, draft, ends, isRunning),
        setLast: (slot, value) => lastWrites.set(slot, value),
      });
    }
    for (const [slot, value] of lastWrites) next[slot.value] = value;
  }

  finishProgram(program: Program): Program {
    return { ...withRemainders(program, this.remainders), exerciseRights: [...this.decisions.values()] };
  }

  private initialise(functional: TrackedFunctional, faults: Faults): void {
    const { layout } = this;
    const { times, fixings } = layout.system.instance;
    const isFixing = fixings[functional.index][0] === times[0];
    const startPoint = (): PointEvaluator => layout.at(layout.initial, g.constant(times[0]));
    if (isFixing) this.decisions.get(functional.index)?.decideAtStart(startPoint(), faults);
    functional.tracker?.start({
      ...writerOf(layout.initial),
      isFixing,
      argument: () => this.checkedArgument(functional, startPoint(), faults, g.ONE),
    });
  }

  /**
   * Returns a functional's argument at a point, and fails a path on which it is undefined there where `needed` holds.
   */
  private checkedArgument({ argument }: TrackedFunctional, point: PointEvaluator, faults: Faults, needed: Node): Node {
    faults.addAt(point, domainFaults(this.layout.system.instance.definition, [argument]), needed);
    return point(argument);
  }

  /** Implements `PathStep.extremeCandidates`. `ends` are the slots after the step, with its jumps and events. */
  private extremeCandidates(
    functional: TrackedFunctional,
    direction: Direction,
    { continuous, faults }: StepDraft,
    ends: readonly Node[],
    isRunning: Node,
  ): Node[] {
    const { layout } = this;
    const { argument } = functional;
    const oldValue = functional.record.value;
    const bridge = new StepBridge(layout, continuous.ends, continuous);
    const isDiscontinuous = isDiscontinuousWithinStep(layout.system, argument);
    const atEnd = this.checkedArgument(functional, layout.during(ends, g.add(time, stepLength)), faults, isRunning);
    const betweenEnds = isDiscontinuous
      ? extremeAcrossThresholds(bridge, argument, direction)
      : bridge.extreme(argument, direction);

    const candidates = [g.select(continuous.isBridgeInvalid?.(argument) ?? 0, oldValue, betweenEnds)];
    // For a continuous argument in a model without jumps, the extreme of the bridge already includes the end of the
    // step.
    if (isDiscontinuous || layout.system.instance.definition.jumps.length) {
      candidates.push(g.select(isRunning, atEnd, oldValue));
    }
    // At a knot, a test such as t >= 1 or t == 1 may differ from its value on the steps so far.
    if (hasTimeSwitch(argument)) {
      this.knotSignal ??= layout.addSignal({ everyKnot: true });
      const endsAtKnot = g.mul(this.knotSignal, g.mul(closesRoot, isRunning));
      const atKnot = this.checkedArgument(functional, layout.atKnot(ends), faults, endsAtKnot);
      candidates.push(g.select(endsAtKnot, atKnot, oldValue));
    }
    return candidates;
  }
}

export const functionals: StepFeature = ({ layout }) => new Functionals(layout);
