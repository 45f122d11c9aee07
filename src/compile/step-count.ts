/** Lets a back end see that a path has stopped, so that it skips the path's further steps, and count those. */
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { Program, Transition } from './program.js';
import { slot } from './variables.js';

export function withStepCount(program: Program): Program {
  const { stopped, initial, step, nearBound } = program;
  if (!stopped) return program;
  const tally = slot(initial.length);
  const signed = (slots: readonly Node[], size: Node): Node => {
    const moves = slots.map((value, s) => [slot(s), value] as const);
    return g.select(g.substitute([stopped], moves)[0], g.neg(size), size);
  };
  const counting = (own: Transition): Transition => ({
    ...own,
    next: [...own.next, g.select(g.lt(tally, 0), tally, signed(own.next, g.add(tally, 1)))],
  });
  return {
    ...program,
    initial: [...initial, signed(initial, g.ONE)],
    step: counting(step),
    nearBound: nearBound && { ...nearBound, step: counting(nearBound.step) },
    stepCountSlot: tally.value,
  };
}
