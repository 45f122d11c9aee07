/**
 * A compiled program: a model and a numerical method as expression graphs. It is all that a back end needs to run a
 * path. The state of a path is a list of numbers called slots. A back end sets them to `initial`, attempts `step` until
 * it reaches an output time, and evaluates `observation` there. The graphs use the variables of `variables.ts`.
 */
import type { Node } from '../symbolic/node.js';
import type { ExerciseRule } from './exercise/rule.js';

/** One way in which a path can fail. */
export interface Fault {
  /** The condition on which the fault occurs. */
  readonly when: Node;
  /** The text that completes the sentence "The path failed: ...". */
  readonly reason: string;
}

/** One step attempt, as functions of the slots before it, the time, the step length and the step's noise. */
export interface Transition {
  /** The new value of each slot. */
  readonly next: readonly Node[];
  /** The largest error estimate of a state, relative to its scale (its typical size) plus its current size. */
  readonly error: Node;
  /** True where the step must be halved whatever its error, for example to find the time of a jump. */
  readonly halve: Node;
  readonly faults: readonly Fault[];
}

/**
 * A number that depends only on the position in the time grid, and that the back end supplies to each step. The knots
 * are the times that the grid must contain, and a root interval is one interval of the coarsest grid. A signal is one
 * of:
 *
 * - an expression of time that is constant between knots, read between two knots or, with `atKnot`, at the later one;
 * - a flag that is 1 in a root interval that ends at one of the `fixings`, a list of dates;
 * - a flag that is 1 in a root interval that ends at any knot.
 */
export type Signal =
  | { readonly expression: Node; readonly atKnot?: boolean }
  | { readonly fixings: readonly number[] }
  | { readonly everyKnot: true };

/** Versions of the observables with the same means but without discontinuities. Sensitivities differentiate these. */
export interface SmoothedObservables {
  /** The smoothed version of each observable, or undefined for one that is used as it is. */
  readonly channels: readonly (Node | undefined)[];
  /** The indices of the slots that only the smoothed versions use. */
  readonly slots: readonly number[];
}

/** Versions of the observables with the same means but smaller variances. See `variance-reduction/reduction.ts`. */
export interface ReducedObservables {
  /** The reduced value of each observable, or 0 for one that has none. */
  readonly channels: readonly Node[];
  /** The indices of the slots that only the reduced values use. */
  readonly slots: readonly number[];
}

/** The values that a path reports at an output, as functions of its slots, the parameters and the time. */
export interface Observation {
  /**
   * The observables, their derivatives by each requested parameter, and then any reduced values or likelihood ratio.
   */
  readonly channels: readonly Node[];
  /**
   * For each observable, whether it is undefined at the first output, like `integral(S)/t`. Its channels are 0 there.
   */
  readonly startsUndefined: readonly boolean[];
  readonly smoothed?: SmoothedObservables;
  readonly reduced?: ReducedObservables;
  readonly faults: readonly Fault[];
}

/** The state of one `exercise(x, dates)` in a model: the right to take the payoff x at one of the dates. */
export interface ExerciseRight {
  readonly rule: ExerciseRule;
  /** The slot that holds the payoff that was taken, which is positive, or 0 before exercise. */
  readonly payoffTaken: Node;
  /** The slot that holds the index, in `rule.knots`, of the latest time that the path has reached. */
  readonly knot: Node;
  /** Returns the payoff followed by the rule's variables, as functions of the slots and the time. */
  ruleInputs(): Node[];
}

/** The slots of one jump process. */
export interface Clock {
  /** The integrated rate that is still needed before the next jump. */
  readonly remaining: Node;
  /** The number of jumps so far. */
  readonly count: Node;
  /** The factor on the model's rate with which the clock runs down. It is 1 unless importance sampling changes it. */
  readonly speed: Node;
  /** If importance sampling changes the rate, the slot with the waiting time that the latest step drew. */
  readonly latestWait?: Node;
}

/**
 * What `importance/change-measure.ts` needs to know about a program. The graphs are functions of the slots and the
 * time.
 */
export interface Steering {
  /** For each way, the inputs of its control, and the gap and the decision of each of its requirements in turn. */
  readonly ways: readonly { readonly features: Node[]; readonly phase: Node; readonly progress: Node[] }[];
  readonly clocks: readonly Clock[];
  /** The slot with the variate of each mark in the latest step. */
  readonly markVariates: readonly Node[];
}

/** One model, compiled for one method. The step length, the noise and the parameters are inputs of its graphs. */
export interface Program {
  /** The number of independent Wiener processes. */
  readonly noises: number;
  /** Whether a step is rejected and halved when its error exceeds the tolerance. */
  readonly adaptive: boolean;
  /** Whether the program is so large that back ends run it as loops over arrays. See `routines.ts`. */
  readonly usesLoops: boolean;
  /** The initial value of each slot. The first slots are the components of the system. */
  readonly initial: readonly Node[];
  /** The ways in which the initial values can be invalid. */
  readonly startFaults: readonly Fault[];
  readonly step: Transition;
  /** The fallback step, which replaces `step` wherever `when` holds at its start: beside a bound or a pole. */
  readonly nearBound?: { readonly when: Node; readonly step: Transition };
  readonly observation: Observation;
  readonly signals: readonly Signal[];
  /**
   * Present if each step ends at the next jump. This slot is 1 after an attempt that covered only part of its interval.
   * The back end then accepts the new slots, attempts the same interval again, and counts that as a halving. It never
   * really halves a step of such a program.
   */
  readonly repeatSlot?: number;
  /** Whether the steps have no discretisation error, however long they are. */
  readonly isExact?: boolean;
  /**
   * Present if an event can stop a path: the condition, in terms of the slots, that the path has stopped. Steps then
   * change nothing.
   */
  readonly stopped?: Node;
  /** Present with `stopped`. This slot holds 1 plus the number of accepted steps, negated once the path has stopped. */
  readonly stepCountSlot?: number;
  /** Maps each slot that holds the rounding error of a compensated sum to the slot of that sum. */
  readonly remainderOf: ReadonlyMap<number, number>;
  /** One entry for each `exercise` in the model. */
  readonly exerciseRights: readonly ExerciseRight[];
  /** Present if the program is for importance sampling. */
  readonly steering?: Steering;
}

/** Returns the program with more entries in `remainderOf`. `remainders` maps the index of a sum to its remainder. */
export function withRemainders(program: Program, remainders: ReadonlyMap<number, Node>): Program {
  const remainderOf = new Map(program.remainderOf);
  for (const [sum, remainder] of remainders) remainderOf.set(remainder.value, sum);
  return { ...program, remainderOf };
}

/** Returns all graphs that a back end evaluates for one step attempt. */
export function transitionGraphs({ next, error, halve, faults }: Transition): Node[] {
  return [...next, error, halve, ...faults.map((fault) => fault.when)];
}

/** Returns all graphs that a back end evaluates at an output. */
export function observationGraphs({ channels, faults }: Observation): Node[] {
  return [...channels, ...faults.map((fault) => fault.when)];
}

/** Returns all graphs of the ordinary step and of the fallback step. */
export function stepGraphs({ step, nearBound }: Program): Node[] {
  return [...transitionGraphs(step), ...(nearBound ? [nearBound.when, ...transitionGraphs(nearBound.step)] : [])];
}

/** Returns all graphs that a back end evaluates at the start of a path. */
export function startGraphs({ initial, startFaults }: Program): Node[] {
  return [...initial, ...startFaults.map((fault) => fault.when)];
}

/**
 * Returns the reasons for which a path can fail. A back end reports a failure as an index into this list; 0 is none.
 */
export function failureReasons({ startFaults, step, nearBound, observation }: Program): string[] {
  const faults = [...startFaults, ...step.faults, ...(nearBound?.step.faults ?? []), ...observation.faults];
  return [
    '',
    'it cannot meet the tolerance at the smallest step; the solution may explode there',
    'its steps collapsed: it needs more than 4 million halvings; try a larger --tol',
    ...new Set(faults.map((fault) => fault.reason)),
  ];
}

/** The failure code of a path whose error exceeds the tolerance at the smallest step. */
export const TOLERANCE_UNMET = 1;
/** The failure code of a path that has halved more than `MAX_HALVINGS` steps. */
export const STEPS_COLLAPSED = 2;
/**
 * The most halvings of one path. They take seconds, and are over a hundred times the step limit of the pilot, the trial
 * run that chooses the step.
 */
export const MAX_HALVINGS = 2 ** 22;
