/**
 * Builds the programs on which an exercise rule is learnt and its upper bound is estimated. Each takes the same steps
 * as the model's own program, but observes other values, and may start in the middle of a path.
 * `estimators/exercise/rule-sampler.ts` runs them.
 *
 * A slot is one of the numbers that a path carries from step to step. A snapshot holds all slots of a path at one of
 * the rule's knots (the start, or an exercise date), so that fresh paths can continue from there. A history holds
 * only what the regression needs of a path, but at every knot.
 */
import { time } from '../../model/definition.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import { read, suppliedData } from '../../symbolic/data.js';
import type { Node } from '../../symbolic/node.js';
import type { Program, ExerciseRight, Transition } from '../program.js';
import { drawUniform, increment, slot, stepLength, drawnStreams } from '../variables.js';

/** Selects an auxiliary program. It is plain data, since it is part of a `JobSpec`. */
export interface AuxiliaryProgramSpec {
  /**
   * - `snapshots` starts as the model does, and observes the fields of a snapshot.
   * - `histories` starts as the model does, never exercises, and observes the fields of a history.
   * - `gain` starts each path from a random snapshot in `STARTS_BLOCK`, and observes the index of that snapshot and the
   *   path's gain.
   */
  readonly kind: 'snapshots' | 'histories' | 'gain';
  /** The index of the `exercise()` among the model's functionals. */
  readonly functional: number;
  /** The number of snapshots that `STARTS_BLOCK` has room for. */
  readonly capacity?: number;
}

/**
 * The name of the data block that holds the number of snapshots, followed by the snapshots. If the number is 0, paths
 * start as the model does.
 */
export const STARTS_BLOCK = 'starts';

/**
 * The positions of the fields in a snapshot: whether the rule exercises there, the index of the knot, the payoff, and
 * the first of the rule's variables. The slots follow the variables.
 */
export const SnapshotField = { exercises: 0, knot: 1, payoff: 2, variables: 3 } as const;

/**
 * The positions of the fields of a history at one knot: the payoff, and the first of the rule's variables. The
 * variables are followed by the value of each hedged noise, which is the sum of its increments since the start. The
 * last field is the index of the latest knot that the path reached, which falls behind once an event has stopped the
 * path.
 */
export const HistoryField = { payoff: 0, variables: 1 } as const;

/**
 * The random stream that picks a path's snapshot. A stream is one of a path's sequences of random numbers. This is the
 * one for the initial value of state 2^18, which no model has.
 */
const SNAPSHOT_CHOICE_STREAM = stream(Purpose.initial, 2 ** 18);

/** The streams, without their indices, of the waiting times for jumps and for threshold crossings. */
const WAITING_TIME_STREAMS = [Purpose.waiting, Purpose.passage].map((purpose) => stream(purpose, 0));

/**
 * Returns true if a slot with this initial value holds a waiting time that is drawn in advance. A continuing path must
 * not inherit it from the snapshot, since that would reveal the future, so the path draws it again. The remainder
 * modulo `stream(0, 1)` removes the index from a stream's identifier, and leaves its purpose.
 */
const isDrawnInAdvance = (initialValue: Node): boolean =>
  drawnStreams([initialValue]).some((drawn) => WAITING_TIME_STREAMS.includes(drawn % stream(0, 1)));

/**
 * Returns the program with `channels`, the values that a path reports at each output, in place of the model's
 * observables.
 */
const withChannels = (program: Program, channels: readonly Node[]): Program => ({
  ...program,
  // `startsUndefined` is read cyclically, so its one element says that every channel has a value at the first output.
  observation: { channels, startsUndefined: [false], faults: [] },
});

/** Returns the program with other initial slots, and with `change` applied to each of its kinds of step. */
const withSteps = (program: Program, initial: Node[], change: (transition: Transition) => Transition): Program => ({
  ...program,
  initial,
  step: change(program.step),
  nearBound: program.nearBound && { ...program.nearBound, step: change(program.nearBound.step) },
});

/** Returns the program that observes the fields of a history. */
function historyProgram(program: Program, right: ExerciseRight): Program {
  const { rule, payoffTaken, knot } = right;
  const dW = rule.basis.noises.map(increment);
  const noiseValues = dW.map((_, j) => slot(program.initial.length + j));
  // The slot of the payoff that was taken stays 0, so no step has to evaluate the rule.
  const withoutExercise = (slots: readonly Node[]): Node[] =>
    slots.map((value, i) => (i === payoffTaken.value ? g.ZERO : value));
  const initial = [...withoutExercise(program.initial), ...dW.map(() => g.ZERO)];
  const waiting = withSteps(program, initial, (transition) => ({
    ...transition,
    next: [...withoutExercise(transition.next), ...noiseValues.map((value, j) => g.add(value, dW[j]))],
  }));
  return withChannels(waiting, [...right.ruleInputs(), ...noiseValues, knot]);
}

/** Returns the program that observes the fields of a snapshot. */
function snapshotProgram(program: Program, right: ExerciseRight): Program {
  const [payoff, ...variables] = right.ruleInputs();
  const { exercises } = right.rule.evaluate(right.knot, payoff, variables);
  const slots = program.initial.map((_, i) => slot(i));
  return withChannels(program, [exercises, right.knot, payoff, ...variables, ...slots]);
}

/**
 * Returns the `gain` program, whose paths continue from snapshots.
 *
 * Each path also runs a hedge, as a control variate. Until it exercises, it holds the amount of each noise that the
 * rule prescribes at the latest date, and earns that amount times the noise's increment. The path's gain is the payoff
 * that it takes minus those earnings. The earnings have a mean of zero for any hedge, and a good hedge removes most of
 * the variance of the gain.
 */
function gainProgram(program: Program, right: ExerciseRight, capacity = 0): Program {
  const { rule, payoffTaken, knot } = right;
  // The rule's inputs are the payoff and then its variables, as functions of the slots and the time.
  const inputs = right.ruleInputs();
  const firstSlotField = SnapshotField.payoff + inputs.length;
  const snapshotSize = firstSlotField + program.initial.length;

  const starts = suppliedData(STARTS_BLOCK, new Float64Array(1 + capacity * snapshotSize));
  const startCount = read(starts, 0);
  const uniformIndex = g.apply('floor', g.mul(startCount, drawUniform(SNAPSHOT_CHOICE_STREAM, 0, 1)));
  const drawnIndex = g.max(g.min(uniformIndex, g.sub(startCount, 1)), 0);
  const fieldOf = (index: Node, field: number): Node => read(starts, g.add(g.mul(index, snapshotSize), 1 + field));
  const inputsAt = (slots: readonly Node[], t: Node): Node[] =>
    g.substitute(inputs, [[time, t], ...slots.map((value, i) => [slot(i), value] as const)]);
  // `knot` and `payoffTaken` are the variables of two slots, and the `value` of such a variable is its slot's index.
  // The rule takes only positive payoffs, so a `payoffTaken` of 0 means that the path has not exercised yet.
  const holdingsAt = (slots: readonly Node[], [payoff, ...variables]: readonly Node[]): Node[] => {
    const { holdings } = rule.evaluate(slots[knot.value], payoff, variables);
    return holdings.map((holding) => g.select(g.and(g.eq(slots[payoffTaken.value], 0), g.finite(holding)), holding, 0));
  };

  // A path starts with the slots of its snapshot, except that it has not exercised yet. As a condition, `startCount` is
  // true if there are any snapshots.
  const initial = program.initial.map((modelValue, i) => {
    if (isDrawnInAdvance(modelValue)) return modelValue;
    return g.select(startCount, i === payoffTaken.value ? 0 : fieldOf(drawnIndex, firstSlotField + i), modelValue);
  });
  const modelInputs = inputsAt(program.initial, g.constant(rule.knots[0]));
  const initialInputs = modelInputs.map((modelValue, i) =>
    g.select(startCount, fieldOf(drawnIndex, SnapshotField.payoff + i), modelValue),
  );

  // The added slots hold the hedge, the index of the snapshot, and the hedge's earnings.
  const addSlot = (initialValue: Node): Node => {
    initial.push(initialValue);
    return slot(initial.length - 1);
  };
  const holdings = holdingsAt(initial, initialInputs).map(addSlot);
  const startIndex = addSlot(drawnIndex);
  const earnings = addSlot(g.ZERO);
  const dW = rule.basis.noises.map(increment);

  const withHedge = (transition: Transition): Transition => {
    const { next } = transition;
    const rebalanced = holdingsAt(next, inputsAt(next, g.add(time, stepLength)));
    // The hedge is rebalanced only in a step that ends at a date, which is when the index of the knot changes.
    const nextHoldings = holdings.map((holding, j) => g.select(g.eq(next[knot.value], knot), holding, rebalanced[j]));
    const nextEarnings = g.add(earnings, ...holdings.map((holding, j) => g.mul(holding, dW[j])));
    return { ...transition, next: [...next, ...nextHoldings, startIndex, nextEarnings] };
  };
  const hedged = { ...withSteps(program, initial, withHedge), startFaults: [] };
  return withChannels(hedged, [startIndex, g.sub(payoffTaken, earnings)]);
}

/** Returns the auxiliary program that `spec` selects, or the model's own `program` if there is no `spec`. */
export function withAuxiliaryProgram(program: Program, spec?: AuxiliaryProgramSpec): Program {
  const right = program.exerciseRights.find(({ rule }) => rule.functional === spec?.functional);
  if (!spec || !right) return program;
  if (spec.kind === 'gain') return gainProgram(program, right, spec.capacity);
  return spec.kind === 'snapshots' ? snapshotProgram(program, right) : historyProgram(program, right);
}
