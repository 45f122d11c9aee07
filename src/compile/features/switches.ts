/**
 * The step feature for coefficients that switch when a state without noise passes a threshold, such as `sin(P) > 0.99`
 * for a phase P. A switch after the method's last stage would be missed at every resolution, so a step in which a
 * switch changes is halved to find its time.
 *
 * A step feature is a set of hooks that add to the expression graph of a step while a model is compiled (see
 * `feature.ts`).
 */
import * as g from '../../symbolic/build.js';
import { deterministicSwitches } from '../../system/structure.js';
import { halvings } from '../variables.js';
import type { StepFeature } from './feature.js';

/**
 * All paths may share the error in the time of such a switch, so it must be as small as the floor of a bias, 1e-5. This
 * many halvings achieve that if some 25 steps lie between two switches. No switch changes the drift of a state that it
 * tests, so a path cannot slide along one, and each halving costs only two attempts.
 */
const MAX_HALVINGS = 12;

export const switches: StepFeature = ({ layout }) => ({
  afterIntegration({ at, next, halve }) {
    const start = at(layout.clamped(layout.slots()), 0);
    const end = at(layout.clamped(next), 1);
    const changes = deterministicSwitches(layout.system).map((test) => g.apply('ne', start(test), end(test)));
    halve.push(g.and(g.or(...changes), g.lt(halvings, MAX_HALVINGS)));
  },
});
