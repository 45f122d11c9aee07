/**
 * `previous(x, dates)`: the value of x at the latest date strictly before now, or at the start if there is none. At a
 * date it still has the value of the date before, so `total(x - previous(x, dates), dates)` sums the changes of x.
 *
 * The dates are called fixings. A path carries two numbers for this functional. `upcoming` is x at the latest date that
 * has been reached, and `value` takes it over one step later, so that `value` is still the older sample at the date
 * itself.
 */
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { FunctionalKind } from './kind.js';

export const previous: FunctionalKind<'previous'> = {
  name: 'previous',
  calls: [{ name: 'previous', usage: 'x, dates', minArguments: 2, maxArguments: 2, lastArgument: 'dates' }],
  createRecord: (addSlot) => ({ value: addSlot(), upcoming: addSlot() }),
  createTracker(record) {
    const { value } = record;
    const upcoming = record.upcoming as Node;
    return {
      start(start) {
        const initial = start.argument();
        start.set(value, initial);
        start.set(upcoming, initial);
      },
      step(step) {
        const sample = step.argumentAtFixing();
        step.set(value, upcoming);
        // This write is delayed until all functionals are updated, so that one which contains this one sees the old
        // sample.
        step.setLast(upcoming, g.select(step.endsAtFixing, sample, upcoming));
      },
    };
  },
};
