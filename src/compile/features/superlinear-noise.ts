/**
 * The step feature that takes an adaptive method through the excursions of a state whose noise grows faster than the
 * state (`system/noise-growth.ts`). For dS = S^2 dW, one path in n reaches S = n, where it needs steps shorter than
 * 1/n^2, and then returns. A large ensemble therefore has paths that no smallest step can follow.
 *
 * At the smallest step, such a path is slowed down: it advances by only a fraction of the step, with increments of the
 * matching variance. It thus follows its true route, and returns late by some thousands of smallest steps, each of which
 * is 2^-30 of a step of the coarsest grid. This is done only where log |X| drifts inward. Where it drifts outward the
 * solution does explode, and the path fails.
 *
 * The fallback step is a second version of the step, which a path otherwise takes beside a bound or a pole.
 */
import { NEAR_DEVIATIONS } from '../../methods/boundary-steps.js';
import { linearCombination } from '../../methods/vector.js';
import { MAX_TREE_DEPTH } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import type { Node } from '../../symbolic/node.js';
import { simplify } from '../../symbolic/simplify.js';
import { relativeVariance, superlinearComponents } from '../../system/noise-growth.js';
import type { Component } from '../../system/system.js';
import type { StepFrame } from '../step.js';
import { halvings, refinement, stepLength } from '../variables.js';
import type { StepFeature } from './feature.js';

/**
 * The variance of log |X| over a slowed step. A standard deviation of a tenth keeps the coefficients nearly constant
 * over the step, and brings a path back by a factor of e in 200 steps for dS = S^2 dW.
 */
const SLOWED_VARIANCE = 0.01;
/** With a smaller variance than this, an ordinary step meets the tightest tolerance that a pilot chooses. */
const NEGLIGIBLE_VARIANCE = 1e-6;

/** Whether the step cannot be halved again. The half allows for rounding in the logarithm. */
const IS_SMALLEST_STEP = g.lt(g.sub(MAX_TREE_DEPTH - 0.5, g.mul(Math.LOG2E, g.log(refinement))), halvings);

/** The condition of one component at the start of a step. */
interface Excursion {
  /** The variance of log |X| over the step where that grows with |X|, and otherwise 0. */
  readonly variance: Node;
  /** Whether log |X| drifts inward. */
  readonly returns: Node;
}

function excursionOf({ layout, at }: StepFrame, component: Component): Excursion {
  const { variable, itoDrift, logarithmic } = component;
  const start = at(layout.clamped(layout.slots()), 0);
  const rate = simplify(relativeVariance(component));
  const grows = g.lt(0, g.mul(g.apply('sign', variable), simplify(derivative(rate, variable))));
  const logDrift = logarithmic ? itoDrift : g.sub(g.div(itoDrift, variable), g.mul(0.5, rate));
  return { variance: g.select(start(grows), g.mul(start(rate), stepLength), 0), returns: g.lt(start(logDrift), 0) };
}

export const superlinearNoise: StepFeature = ({ layout, method }) => {
  const components = method.adaptive ? superlinearComponents(layout.system) : [];
  if (!components.length) return undefined;
  const excursions = (frame: StepFrame): Excursion[] => components.map((component) => excursionOf(frame, component));
  const largestVariance = (frame: StepFrame): Node => g.max(...excursions(frame).map(({ variance }) => variance));
  const isSlowed = (frame: StepFrame): Node => {
    const isHarmless = ({ variance, returns }: Excursion): Node => g.or(returns, g.lt(variance, NEGLIGIBLE_VARIANCE));
    const allReturn = g.and(...excursions(frame).map(isHarmless));
    return g.and(IS_SMALLEST_STEP, g.lt(NEGLIGIBLE_VARIANCE, largestVariance(frame)), allReturn);
  };
  return {
    needsFallback: isSlowed,
    integrate(input) {
      if (!input.isFallback) return undefined;
      const { step } = input;
      const slowed = isSlowed(input);
      const speed = g.min(g.div(SLOWED_VARIANCE, largestVariance(input)), 1);
      const noiseScale = g.select(slowed, g.sqrt(speed), 1);
      const outcome = input.method.step({
        ...step,
        h: g.mul(g.select(slowed, speed, 1), step.h),
        increments: linearCombination([noiseScale, step.increments]),
        areas: linearCombination([noiseScale, step.areas]),
      });
      return { ...outcome, errors: outcome.errors?.map((error) => g.select(slowed, 0, error)) };
    },
    afterIntegration(step) {
      // Far out, the noise is so large that a bound at zero seems near. The error estimate of the fallback step ignores
      // the noise, so such a step is halved until the ordinary one applies.
      if (step.isFallback) step.halve.push(g.le(1 / NEAR_DEVIATIONS ** 2, largestVariance(step)));
    },
  };
};
