/**
 * `at(x, time)`: the value that x had at a given time. Before that time it is the current value of x.
 *
 * Its record has two slots (numbers that a path carries between steps): the stored value, and a count that is 0 until
 * the given time, which is called its fixing. While the count is 0, the compiler uses x in place of the stored value.
 */
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { FunctionalKind } from './kind.js';

export const at: FunctionalKind<'at'> = {
  name: 'at',
  calls: [{ name: 'at', usage: 'x, time', minArguments: 2, maxArguments: 2, lastArgument: 'time' }],
  createRecord: (addSlot) => ({ value: addSlot(), count: addSlot() }),
  createTracker(record) {
    const { value } = record;
    const count = record.count as Node;
    return {
      start(start) {
        if (!start.isFixing) return;
        start.set(value, start.argument());
        start.set(count, g.ONE);
      },
      step(step) {
        const sample = step.argumentAtFixing();
        step.set(count, g.add(count, step.endsAtFixing));
        step.set(value, g.select(step.endsAtFixing, sample, value));
      },
    };
  },
};
