/** `lowest(x)` and `highest(x)`: the running minimum and maximum of x in continuous time, so also between steps. */
import * as g from '../symbolic/build.js';
import type { FunctionalKind } from './kind.js';

function runningExtreme<Name extends string>(name: Name, direction: -1 | 1): FunctionalKind<Name> {
  const extremeOf = direction > 0 ? g.max : g.min;
  return {
    name,
    calls: [{ name, usage: 'x', minArguments: 1, maxArguments: 1 }],
    extreme: direction,
    createRecord: (addSlot) => ({ value: addSlot() }),
    createTracker: ({ value }) => ({
      start(start) {
        start.set(value, start.argument());
      },
      step(step) {
        // An event within the step may already have updated the stored extreme, so this starts from its new value.
        step.set(value, extremeOf(step.get(value), ...step.extremeCandidates(direction)));
      },
    }),
  };
}

export const lowest = runningExtreme('lowest', -1);
export const highest = runningExtreme('highest', 1);
