/**
 * Handles the bounds of states in the methods that use the Itô form (`euler`, `milstein` and `qe`). A path that reaches
 * a bound is reflected if the drift there points inward, is absorbed if the drift is zero, and fails if it points
 * outward.
 */
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { bridgeMaximumExcess, standardised } from '../symbolic/special.js';
import type { Bound } from '../system/state-bounds.js';
import { clampToBounds, type Component } from '../system/system.js';
import type { Stage, Step, StepOutcome, Vector } from './method.js';
import { linearCombination } from './vector.js';

/**
 * A state is proportional if every term of its equation is proportional to it, so that it never changes sign. A step
 * must therefore leave it at least this fraction of its value. The fraction is small, but far above the rounding error
 * of f32.
 */
const MIN_REMAINING_FRACTION = 2 ** -10;

/**
 * A step counts as near a bound if it starts within this many of its standard deviations. A Brownian motion gets
 * further than that during a step with the probability 2 P(Z > 4), which is 6 in 100,000.
 */
export const NEAR_DEVIATIONS = 4;

/** Builds the distance from a bound to `value`, which is negative if the value is beyond the bound. */
export function distanceInside({ location, inward }: Bound, value: Node): Node {
  return g.mul(inward, g.sub(value, location));
}

/** Returns whether a component has bounds, and its noise vanishes at all of them. */
export function noiseVanishesAtAllBounds({ bounds }: Component): boolean {
  return bounds.length > 0 && bounds.every((bound) => bound.noiseVanishes);
}

/** Fails the step where `reached` holds and the drift at the bound points outward. Returns the inward drift there. */
export function failIfDriftPointsOutward(
  step: Step,
  start: Stage,
  component: Component,
  bound: Bound,
  reached: Node,
): Node {
  const inwardDrift = start.at(bound.inwardDrift);
  const side = bound.inward > 0 ? 'lower' : 'upper';
  step.fail(
    g.and(reached, g.lt(inwardDrift, 0)),
    `${component.name} reached its ${side} bound, where its drift points outward`,
  );
  return inwardDrift;
}

/**
 * Builds the new value of a component whose noise does not vanish at a bound, given its unconstrained `change`.
 *
 * The path may reach the bound between the ends of the step, so its closest approach is sampled from a Brownian bridge
 * with the noise coefficients of `bridgeStage`. A reflected path is shifted inward by the depth of its overshoot
 * (Skorokhod's reflection). An absorbed path ends on the bound.
 */
export function absorbOrReflect(step: Step, start: Stage, index: number, change: Node, bridgeStage = start): Node {
  const component = step.system.components[index];
  const startValue = step.y[index];
  const variance = g.mul(bridgeStage.at(component.variance), step.h);
  // The space-time area of the noise has 1/12 of its variance, and is independent of the increment. Standardised, it is
  // the normal variate from which the closest approach is sampled.
  const standardisedArea = standardised(bridgeStage.noise(step.areas)[index], g.div(variance, 12));
  let endValue = g.add(startValue, change);
  for (const bound of component.bounds) {
    const excursion = bridgeMaximumExcess(change, variance, g.mul(-bound.inward, standardisedArea));
    const minDistance = g.sub(distanceInside(bound, g.add(startValue, g.mul(0.5, change))), excursion);
    const reached = g.or(g.le(minDistance, 0), g.le(distanceInside(bound, startValue), 0));
    const inwardDrift = failIfDriftPointsOutward(step, start, component, bound, reached);
    const reflected = g.sub(endValue, g.mul(bound.inward, g.min(minDistance, 0)));
    endValue = g.select(g.and(reached, g.eq(inwardDrift, 0)), bound.location, reflected);
  }
  // A state that is already absorbed at one bound must not be carried to the other by the noise.
  const isAbsorbed =
    component.bounds.length > 1 ? start.at(step.system.calculus.absorbed.get(index) ?? g.ZERO) : g.ZERO;
  return clampToBounds(component, g.select(isAbsorbed, startValue, endValue));
}

/** Limits the change of a proportional state so that the state keeps its sign. */
function preserveSign(startValue: Node, change: Node): Node {
  const limit = g.mul(MIN_REMAINING_FRACTION - 1, startValue);
  return g.select(g.lt(startValue, 0), g.min(change, limit), g.max(change, limit));
}

/**
 * Corrects the changes for states that are absorbed during the step. Such a state spends about half of the step on its
 * bound, so the other drifts are averaged between its start value and the bound.
 */
function correctForAbsorption(step: Step, start: Stage, changes: Vector, endValues: ReadonlyMap<number, Node>): Node[] {
  const absorbedValues = step.y.map((startValue, i) => {
    const endValue = endValues.get(i);
    if (!endValue) return startValue;
    const isAbsorbed = step.system.components[i].bounds.map(({ location, inwardDrift }) =>
      g.and(g.eq(endValue, location), g.eq(start.at(inwardDrift), 0)),
    );
    return g.select(g.or(...isAbsorbed), endValue, startValue);
  });
  const absorbedStage = step.clampedStage(absorbedValues, 0, false);
  const driftsBefore = start.itoDrift();
  const driftChanges = absorbedStage.itoDrift().map((drift, i) => g.sub(drift, driftsBefore[i]));
  return linearCombination([1, changes], [g.mul(0.5, step.h), driftChanges]);
}

/**
 * Completes an Euler or Milstein step by applying the bounds to its `changes`.
 *
 * At bounds where the noise vanishes, it uses full truncation (Lord, Koekkoek and van Dijk, 2010): the stored value may
 * pass the bound, but coefficients and observables are evaluated with the value on the bound. Other bounds absorb or
 * reflect.
 */
export function applyBoundsToEulerStep(step: Step, start: Stage, changes: Vector): StepOutcome {
  const exactValues = new Map<number, Node>();
  const limitedChanges = step.system.components.map((component, i) => {
    const startValue = step.y[i];
    const change = changes[i];
    if (noiseVanishesAtAllBounds(component)) {
      for (const bound of component.bounds) {
        const reached = g.le(distanceInside(bound, g.add(startValue, change)), 0);
        failIfDriftPointsOutward(step, start, component, bound, reached);
      }
    } else if (component.bounds.length) {
      exactValues.set(i, absorbOrReflect(step, start, i, change));
    }
    return component.proportional ? preserveSign(startValue, change) : change;
  });
  if (!exactValues.size) return { changes: limitedChanges, exactValues };
  return { changes: correctForAbsorption(step, start, limitedChanges, exactValues), exactValues };
}
