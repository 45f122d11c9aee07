/** `total(x, dates)`: the sum of x at the dates so far, which are called its fixings. */
import * as g from '../symbolic/build.js';
import type { FunctionalKind } from './kind.js';

/**
 * A sum of more terms than this uses compensated (Kahan) summation. In f32, the rounding error of a plain sum of 512
 * equal terms is up to 1e-5 of the sum.
 */
const MAX_UNCOMPENSATED_TERMS = 512;

export const total: FunctionalKind<'total'> = {
  name: 'total',
  calls: [{ name: 'total', usage: 'x, dates', minArguments: 2, maxArguments: 2, lastArgument: 'dates' }],
  isSum: true,
  createRecord: (addSlot) => ({ value: addSlot() }),
  createTracker({ value: sum }, setup) {
    const remainder = setup.fixingCount > MAX_UNCOMPENSATED_TERMS ? setup.addRemainder(sum) : undefined;
    return {
      start(start) {
        if (start.isFixing) start.set(sum, start.argument());
      },
      step(step) {
        const term = g.select(step.endsAtFixing, step.argumentAtFixing(), 0);
        if (!remainder) {
          step.set(sum, g.add(sum, term));
          return;
        }
        // `opaque` keeps a shader compiler from simplifying (sum + change) - sum, which would lose the rounding error.
        const change = g.add(term, remainder);
        const newSum = g.apply('opaque', g.add(sum, change));
        step.set(sum, newSum);
        step.set(remainder, g.sub(change, g.apply('opaque', g.sub(newSum, sum))));
      },
    };
  },
};
