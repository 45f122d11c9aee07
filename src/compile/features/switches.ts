/**
 * The step feature for coefficients that switch when a state without noise passes a threshold, such as `sin(P) > 0.99`
 * for a phase P. A switch after the method's last stage would be missed at every resolution, so a step in which a
 * switch changes is halved to find its time. `CAN_LOCATE` limits the number of those halvings.
 *
 * A step feature is a set of hooks that add to the expression graph of a step while a model is compiled (see
 * `feature.ts`).
 */
import * as g from '../../symbolic/build.js';
import { deterministicSwitches } from '../../system/structure.js';
import { CAN_LOCATE } from '../step.js';
import type { StepFeature } from './feature.js';

export const switches: StepFeature = ({ layout }) => ({
  afterIntegration({ at, next, halve }) {
    const start = at(layout.clamped(layout.slots()), 0);
    const end = at(layout.clamped(next), 1);
    const changes = deterministicSwitches(layout.system).map((test) => g.apply('ne', start(test), end(test)));
    halve.push(g.and(g.or(...changes), CAN_LOCATE));
  },
});
