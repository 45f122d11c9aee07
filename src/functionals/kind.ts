/**
 * The interface of a kind of path functional: a function of a path's history, such as `highest(x)` or
 * `average(x, dates)`. Each kind is one file in this folder and one entry in `FUNCTIONAL_KINDS`.
 *
 * A kind says how a model calls it, which slots (numbers that a path carries between steps) hold its running value,
 * and how those slots change. All values are nodes of the expression graph, so the methods of a kind run once, when
 * the model is compiled, and every back end executes the resulting graph. `compile/features/functionals.ts` calls them.
 */
import type { Node } from '../symbolic/node.js';

/** One way to call a functional in a model. The model checker enforces it, and quotes `usage` in its errors. */
export interface CallSignature {
  readonly name: string;
  /** The arguments as an error message shows them, such as "x, dates". */
  readonly usage: string;
  readonly minArguments: number;
  readonly maxArguments: number;
  /**
   * The meaning of the last argument in `usage`, unless that is an expression of the path. A `time` or `dates` gives
   * the functional its fixings: the times at which it samples its argument.
   */
  readonly lastArgument?: 'time' | 'dates' | 'event';
}

/** The slots that hold the state of one functional. */
export interface FunctionalRecord {
  /** The value so far. */
  readonly value: Node;
  /** The number of samples so far. While it is 0, the functional equals the current value of its argument. */
  readonly count?: Node;
  /** The value that holds during the next step, for a functional that changes just after a fixing and not at it. */
  readonly upcoming?: Node;
}

/** Read and write access to the slots that are being computed. */
export interface SlotWriter {
  /** Returns the new value of a slot so far. */
  get(slot: Node): Node;
  set(slot: Node, value: Node): void;
}

/** The start of a path, as one functional sees it. */
export interface PathStart extends SlotWriter {
  /** Whether the start is one of the functional's fixings. */
  readonly isFixing: boolean;
  /** Returns the argument at the start. A path fails if the argument is undefined there. */
  argument(): Node;
}

/** One step of a path, as one functional sees it. A slot that is used as a plain node has its value before the step. */
export interface PathStep extends SlotWriter {
  /** 1 if the step ends at one of the functional's fixings and the path has not stopped, and otherwise 0. */
  readonly endsAtFixing: Node;
  /** Returns the argument at the end of the step. It is only meaningful where `endsAtFixing` is 1. */
  argumentAtFixing(): Node;
  /**
   * Returns values that the argument takes in the step, including a sample of its minimum (-1) or maximum (1) between
   * the two ends. Where a value does not apply, it equals the value that the record had before the step.
   */
  extremeCandidates(direction: -1 | 1): Node[];
  /** Sets a slot once all functionals are updated, so that a functional of this one still sees the old value. */
  setLast(slot: Node, value: Node): void;
}

/** The services that a kind may use while it creates its tracker. */
export interface TrackerSetup {
  /** The number of the functional's fixings. */
  readonly fixingCount: number;
  /** Adds a slot that starts at 0 and carries the rounding error of the slot `sum`. */
  addRemainder(sum: Node): Node;
}

/** Updates the record of one functional along a path. */
export interface Tracker {
  /** Sets the initial slots. For a functional with fixings, it is called again after any events at the start. */
  start(start: PathStart): void;
  /** Sets the slots after a step. Inner functionals are updated before those that contain them. */
  step(step: PathStep): void;
}

/** One opportunity for an event to fire, as a functional of that event sees it. */
export interface EventFiring extends SlotWriter {
  /** Whether the event fires here for the first time. */
  readonly isFirst: Node;
  /** Returns the argument just after the event. A path fails if the argument is undefined where `isNeeded` holds. */
  argument(isNeeded: Node): Node;
}

/** The definition of one kind of functional. Only `name` and `calls` are required. */
export interface FunctionalKind<Name extends string = string> {
  readonly name: Name;
  readonly calls: readonly CallSignature[];
  /** The argument of a call that names only an event: the time, or else the constant 0. */
  readonly impliedArgument?: 'time';
  /** Whether a call without dates takes the output times after the start as its fixings. */
  readonly defaultsToOutputs?: boolean;
  /** Whether the method integrates the argument like a state. Such a kind has no record. */
  readonly isIntegrated?: boolean;
  /** Whether the value is a sum, which is 0 before its first term. Other functionals start at their argument. */
  readonly isSum?: boolean;
  /** -1 for a running minimum and 1 for a running maximum. Events and the planner must allow for such a kind. */
  readonly extreme?: -1 | 1;
  /** Whether the value at a time depends on when the run ends. */
  readonly dependsOnEndTime?: boolean;
  /**
   * Allocates the record. `addSlot` returns a new slot that starts at 0. For a functional of an event, `firingCount` is
   * the slot that counts the event's firings.
   */
  createRecord?(addSlot: () => Node, firingCount?: Node): FunctionalRecord;
  /** Returns the object that updates the record at the start and after each step. */
  createTracker?(record: FunctionalRecord, setup: TrackerSetup): Tracker;
  /** Updates the record of a functional of an event, wherever that event may fire. */
  onEvent?(record: FunctionalRecord, firing: EventFiring): void;
}
