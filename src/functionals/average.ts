/**
 * `average(x, dates)`: the mean of x at the dates so far. Before the first date it is the current value of x.
 * `average(x)` uses the output times after the start.
 *
 * The dates are called fixings. The record has two slots (numbers that a path carries between steps): the mean, and the
 * count of fixings so far. While the count is 0, the compiler uses x in place of the mean.
 */
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { FunctionalKind } from './kind.js';

export const average: FunctionalKind<'average'> = {
  name: 'average',
  calls: [{ name: 'average', usage: 'x, dates', minArguments: 1, maxArguments: 2, lastArgument: 'dates' }],
  defaultsToOutputs: true,
  createRecord: (addSlot) => ({ value: addSlot(), count: addSlot() }),
  createTracker(record) {
    const mean = record.value;
    const count = record.count as Node;
    return {
      start(start) {
        if (!start.isFixing) return;
        start.set(mean, start.argument());
        start.set(count, g.ONE);
      },
      step(step) {
        const sample = step.argumentAtFixing();
        step.set(count, g.add(count, step.endsAtFixing));
        // The running mean of n + 1 samples is mean + (sample - mean)/(n + 1).
        const updatedMean = g.add(mean, g.div(g.sub(sample, mean), g.add(count, 1)));
        step.set(mean, g.select(step.endsAtFixing, updatedMean, mean));
      },
    };
  },
};
