/**
 * Adds a step counter to a program whose events can stop a path. From the counter's sign a back end sees that a path
 * has stopped, and skips its remaining steps. From its size the run can report how many steps were really taken.
 *
 * The counter is a slot, which is a number that a path carries between steps. It holds 1 plus the number of accepted
 * steps, and is negated once the path has stopped. It starts at 1 so that it has a sign even if the path stops at the
 * start.
 */
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { Program, Transition } from './program.js';
import { slot } from './variables.js';

/** Returns the program with the counter as its last slot, or unchanged if no path can stop. */
export function withStepCount(program: Program): Program {
  const { stopped, initial, step, nearBound } = program;
  if (!stopped) return program;
  const counter = slot(initial.length);
  const negateIfStopped = (slots: readonly Node[], count: Node): Node => {
    const slotValues = slots.map((value, s) => [slot(s), value] as const);
    const [hasStopped] = g.substitute([stopped], slotValues);
    return g.select(hasStopped, g.neg(count), count);
  };
  const withCounter = (transition: Transition): Transition => {
    const wasStopped = g.lt(counter, 0);
    const nextCount = g.select(wasStopped, counter, negateIfStopped(transition.next, g.add(counter, 1)));
    return { ...transition, next: [...transition.next, nextCount] };
  };
  return {
    ...program,
    initial: [...initial, negateIfStopped(initial, g.ONE)],
    step: withCounter(step),
    nearBound: nearBound && { ...nearBound, step: withCounter(nearBound.step) },
    stepCountSlot: counter.value,
  };
}
