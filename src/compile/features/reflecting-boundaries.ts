/**
 * The step feature for a state that is reflected between two boundaries. The methods do the reflection (see
 * `methods/boundary-steps.ts`), but at only one boundary in a step, so this halves a step that could reach both.
 */
import * as g from '../../symbolic/build.js';
import type { Component } from '../../system/system.js';
import { refinement, stepLength } from '../variables.js';
import type { StepFeature } from './feature.js';

/** The range of a Brownian motion over a step exceeds this many standard deviations with probability 2e-6. */
const MAX_RANGE_DEVIATIONS = 5;

/**
 * Returns whether a component (one equation of the system) has a lower and an upper bound, of which at least one
 * reflects.
 */
export const isReflectedBetweenTwoBounds = ({ bounds }: Component): boolean =>
  bounds.length > 1 && bounds.some(({ reflects }) => reflects);

/**
 * Halves a step if the distance between the bounds is less than `MAX_RANGE_DEVIATIONS` standard deviations of its
 * noise. The test reads only the start of the step. It is in `afterIntegration` because that is the hook in which a
 * feature asks for halving, by adding a condition to `halve`.
 */
export const reflectingBoundaries: StepFeature = ({ layout }) => ({
  afterIntegration({ at, halve }) {
    // `slots()` is the path's state before the step, and `clamped` limits it to its bounds. `at` returns a function
    // that evaluates an expression of the model in that state, at the fraction 0 of the step.
    const start = at(layout.clamped(layout.slots()), 0);
    for (const { bounds, variance } of layout.system.components.filter(isReflectedBetweenTwoBounds)) {
      const width = g.sub(bounds[1].location, bounds[0].location);
      // `refinement` is 1 in an ordinary run. The bias is estimated by a second run whose steps are `refinement` times
      // shorter. Multiplying by it gives the ordinary run's step length, so both runs halve in the same places, and the
      // second run's steps stay that many times shorter.
      const squaredRange = g.mul(start(variance), g.mul(MAX_RANGE_DEVIATIONS ** 2, refinement, stepLength));
      halve.push(g.lt(g.mul(width, width), squaredRange));
    }
  },
});
