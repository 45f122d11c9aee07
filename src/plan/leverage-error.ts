/**
 * Estimates the one error of the method `multirate` that long steps hide: a part of the leverage effect.
 *
 * Suppose that the noise variance v of a state X depends on a fast factor Y with the rate k, and that the noises of X
 * and Y have the covariance c per unit of time. Over a time T this gives X the skewness 3 (c / k) (∂v/∂Y) / (v^1.5 √T),
 * which the method reproduces. But the increment that moved Y was itself scaled by a recent value of Y, and long steps
 * scale it by an older one. If log v is linear in Y, with the standard deviation λ, the skewness is therefore too small
 * by the fraction (λ² / 4) tanh(k h / 2), to leading order in λ. That hardly changes until the step h resolves Y.
 */
import type { HostServices } from '../backends/backend.js';
import { modelEvaluator } from '../backends/state-sample.js';
import type { Job } from '../compile/job.js';
import { ZERO } from '../symbolic/build.js';
import { linearBlockOf } from '../system/linear-block.js';
import type { Component } from '../system/system.js';
import { once } from '../util/memo.js';
import { average, largest, rootMeanSquare, total } from '../util/numbers.js';
import { findFastStates, plannedStepLength, samplePaths, type FastState } from './fast-states.js';
import { timeSpan } from './scales.js';

/** Below one relaxation time in a step, the error is proportional to the step, so the bias estimate measures it. */
const MIN_RELAXATIONS_PER_STEP = 1;
/**
 * A skewness s changes the mean of a payoff by s / 6 times that of its third derivative (the Edgeworth expansion). In
 * standard deviations of the payoff, that is 0.15 s for a call that is one standard deviation out of the money.
 */
const BIAS_PER_SKEWNESS = 1 / 6;
/** Factors with neighbouring rates are correlated, which about doubles each one's λ² for rates that differ fivefold. */
const NEIGHBOUR_FACTOR = 2;
/** A central difference over this many standard deviations gives the slope of e^Y within a quarter of a per cent. */
const DIFFERENCE_WIDTH = 0.1;

/** Returns the skewness of `component` that the steps miss because of the factor with the index `factor`. */
function missedSkewness(job: Job, component: Component, factor: number, fastStates: readonly FastState[]): number {
  const { calculus, components } = job.system;
  const states = fastStates.filter(({ spreads }) => spreads[factor]);
  const covariance = calculus.covariance(component.diffusion, components[factor].diffusion);
  if (!states.length || covariance === ZERO) return 0;
  const evaluate = modelEvaluator(job, [component.variance, covariance]);
  const points = states.map(({ sample, rates, spreads }) => {
    const movedBy = (distance: number): number[] =>
      evaluate({ ...sample, slots: sample.slots.map((value, i) => (i === factor ? value + distance : value)) });
    const width = DIFFERENCE_WIDTH * spreads[factor];
    const [[variance, c], [below], [above]] = [0, -width, width].map(movedBy);
    // This is the change of the variance over one standard deviation of the factor.
    const slope = (above - below) / (2 * DIFFERENCE_WIDTH) || 0;
    const unresolved = Math.tanh((rates[factor] * plannedStepLength(job)) / 2);
    return { variance, slope, cumulantRate: (3 * unresolved * c * slope) / (rates[factor] * spreads[factor]) };
  });
  const variances = points.map(({ variance }) => variance);
  const skewness =
    average(points.map(({ cumulantRate }) => cumulantRate)) / (average(variances) ** 1.5 * Math.sqrt(timeSpan(job)));
  const lambda = rootMeanSquare(points.map(({ slope }) => slope)) / rootMeanSquare(variances);
  const hasNeighbours = linearBlockOf(job.system).indices.length > 1;
  return skewness * Math.min(((hasNeighbours ? NEIGHBOUR_FACTOR : 1) * lambda ** 2) / 4, 1) || 0;
}

/** Returns the largest bias that the missed leverage causes at the job's step, in standard deviations of a payoff. */
export function leverageError(host: HostServices, job: Job): number {
  const { components } = job.system;
  const { indices, isUsedBy } = linearBlockOf(job.system);
  const affected = components.filter(({ variance }) => isUsedBy(variance));
  if (!affected.length) return 0;
  // The block has the same distribution at any step, so one set of samples serves all steps.
  const samples = once(job.instance, 'samples for leverage', () => samplePaths(host, job).flat());
  const fastStates = findFastStates(job, samples, MIN_RELAXATIONS_PER_STEP);
  const skewnesses = affected.map((component) =>
    total(indices.map((factor) => missedSkewness(job, component, factor, fastStates))),
  );
  return BIAS_PER_SKEWNESS * largest(skewnesses.map(Math.abs));
}
