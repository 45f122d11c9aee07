/**
 * The step feature that shortens the steps before each knot (a time that the grid must contain, such as an output).
 * Some stiff methods take steps of many relaxation times, which give a fast variable the wrong distribution. A few
 * short steps before the knot let it relax to its true distribution, whatever that is.
 *
 * The planned step is the length that a step had before it was halved `halvings` times. A relaxation time is the
 * reciprocal of the fastest rate r in the drift's Jacobian. A step of length h, after which the time d of its planned
 * step is left, is halved while r h > FINENESS sqrt(planned step / time span) (1 + r d/2).
 */
import { jacobianAt } from '../../methods/stiff.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { fastestRate } from '../../system/jacobian.js';
import { closesRoot, halvings, plannedLength, stepLength } from '../variables.js';
import type { StepFeature } from './feature.js';

/**
 * The last steps are at most FINENESS * sqrt(planned step / time span) relaxation times long. Their error is of second
 * order, so it halves with the planned step, and the comparisons of step lengths that choose the step and estimate the
 * bias can see it. The value is a heuristic that trades this error against the number of steps. It is not round, so no
 * round rate and step tie with it.
 */
const FINENESS = 2.07;
/**
 * f32 holds the remaining fraction exactly after this many halvings, and the Brownian tree allows six more for the runs
 * with shorter steps that estimate the bias.
 */
const MAX_GRADING_HALVINGS = 24;

/** Returns 2^-halvings, the fraction of the planned step that this step covers. Unlike `pow`, this product is exact. */
function fractionOfPlannedStep(): Node {
  let fraction = g.ONE;
  let exponent = halvings;
  for (const bits of [16, 8, 4, 2, 1]) {
    const hasBits = g.le(bits, exponent);
    fraction = g.mul(fraction, g.select(hasBits, 2 ** -bits, 1));
    exponent = g.sub(exponent, g.mul(bits, hasBits));
  }
  return fraction;
}

export const grading: StepFeature = ({ layout, method }) => {
  if (method.fastVariables !== 'by short steps') return undefined;
  const { times } = layout.system.instance;
  /**
   * The slot (a number that a path carries between steps) that holds the fraction of the planned step that is still to
   * be covered.
   */
  const remaining = layout.addSlot(g.ONE);
  const endsAtKnot = g.mul(layout.addSignal({ everyKnot: true }), closesRoot);
  return {
    afterIntegration({ at, next, halve }) {
      const remainingAfter = g.sub(remaining, fractionOfPlannedStep());
      next[remaining.value] = g.select(g.or(g.le(remainingAfter, 0), endsAtKnot), 1, remainingAfter);
      const rate = fastestRate(jacobianAt(layout.system, at(layout.clamped(layout.slots()), 0)));
      const fineness = g.mul(FINENESS, g.sqrt(g.div(plannedLength, times[times.length - 1] - times[0])));
      // An error decays before it reaches the knot, so the limit grows with the time that is left.
      const growth = g.add(1, g.mul(rate, g.mul(0.5, plannedLength), g.max(remainingAfter, 0)));
      const isTooLong = g.lt(g.mul(fineness, growth), g.mul(rate, stepLength));
      // A half step cannot tell whether its root interval (the step of the coarsest grid that contains it) ends at a
      // knot, so every halved step is graded to its end.
      const isGraded = g.or(endsAtKnot, g.lt(0, halvings));
      halve.push(g.and(isGraded, g.lt(halvings, MAX_GRADING_HALVINGS), isTooLong));
    },
  };
};
