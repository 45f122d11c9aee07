/**
 * The step feature for occupation times: integrals such as `integral(X > 0)`, whose integrand jumps when a noisy
 * quantity crosses a threshold. Halving a step that crosses does not help, because a Brownian path crosses again at
 * every scale. So such an integral is left out of the method's error estimate. It takes the trapezoidal rule plus, for
 * each threshold, the integrand's jump there times a sample of the time that the bridge spends beyond the threshold.
 *
 * A quantity that noise drives only through other states, such as a position, has a straight line as its bridge. The
 * method's own rule would count a whole number of half steps, and so add a spurious variance at every crossing.
 *
 * The bridge is the Brownian bridge between the two ends of the step. A component is a state, or an integral along the
 * path, that the method integrates.
 */
import { distanceInside } from '../../methods/boundary-steps.js';
import { time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { contains, isCondition, type Node } from '../../symbolic/node.js';
import { millsRatio, normalTail } from '../../symbolic/special.js';
import { isDrivenByNoise } from '../../system/noise-reach.js';
import type { Component, System } from '../../system/system.js';
import { Crossing, TINY } from '../crossings/crossing.js';
import { isDefined, StepBridge } from '../crossings/step-bridge.js';
import {
  noisyStates,
  piecewise,
  signedDistance,
  varyingParts,
  type Piecewise,
  type Side,
  type Threshold,
} from '../crossings/thresholds.js';
import { stepLength } from '../variables.js';
import type { StepFeature } from './feature.js';

/**
 * The largest fraction of a step that is spent beyond a threshold by a path which can barely reach it. By quadrature,
 * this value keeps the second moment of a step's time in a band within 9% of the bridge's own, for bands of any width.
 */
const LONGEST_VISIT = 0.8;
/** A change of more standard deviations than this in a step is mostly drift, so its crossing time is hardly random. */
const DRIFT_DOMINATED_DEVIATIONS = 3;
/**
 * Within this many standard deviations of a bound, the path is not a free bridge. A bridge from a threshold that far
 * away reaches the bound and returns with the probability exp(-18), about 1e-8.
 */
const NEAR_BOUND_DEVIATIONS = 3;
/** A floor that keeps a division finite. It applies to a difference from 1, which f32 hardly resolves below this. */
const MIN_TWICE_MEAN = 1e-6;

/**
 * Returns a sample of the fraction of the step that is spent above a threshold, minus the trapezoidal rule's estimate
 * of it, which is the fraction of the two ends that lie above.
 *
 * With its ends at a and b standard deviations, a bridge that meets the threshold spends on average the fraction
 * (1 - |a + b| R(|a| + |b|))/2 on the far side, where R is Mills's ratio. The sample is a power of the uniform variate
 * that also sets the bridge's extreme. So its mean is exact, it is 0 unless `highest` or `lowest` sees the threshold
 * crossed, it is monotone in the threshold, and for a = b = 0 it is uniform, as Lévy's law for the bridge says.
 */
function excessTimeAbove(crossing: Crossing): Node {
  const { a, b } = crossing.standardised();
  const isMostlyAbove = g.lt(0, g.add(a, b));
  const farSide = g.select(isMostlyAbove, -1, 1);
  const probability = crossing.probability();
  const uniform = g.max(normalTail(g.mul(farSide, crossing.height)), TINY);
  // Given that the threshold is met, this is uniform on (0, 1), and larger for a path that goes further beyond it.
  const penetration = g.select(g.lt(uniform, probability), g.sub(1, g.div(uniform, probability)), 0);
  const twiceMean = g.max(g.sub(1, g.mul(g.abs(g.add(a, b)), millsRatio(g.add(g.abs(a), g.abs(b))))), MIN_TWICE_MEAN);
  const longest = g.add(LONGEST_VISIT, g.mul(1 - LONGEST_VISIT, twiceMean));
  // L U^p has the mean L/(p + 1), so the exponent p = 2L/twiceMean - 1 gives the exact mean.
  const sample = g.mul(longest, g.pow(penetration, g.sub(g.div(g.mul(2, longest), twiceMean), 1)));
  // Where drift dominates, the sample is blended with its mean.
  const rise = g.max(g.abs(g.sub(b, a)), DRIFT_DOMINATED_DEVIATIONS);
  const sampleWeight = g.select(g.lt(0, crossing.variance), g.div(DRIFT_DOMINATED_DEVIATIONS, rise), 0);
  const blended = g.add(g.mul(sampleWeight, sample), g.mul(g.sub(1, sampleWeight), 0.5, twiceMean));
  const timeOnFarSide = g.select(g.lt(0, penetration), blended, 0);
  const endsAbove = g.mul(0.5, g.add(...crossing.ends().map(({ quantity, value }) => g.lt(value, quantity))));
  return g.add(g.sub(isMostlyAbove, endsAbove), g.mul(farSide, timeOnFarSide));
}

/** Returns the part of the integrand's mean over the step that the trapezoidal rule misses at one crossing. */
function trapezoidCorrection(crossing: Crossing, integrand: Node): Node {
  const jumpFromBelowTo = (side: Side): Node => {
    const below = crossing.pointOn(-1);
    const other = crossing.pointOn(side);
    const areDefined = g.and(isDefined(below, integrand), isDefined(other, integrand));
    return g.select(areDefined, g.sub(other(integrand), below(integrand)), 0);
  };
  // The path spends no time exactly on the threshold, even if an end lies there, as the start of a path often does.
  const endsOn = g.mul(0.5, g.add(...crossing.ends().map(({ quantity, value }) => g.eq(quantity, value))));
  const leavesThreshold = g.lt(0, g.add(crossing.variance, g.abs(crossing.before), g.abs(crossing.after)));
  return g.select(
    g.and(crossing.isReliable(), leavesThreshold),
    g.sub(g.mul(jumpFromBelowTo(1), excessTimeAbove(crossing)), g.mul(jumpFromBelowTo(0), endsOn)),
    0,
  );
}

/** Returns whether a noisy state in a threshold's test is near one of its bounds when the path is on the threshold. */
function isCrossingNearBound(bridge: StepBridge, { tests }: Threshold, crossing: Crossing): Node {
  const { system } = bridge.layout;
  const state = crossing.state();
  const isNear = noisyStates(system, tests[0]).flatMap(({ value: i }) => {
    const { bounds, variance } = system.components[i];
    const deviation = g.sqrt(g.mul(g.max(bridge.pointAt(state)(variance), 0), stepLength));
    const reach = g.mul(NEAR_BOUND_DEVIATIONS, deviation);
    return bounds.map((bound) => g.le(distanceInside(bound, state.slots[i]), reach));
  });
  return g.or(...isNear);
}

/**
 * Returns a sample of the integrand's mean over the step. Where a threshold is near a bound or on it, this uses the
 * two ends alone, which is unbiased too.
 */
function meanOverStep(bridge: StepBridge, { expression, thresholds }: Piecewise, isIndicator: boolean): Node {
  const crossings = thresholds.flatMap((threshold) =>
    Crossing.allOf(bridge, threshold).map((crossing) => ({ threshold, crossing })),
  );
  const isNearBound = g.or(
    ...crossings.map(({ threshold, crossing }) => isCrossingNearBound(bridge, threshold, crossing)),
  );
  const correction = g.add(...crossings.map(({ crossing }) => trapezoidCorrection(crossing, expression)));
  const trapezoid = g.mul(0.5, g.add(bridge.start(expression), bridge.end(expression)));
  const mean = g.add(trapezoid, g.select(isNearBound, 0, correction));
  // At a corner of two conditions their corrections can overlap, and take the mean of an indicator outside [0, 1].
  return isIndicator ? g.min(g.max(mean, 0), 1) : mean;
}

/**
 * Returns an estimate of the error that comes from the integrand's own dependence on time: Simpson's rule minus the
 * trapezoidal rule, with the states held fixed, so it does not depend on the step's noise. It is the largest such error
 * for the piece in which the step starts and the pieces across each threshold.
 */
function errorFromTime({ layout, start }: StepBridge, { expression, thresholds, endOnlyTests }: Piecewise): Node {
  const tests = [...thresholds.flatMap((threshold) => threshold.tests), ...endOnlyTests];
  const errors = [undefined, ...thresholds].map((crossed) => {
    const piece = tests.map(
      (test) => [test, crossed?.tests.includes(test) ? g.not(start(test)) : start(test)] as const,
    );
    const [first, middle, last] = [0, 0.5, 1].map((elapsed) =>
      layout.during(layout.clamped(layout.slots()), g.add(time, g.mul(elapsed, stepLength)), piece)(expression),
    );
    const secondDifference = g.abs(g.add(g.sub(middle, first), g.sub(middle, last)));
    return g.select(g.finite(secondDifference), secondDifference, 0);
  });
  return g.mul(stepLength, 1 / 3, g.max(...errors));
}

/** Returns whether a component only accumulates: an integral, or a state such as dI = x*dt that no equation uses. */
function isAccumulator({ components, instance }: System, component: Component): boolean {
  const { variable, diffusion, bounds, proportional } = component;
  const usesComponent = (other: Component): boolean =>
    [other.itoDrift, ...other.diffusion.values()].some((term) => contains(term, variable));
  const states = components.slice(0, instance.definition.states.length);
  return !diffusion.size && !bounds.length && !proportional && !states.some(usesComponent);
}

/** Returns the integrand of a component if this feature integrates it in place of the method. */
export function occupationIntegrand(system: System, component: Component): Piecewise | undefined {
  if (component.diffusion.size || !varyingParts(system, [component.itoDrift]).length) return undefined;
  const integrand = piecewise(system, component.itoDrift);
  const isNoisy = ({ quantity, value }: Threshold): boolean =>
    isDrivenByNoise(system, value ? signedDistance(system, quantity, value) : quantity);
  const jumpsWithNoise =
    integrand.thresholds.some(isNoisy) || integrand.endOnlyTests.some((test) => noisyStates(system, test).length);
  return jumpsWithNoise && isAccumulator(system, component) ? integrand : undefined;
}

export const occupation: StepFeature = ({ layout }) => ({
  adjustOutcome(outcome) {
    const changes = [...outcome.changes];
    const errors = outcome.errors && [...outcome.errors];
    layout.system.components.forEach((component, i) => {
      const integrand = occupationIntegrand(layout.system, component);
      if (!integrand) return;
      const ends = layout.slots().map((from, s) => outcome.exactValues?.get(s) ?? g.add(from, changes[s] ?? 0));
      const bridge = new StepBridge(layout, ends);
      changes[i] = g.mul(stepLength, meanOverStep(bridge, integrand, isCondition(component.itoDrift)));
      if (errors) errors[i] = errorFromTime(bridge, integrand);
    });
    return { ...outcome, changes, errors };
  },
});
