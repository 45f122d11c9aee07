/**
 * The step feature for compensated (Kahan) summation. In f32, a change that is small beside its state loses digits when
 * it is added. Each chosen component keeps that rounding error in a slot (a number that a path carries between steps),
 * and adds it to its next change.
 *
 * A component is a state, or an integral along the path, that the method integrates. A step feature is a set of hooks
 * that add to the expression graph of a step while a model is compiled (see `feature.ts`).
 */
import * as g from '../../symbolic/build.js';
import { withRemainders } from '../program.js';
import type { StepFeature } from './feature.js';

export const compensatedSums: StepFeature = ({ layout, compensated }) => {
  const { remainders } = layout;
  for (const i of compensated) remainders.set(i, layout.addSlot(g.ZERO));
  return {
    afterIntegration({ step, outcome, next }) {
      for (const [i, remainder] of remainders) {
        // The method has set this value directly, as it does on a bound, so there is no sum and no rounding error.
        if (outcome.exactValues?.has(i)) {
          next[remainder.value] = g.ZERO;
          continue;
        }
        // `opaque` keeps a shader compiler from simplifying (y + change) - y, which would lose the rounding error.
        const change = g.add(outcome.changes[i], remainder);
        next[i] = g.apply('opaque', g.add(step.y[i], change));
        next[remainder.value] = g.sub(change, g.apply('opaque', g.sub(next[i], step.y[i])));
      }
    },
    finishProgram: (program) => withRemainders(program, remainders),
  };
};
