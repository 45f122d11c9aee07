/**
 * Builds the programs on which an exercise rule is learnt and its upper bound is estimated. Each takes the same steps
 * as the model's own program, but observes other values, and may start in the middle of a path.
 * `estimators/exercise/rule-sampler.ts` runs them.
 *
 * A slot is one of the numbers that a path carries from step to step. A snapshot holds all slots of a path at one of
 * the rule's knots (the start, or an exercise date), so that fresh paths can continue from there.
 */
import { time } from '../../model/definition.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import { read, suppliedData } from '../../symbolic/data.js';
import type { Node } from '../../symbolic/node.js';
import { upTo } from '../../util/numbers.js';
import type { Program, ExerciseRight, Transition } from '../program.js';
import { drawUniform, increment, slot, stepLength, drawnStreams } from '../variables.js';
import { BANDS } from './rule.js';

/** Selects an auxiliary program. It is plain data, since it is part of a `JobSpec`. */
export interface AuxiliaryProgramSpec {
  /**
   * - `snapshots` starts as the model does, and observes the fields of a snapshot.
   * - `regression` starts each path from a random snapshot in `STARTS_BLOCK`, and observes the inputs of the regression
   *   in `statistics/regression.ts`.
   * - `gain` starts in the same way, and observes the index of that snapshot and the path's gain.
   */
  readonly kind: 'snapshots' | 'regression' | 'gain';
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

/** Returns the program that observes the fields of a snapshot. */
function snapshotProgram(program: Program, right: ExerciseRight): Program {
  const [payoff, ...variables] = right.ruleInputs();
  const { exercises } = right.rule.evaluate(right.knot, payoff, variables);
  const slots = program.initial.map((_, i) => slot(i));
  return withChannels(program, [exercises, right.knot, payoff, ...variables, ...slots]);
}

/**
 * Returns the `regression` or the `gain` program, whose paths continue from snapshots.
 *
 * Each path also runs a hedge, as a control variate. Until it exercises, it holds the amount of each noise that the
 * rule prescribes at the latest date, and earns that amount times the noise's increment. The path's gain is the payoff
 * that it takes minus those earnings. The earnings have a mean of zero for any hedge, and a good hedge removes most of
 * the variance of the gain.
 */
function continuationProgram(program: Program, right: ExerciseRight, spec: AuxiliaryProgramSpec): Program {
  const { kind, capacity = 0 } = spec;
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
  const storedInputs = (index: Node): Node[] => inputs.map((_, i) => fieldOf(index, SnapshotField.payoff + i));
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
  const initialInputs = storedInputs(drawnIndex).map((stored, i) => g.select(startCount, stored, modelInputs[i]));

  // The added slots hold the hedge, the index of the snapshot, and the hedge's earnings. The regression also needs each
  // noise's increment up to the first date after the snapshot.
  const addSlot = (initialValue: Node): Node => {
    initial.push(initialValue);
    return slot(initial.length - 1);
  };
  const holdings = holdingsAt(initial, initialInputs).map(addSlot);
  const startIndex = addSlot(drawnIndex);
  const earnings = addSlot(g.ZERO);
  const dW = rule.basis.noises.map(increment);
  const firstIncrements = kind === 'regression' ? dW.map(() => addSlot(g.ZERO)) : [];

  const withHedge = (transition: Transition): Transition => {
    const { next } = transition;
    const rebalanced = holdingsAt(next, inputsAt(next, g.add(time, stepLength)));
    const isBeforeFirstDate = g.eq(knot, fieldOf(startIndex, SnapshotField.knot));
    // The hedge is rebalanced only in a step that ends at a date, which is when the index of the knot changes.
    const nextHoldings = holdings.map((holding, j) => g.select(g.eq(next[knot.value], knot), holding, rebalanced[j]));
    const nextEarnings = g.add(earnings, ...holdings.map((holding, j) => g.mul(holding, dW[j])));
    const nextIncrements = firstIncrements.map((sum, j) => g.add(sum, g.mul(isBeforeFirstDate, dW[j])));
    return { ...transition, next: [...next, ...nextHoldings, startIndex, nextEarnings, ...nextIncrements] };
  };
  const { step, nearBound } = program;
  const hedged: Program = {
    ...program,
    initial,
    startFaults: [],
    step: withHedge(step),
    nearBound: nearBound && { ...nearBound, step: withHedge(nearBound.step) },
  };
  const gain = g.sub(payoffTaken, earnings);
  if (kind === 'gain') return withChannels(hedged, [startIndex, gain]);

  // The current rule is evaluated at the path's snapshot. It has separate polynomials for each `region` of the payoff:
  // region 0 is out of the money, and regions 1 to `BANDS` are successive ranges of positive payoffs. The polynomials
  // take the `standardised` variables, which are the rule's variables centred, scaled and clamped for that region. The
  // `premium` is the rule's estimate of how much more waiting is worth than max(payoff, 0). The residual is therefore
  // the gain minus the predicted value of waiting.
  const [payoff, ...variables] = storedInputs(startIndex);
  const { region, standardised, premium } = rule.evaluate(fieldOf(startIndex, SnapshotField.knot), payoff, variables);
  const regionIndicators = upTo(BANDS + 1).map((candidate) => g.eq(region, candidate));
  const residual = g.sub(gain, g.add(g.max(payoff, 0), premium));
  return withChannels(hedged, [...regionIndicators, residual, ...standardised, ...firstIncrements]);
}

/** Returns the auxiliary program that `spec` selects, or the model's own `program` if there is no `spec`. */
export function withAuxiliaryProgram(program: Program, spec?: AuxiliaryProgramSpec): Program {
  const right = program.exerciseRights.find(({ rule }) => rule.functional === spec?.functional);
  if (!spec || !right) return program;
  return spec.kind === 'snapshots' ? snapshotProgram(program, right) : continuationProgram(program, right, spec);
}
