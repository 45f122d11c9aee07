/** What Itô-form steps do at a bound. */
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { bridgeMaximumExcess, standardised } from '../symbolic/special.js';
import type { Bound } from '../system/state-bounds.js';
import { clampToBounds, type Component } from '../system/system.js';
import type { StepOutcome, Stage, Step, Vector } from './method.js';
import { linearCombination } from './vector.js';

/** What a proportional state keeps of itself where a step would change its sign: little, yet far above f32's rounding. */
const LEAST_SHARE = 2 ** -10;

/** A step counts as beside a bound within this many of its standard deviations; 6 in 100,000 reach further. */
export const NEAR_DEVIATIONS = 4;

/** How far inside the bound a value lies. */
export function distanceInside({ location: level, inward }: Bound, value: Node): Node {
  return g.mul(inward, g.sub(value, level));
}

export function noiseVanishesAtAllBounds({ bounds }: Component): boolean {
  return bounds.length > 0 && bounds.every((bound) => bound.noiseVanishes);
}

/** Fails the path where it reaches a bound at which the drift points outward. Returns the inward drift there. */
export function failIfDriftPointsOutward(
  step: Step,
  start: Stage,
  component: Component,
  bound: Bound,
  reached: Node,
): Node {
  const push = start.at(bound.inwardDrift);
  const side = bound.inward > 0 ? 'lower' : 'upper';
  step.fail(
    g.and(reached, g.lt(push, 0)),
    `${component.name} reached its ${side} bound, where its drift points outward`,
  );
  return push;
}

/**
 * Absorbs or reflects a component whose noise does not vanish at a bound, watching between the ends of the step. The
 * bridge has the noise of the stage `typical`.
 */
export function absorbOrReflect(step: Step, start: Stage, index: number, change: Node, typical = start): Node {
  const component = step.system.components[index];
  const from = step.y[index];
  const variance = g.mul(typical.at(component.variance), step.h);
  const height = standardised(typical.noise(step.areas)[index], g.div(variance, 12));
  let landing = g.add(from, change);
  for (const bound of component.bounds) {
    const excess = bridgeMaximumExcess(change, variance, g.mul(-bound.inward, height));
    const closest = g.sub(distanceInside(bound, g.add(from, g.mul(0.5, change))), excess);
    const reached = g.or(g.le(closest, 0), g.le(distanceInside(bound, from), 0));
    const push = failIfDriftPointsOutward(step, start, component, bound, reached);
    const reflected = g.sub(landing, g.mul(bound.inward, g.min(closest, 0)));
    landing = g.select(g.and(reached, g.eq(push, 0)), bound.location, reflected);
  }
  // The noise that an absorbed state no longer feels must not carry it to its other bound.
  const isHeld = component.bounds.length > 1 ? start.at(step.system.calculus.absorbed.get(index) ?? g.ZERO) : g.ZERO;
  return clampToBounds(component, g.select(isHeld, from, landing));
}

/**
 * Finishes an Euler or Milstein step. At a bound where the noise vanishes it truncates fully (Lord, Koekkoek and van
 * Dijk, 2010): the stored value may pass the bound, while coefficients and observables see it on the bound.
 */
export function applyBoundsToEulerStep(step: Step, start: Stage, changes: Vector): StepOutcome {
  const landings = new Map<number, Node>();
  const kept = step.system.components.map((component, i) => {
    const [from, change] = [step.y[i], changes[i]];
    if (noiseVanishesAtAllBounds(component)) {
      for (const bound of component.bounds) {
        failIfDriftPointsOutward(step, start, component, bound, g.le(distanceInside(bound, g.add(from, change)), 0));
      }
    } else if (component.bounds.length) {
      landings.set(i, absorbOrReflect(step, start, i, change));
    }
    if (!component.proportional) return change;
    const limit = g.mul(LEAST_SHARE - 1, from);
    return g.select(g.lt(from, 0), g.min(change, limit), g.max(change, limit));
  });
  if (!landings.size) return { changes: kept, exactValues: landings };

  // A state that is absorbed in this step spends about half of it on the bound, and the others' drifts see it there.
  const stopped = step.y.map((from, i) => {
    const landing = landings.get(i);
    if (!landing) return from;
    const { bounds } = step.system.components[i];
    const holds = bounds.map(({ location: level, inwardDrift: push }) =>
      g.and(g.eq(landing, level), g.eq(start.at(push), 0)),
    );
    return g.select(g.or(...holds), landing, from);
  });
  const [before, after] = [start, step.clampedStage(stopped, 0, false)].map((stage) => stage.itoDrift());
  const difference = after.map((drift, i) => g.sub(drift, before[i]));
  return { changes: linearCombination([1, kept], [g.mul(0.5, step.h), difference]), exactValues: landings };
}
