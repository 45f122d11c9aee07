/**
 * Smooths digital payoffs such as `S > K`, for sensitivities.
 *
 * Suppose that an observable jumps by J where a distance d changes sign. It gets the correction J (P - [d > 0]), where
 * P is the probability that d > 0 given all of the last step's noise except one part, Z. J does not depend on Z, so the
 * correction has mean zero, and its own discontinuity cancels that of the observable.
 *
 * Some of the step's noise is deliberately kept. If P averaged over the whole increment W, a run of one step would have
 * no sampling error left, and so no standard error that covers its finite-difference bias and its rounding. So P
 * averages only over Z = W/4 - 3H/2, the part of W that is independent of the mean of the Wiener process over the step.
 * Here H is the step's space-time Lévy area, and Z has the variance h/4 for a step of length h.
 */
import { FUNCTIONAL, isWatched, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { weightedNoiseSum } from '../../system/calculus.js';
import type { PointEvaluator, System } from '../../system/system.js';
import {
  noisyStates,
  signedDistance,
  testsOnSide,
  type Piecewise,
  type Side,
  type Threshold,
} from '../crossings/thresholds.js';
import { coefficientsAt, hasTimeSwitch, type Layout } from '../layout.js';
import { area, increment, stepLength } from '../variables.js';
import { preciseDistance } from './barriers.js';

/** The most digitals that are smoothed in one observable. Each evaluates the observable twice in every step. */
const MAX_DIGITALS = 4;

/** A threshold at which an observable jumps. Its expressions use the model's variables. */
export interface Digital {
  readonly threshold: Threshold;
  /** The signed distance d from the threshold. */
  readonly distance: Node;
  /** The size J of the jump: the observable just above the threshold minus the observable just below it. */
  readonly jump: Node;
}

/** Returns the discontinuities of an observable that can be smoothed. */
export function findDigitals(system: System, { expression, thresholds }: Piecewise): Digital[] {
  // The choice of a path's last step must not depend on that step's noise, as it would with an event that stops the
  // path or whose condition is tested continuously.
  if (system.instance.definition.events.some((event) => event.stop || isWatched(event))) return [];
  const digitals = thresholds.flatMap((threshold) => {
    // The threshold lies where `quantity` equals `value`. One for the jumps of a `floor` has no `value`.
    const { quantity, value } = threshold;
    if (!value) return [];
    const distance = signedDistance(system, quantity, value);
    const states = noisyStates(system, distance);
    // Near a bound a step is far from normally distributed. The `value` of a state's node is the index of that state.
    const isBounded = states.some(({ value: i }) => system.components[i].bounds.length);
    // The correction evaluates d in every step. If d contained a test such as t > 1, the grid would then have to
    // contain the time at which that test switches, so smoothing would change the steps.
    if (!states.length || isBounded || distance.families & FUNCTIONAL || hasTimeSwitch(distance)) return [];
    const valueOn = (side: Side): Node =>
      g.substitute([expression], [...testsOnSide(threshold, side), [quantity, value]])[0];
    const jump = g.sub(valueOn(1), valueOn(-1));
    return jump === g.ZERO ? [] : { threshold, distance, jump };
  });
  return digitals.slice(0, MAX_DIGITALS);
}

/**
 * Returns [d > 0] at the end of a step. It uses the observable's own comparison where there is one. If rounding made
 * the two disagree on a path, that path would put a spike into the sensitivity.
 */
function isAboveThreshold({ tests: [test], quantity }: Threshold, end: PointEvaluator, endDistance: Node): Node {
  if (test.op !== 'lt' && test.op !== 'le') return g.lt(0, endDistance);
  return test.args[1] === quantity ? end(test) : g.not(end(test));
}

/**
 * Returns the correction J (P - [d > 0]) for a step to `ends`, which are the path's slots (the numbers that it carries
 * between steps) after the step.
 *
 * @param jumpAt Returns J for a step to other ends, in which the path functionals still have their values from the
 * step's start.
 */
export function digitalCorrection(
  layout: Layout,
  { threshold, distance }: Digital,
  ends: readonly Node[],
  jumpAt: (slots: readonly Node[]) => Node,
): Node {
  const { components, calculus } = layout.system;
  const start = layout.during(layout.clamped(layout.slots()), time);
  const end = layout.during(layout.clamped(ends), g.add(time, stepLength));
  const endDistance = preciseDistance(layout, threshold, ends, end(distance));
  const isAbove = isAboveThreshold(threshold, end, endDistance);

  const diffusion = calculus.diffusionOf(distance);
  // This is the variance of d per unit time, so the part of d that comes from Z has the variance rate h/4.
  const rate = start(calculus.covariance(diffusion, diffusion));
  const z = calculus.correlate((k) => g.sub(g.mul(0.25, increment(k)), g.mul(1.5, area(k))));
  const distanceWithoutZ = g.sub(endDistance, weightedNoiseSum(coefficientsAt(start, diffusion), z));
  const deviationOfZ = g.mul(0.5, g.sqrt(g.mul(rate, stepLength)));
  const probability = g.apply('normcdf', g.div(distanceWithoutZ, deviationOfZ));

  // Each component moves by its regression on the distance until the distance is zero. The result does not depend on Z.
  const onThreshold = layout.slots().map((slot, i) => {
    if (i >= components.length) return slot;
    const regression = g.div(start(calculus.covariance(components[i].diffusion, diffusion)), rate);
    return g.sub(ends[i], g.mul(regression, endDistance));
  });
  const jump = jumpAt(onThreshold);
  const isValid = g.and(g.lt(0, rate), g.finite(endDistance));
  return g.select(isValid, g.mul(jump, g.sub(probability, isAbove)), 0);
}
