/**
 * The step feature for bounds on states. It fails a path that starts outside its bounds. A method in Stratonovich's
 * form cannot step beside a bound, so this also makes such a method hand those steps to the fallback step, a second
 * version of the step that uses a method in Itô's form.
 *
 * A step feature is a set of hooks that add to the expression graph of a step while a model is compiled (see
 * `feature.ts`).
 */
import { distanceInside, NEAR_DEVIATIONS } from '../../methods/boundary-steps.js';
import type { Method } from '../../methods/method.js';
import { jacobianAt } from '../../methods/stiff.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { decayRate } from '../../system/jacobian.js';
import type { StepFrame } from '../step.js';
import { stepLength } from '../variables.js';
import type { StepFeature } from './feature.js';

/** Returns whether the drift of a step plus `NEAR_DEVIATIONS` standard deviations of its noise could reach a bound. */
function isNearBound(frame: StepFrame, method: Method): Node {
  const { system } = frame.layout;
  const slots = frame.layout.slots();
  const start = frame.at(slots, 0);
  // Only a stiff method sets `fastVariables`. Its steps may be much longer than the time in which a state decays.
  const jacobian = method.fastVariables && jacobianAt(system, start);
  // A state that decays at the rate λ moves as if the step were h/(1 + weight λ h) long. With weight 1/2 its drift
  // takes it no further than its mirror image about the mean. With weight 2 its variance stays below the stationary
  // one.
  const effectiveLength = (i: number, weight: number): Node =>
    jacobian ? g.div(stepLength, g.add(1, g.mul(weight, stepLength, decayRate(jacobian, i)))) : stepLength;
  const tests = system.components.flatMap(({ bounds, itoDrift, variance }, i) =>
    bounds.map((bound) => {
      const outwardDrift = g.mul(g.min(g.mul(bound.inward, start(itoDrift)), 0), effectiveLength(i, 0.5));
      const margin = g.add(distanceInside(bound, slots[i]), outwardDrift);
      // Comparing signed squares avoids a square root.
      const signedSquare = g.mul(margin, g.abs(margin));
      const squaredReach = g.mul(start(variance), g.mul(NEAR_DEVIATIONS * NEAR_DEVIATIONS, effectiveLength(i, 2)));
      return g.le(signedSquare, squaredReach);
    }),
  );
  return g.or(...tests);
}

export const bounds: StepFeature = ({ layout, method }) => ({
  start(faults) {
    layout.system.components.forEach((component, i) => {
      for (const bound of component.bounds) {
        faults.add(g.lt(distanceInside(bound, layout.initial[i]), 0), `${component.name} starts outside its bounds`);
      }
    });
  },
  needsFallback: (frame) => (method.form === 'ito' ? g.ZERO : isNearBound(frame, method)),
});
