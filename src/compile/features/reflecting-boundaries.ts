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

export const reflectingBoundaries: StepFeature = ({ layout }) => ({
  afterIntegration({ at, halve }) {
    const start = at(layout.clamped(layout.slots()), 0);
    for (const { bounds, variance } of layout.system.components.filter(isReflectedBetweenTwoBounds)) {
      const width = g.sub(bounds[1].location, bounds[0].location);
      // A run that estimates the bias has steps that are `refinement` times shorter. With this factor, it halves them
      // as often as the original run halves its own.
      const squaredRange = g.mul(start(variance), g.mul(MAX_RANGE_DEVIATIONS ** 2, refinement, stepLength));
      halve.push(g.lt(g.mul(width, width), squaredRange));
    }
  },
});
