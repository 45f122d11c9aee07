/** A model and a method as graphs: all that a back end needs to run a path. */
import type { Node } from '../symbolic/node.js';
import type { ExerciseRule } from './exercise/rule.js';

export interface Fault {
  readonly when: Node;
  /** Completes "the path failed: ...". */
  readonly reason: string;
}

export interface Transition {
  /** One for each slot. */
  readonly next: readonly Node[];
  /** The largest error of a state, relative to its scale plus its size. */
  readonly error: Node;
  /** True where the step must be halved whatever its error, as to find the time of a jump. */
  readonly halve: Node;
  readonly faults: readonly Fault[];
}

/**
 * A function of time that is constant between knots of the grid, read between them or `atKnot`, at the next one;
 * or a flag that is 1 in a root ending at a fixing, or at any knot.
 */
export type Signal =
  | { readonly expression: Node; readonly atKnot?: boolean }
  | { readonly fixings: readonly number[] }
  | { readonly everyKnot: true };

/** What sensitivities take in place of the observables. */
export interface SmoothedObservables {
  /** By observable; nothing for one that stays as it is. */
  readonly channels: readonly (Node | undefined)[];
  /** The slots that only they use. */
  readonly slots: readonly number[];
}

export interface Observation {
  /** The observables, then their derivatives by each parameter asked for. */
  readonly channels: readonly Node[];
  /** By observable: whether it has no value at the first output, as `integral(S)/t`. Its channels are 0 there. */
  readonly startsUndefined: readonly boolean[];
  readonly smoothed?: SmoothedObservables;
  readonly faults: readonly Fault[];
}

/** The right behind an `exercise`. */
export interface ExerciseRight {
  readonly rule: ExerciseRule;
  /** Slots: the payoff that was taken, which is positive, or else 0; and the latest knot of the rule. */
  readonly payoffTaken: Node;
  readonly knot: Node;
  /** The payoff and the rule's variables, of the slots and the time. */
  ruleInputs(): Node[];
}

export interface Program {
  readonly noises: number;
  readonly adaptive: boolean;
  /** Whether it is large enough for back ends to run it as loops over arrays: see `routines.ts`. */
  readonly usesLoops: boolean;
  /** One for each slot. The first slots are the system's components. */
  readonly initial: readonly Node[];
  /** Faults of the initial values. */
  readonly startFaults: readonly Fault[];
  readonly step: Transition;
  /** The step to take instead where `when` holds at its start: beside a bound or a pole. */
  readonly nearBound?: { readonly when: Node; readonly step: Transition };
  /** Of slots, parameters and the time of the output. */
  readonly observation: Observation;
  readonly signals: readonly Signal[];
  /**
   * Where steps end at jumps: the slot that is 1 after a try which has left part of its node. The lane then takes the
   * new slots and tries the same node again, which counts among its halvings. No other step of it is ever halved.
   */
  readonly repeatSlot?: number;
  /** Whether no step has an error, however long. */
  readonly isExact?: boolean;
  /** Of slots: whether an event has stopped the path, so that steps change nothing. */
  readonly stopped?: Node;
  /** Where one can: the slot that holds 1 more than the accepted steps, negated once the path has stopped. */
  readonly stepCountSlot?: number;
  /** For a slot that holds the rounding error of another, that other one. */
  readonly remainderOf: ReadonlyMap<number, number>;
  /** One for each `exercise`. */
  readonly exerciseRights: readonly ExerciseRight[];
}

export function transitionGraphs({ next, error, halve, faults }: Transition): Node[] {
  return [...next, error, halve, ...faults.map((fault) => fault.when)];
}

export function observationGraphs({ channels, faults }: Observation): Node[] {
  return [...channels, ...faults.map((fault) => fault.when)];
}

export function stepGraphs({ step, nearBound }: Program): Node[] {
  return [...transitionGraphs(step), ...(nearBound ? [nearBound.when, ...transitionGraphs(nearBound.step)] : [])];
}

export function startGraphs({ initial, startFaults }: Program): Node[] {
  return [...initial, ...startFaults.map((fault) => fault.when)];
}

/** A lane reports a failure as a position in this list; 0 stands for none. */
export function failureReasons({ startFaults, step, nearBound, observation }: Program): string[] {
  const faults = [...startFaults, ...step.faults, ...(nearBound?.step.faults ?? []), ...observation.faults];
  return [
    '',
    'it cannot meet the tolerance at the smallest step; the solution may explode there',
    'its steps collapsed: it needs more than 4 million halvings; try a larger --tol',
    ...new Set(faults.map((fault) => fault.reason)),
  ];
}

export const TOLERANCE_UNMET = 1;
export const STEPS_COLLAPSED = 2;
/** Seconds of work for one path, and over a hundred times the pilot's ceiling on its steps. */
export const MAX_HALVINGS = 2 ** 22;
