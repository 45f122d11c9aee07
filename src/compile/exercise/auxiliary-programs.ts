/** The programs that a rule is learnt and judged with. They step like the model's, and start and observe otherwise. */
import { time } from '../../model/definition.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import { read, suppliedData } from '../../symbolic/data.js';
import type { Node } from '../../symbolic/node.js';
import { upTo } from '../../util/numbers.js';
import type { Program, ExerciseRight, Transition } from '../program.js';
import { drawUniform, increment, slot, stepLength, drawnStreams } from '../variables.js';
import { BANDS } from './rule.js';

export interface AuxiliaryProgramSpec {
  /**
   * `situations` observes all that it takes to go on from a point of a path. The other two go on from situations in
   * the block `STARTS`, each lane from a random one: `regression` observes what a regression sums, and `gain` the
   * number of the situation and what the lane gained.
   */
  readonly kind: 'situations' | 'regression' | 'gain';
  /** The index of the `exercise`. */
  readonly functional: number;
  /** The most situations that the block holds. */
  readonly room?: number;
}

/** The number of situations, and then those. Where there are none, a lane starts as the model does. */
export const STARTS_BLOCK = 'starts';

/** Places in a situation. The rule's variables follow, and then the slots. */
export const SnapshotField = { exercises: 0, knot: 1, payoff: 2, variables: 3 } as const;

/** No model has so many states. */
const CHOICE = stream(Purpose.initial, 2 ** 18);

const DRAWN_AHEAD = [Purpose.waiting, Purpose.passage].map((purpose) => stream(purpose, 0));

/** The time to a jump or to a passage is drawn ahead. A path that goes on must not know it, and can draw it again. */
const isDrawnAhead = (initial: Node): boolean =>
  drawnStreams([initial]).some((own) => DRAWN_AHEAD.includes(own % stream(0, 1)));

const observing = (program: Program, channels: readonly Node[]): Program => ({
  ...program,
  observation: { channels, startsUndefined: [false], faults: [] },
});

/**
 * Each lane also trades the noises as the rule's hedge says, until it takes the payoff. That has a mean of zero whatever
 * the hedge, and a good one takes most of the variance out of what the lane gains.
 */
function goingOn(program: Program, right: ExerciseRight, { kind, room = 0 }: AuxiliaryProgramSpec): Program {
  const { rule, payoffTaken: taken, knot } = right;
  const seen = right.ruleInputs();
  const firstSlot = SnapshotField.payoff + seen.length;
  const size = firstSlot + program.initial.length;
  const starts = suppliedData(STARTS_BLOCK, new Float64Array(1 + room * size));
  const count = read(starts, 0);
  const drawn = g.max(g.min(g.apply('floor', g.mul(count, drawUniform(CHOICE, 0, 1))), g.sub(count, 1)), 0);
  const stored = (number: Node, place: number): Node => read(starts, g.add(g.mul(number, size), 1 + place));
  const storedSeen = (number: Node): Node[] => seen.map((_, i) => stored(number, SnapshotField.payoff + i));
  const seenAt = (slots: readonly Node[], t: Node): Node[] =>
    g.substitute(seen, [[time, t], ...slots.map((value, i) => [slot(i), value] as const)]);
  const holdingsAt = (slots: readonly Node[], [payoff, ...variables]: readonly Node[]): Node[] =>
    rule
      .evaluate(slots[knot.value], payoff, variables)
      .holdings.map((holding) => g.select(g.and(g.eq(slots[taken.value], 0), g.finite(holding)), holding, 0));

  const initial = program.initial.map((own, i) =>
    isDrawnAhead(own) ? own : g.select(count, i === taken.value ? 0 : stored(drawn, firstSlot + i), own),
  );
  const usual = seenAt(program.initial, g.constant(rule.knots[0]));
  const atFirst = storedSeen(drawn).map((value, i) => g.select(count, value, usual[i]));
  const addSlot = (value: Node): Node => slot(initial.push(value) - 1);
  const holdings = holdingsAt(initial, atFirst).map(addSlot);
  const [number, traded] = [drawn, g.ZERO].map(addSlot);
  const noises = rule.basis.noises.map(increment);
  const firstMoves = kind === 'regression' ? noises.map(() => addSlot(g.ZERO)) : [];

  const extended = (transition: Transition): Transition => {
    const { next } = transition;
    const renewed = holdingsAt(next, seenAt(next, g.add(time, stepLength)));
    const isFirst = g.eq(knot, stored(number, SnapshotField.knot));
    const more = [
      ...holdings.map((holding, j) => g.select(g.eq(next[knot.value], knot), holding, renewed[j])),
      ...[number, g.add(traded, ...holdings.map((holding, j) => g.mul(holding, noises[j])))],
      ...firstMoves.map((move, j) => g.add(move, g.mul(isFirst, noises[j]))),
    ];
    return { ...transition, next: [...next, ...more] };
  };
  const { step, nearBound } = program;
  const hedged: Program = {
    ...{ ...program, initial, startFaults: [], step: extended(step) },
    nearBound: nearBound && { ...nearBound, step: extended(nearBound.step) },
  };
  const gain = g.sub(taken, traded);
  if (kind === 'gain') return observing(hedged, [number, gain]);
  const [payoff, ...variables] = storedSeen(number);
  const { region, standardised, premium } = rule.evaluate(stored(number, SnapshotField.knot), payoff, variables);
  const regions = upTo(BANDS + 1).map((own) => g.eq(region, own));
  return observing(hedged, [...regions, g.sub(gain, g.add(g.max(payoff, 0), premium)), ...standardised, ...firstMoves]);
}

export function withAuxiliaryProgram(program: Program, probe?: AuxiliaryProgramSpec): Program {
  const right = program.exerciseRights.find(({ rule }) => rule.functional === probe?.functional);
  if (!probe || !right) return program;
  if (probe.kind !== 'situations') return goingOn(program, right, probe);
  const [payoff, ...variables] = right.ruleInputs();
  const { exercises } = right.rule.evaluate(right.knot, payoff, variables);
  return observing(program, [exercises, right.knot, payoff, ...variables, ...program.initial.map((_, i) => slot(i))]);
}
