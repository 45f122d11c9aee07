/**
 * Finds behaviour at bounds that a run should report, because the text of the model does not show it: bounds that
 * absorb paths, and events that wait at a bound whose touches the steps cannot detect.
 */
import { isWatched } from '../model/definition.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import type { Bound } from './state-bounds.js';
import { reachesBound } from './structure.js';
import type { Component, System } from './system.js';

/** A state with noise that can be absorbed. */
export interface Absorption {
  /** The name of the state. */
  readonly state: string;
  /** The values of the declared bounds at which the state stays once it has reached them. */
  readonly levels: number[];
}

const isReachable = (system: System, component: Component, bound: Bound): boolean =>
  reachesBound(system, { ...component, bounds: [bound] });

/**
 * Lists the states with noise that can reach a declared bound at which their drift is zero. The drift is tested at a
 * few sample values of the other states and the time, and one zero is enough.
 */
export function findAbsorbingBounds(system: System): Absorption[] {
  return system.instance.definition.states.flatMap(({ name, bounds: declared, diffusion }, i) => {
    if (!diffusion.size || !declared) return [];
    const { components, sampler } = system;
    const absorbing = components[i].bounds.filter(
      (bound) =>
        declared.includes(bound.location) &&
        sampler.sample(bound.inwardDrift).includes(0) &&
        isReachable(system, components[i], bound),
    );
    if (!absorbing.length) return [];
    return { state: name, levels: absorbing.map(({ location }) => sampler.constantValue(location)) };
  });
}

/**
 * Returns the component that a comparison tests against one of its own bounds, if paths touch that bound only for an
 * instant. That is so where the noise vanishes and the drift points inward, and a step then seldom ends on the bound.
 */
function componentTouchingThreshold(system: System, { args }: Node): Component | undefined {
  const { components, sampler } = system;
  const component = components.find(({ variable }) => args.includes(variable));
  if (!component) return undefined;
  const thresholds = sampler.sample(args[0] === component.variable ? args[1] : args[0]);
  const isTouchedBriefly = (bound: Bound): boolean =>
    bound.noiseVanishes &&
    thresholds.includes(sampler.constantValue(bound.location)) &&
    sampler.sample(bound.inwardDrift).some((drift) => drift > 0) &&
    isReachable(system, component, bound);
  return component.bounds.some(isTouchedBriefly) ? component : undefined;
}

/**
 * Returns a warning for each event condition, such as V <= 0, that holds only at instants that the steps often miss.
 */
export function missedTouchWarnings(system: System): string[] {
  return system.instance.definition.events.filter(isWatched).flatMap(({ name, when }) => {
    const comparisons = topologicalOrder(when ? [when] : []).filter(({ op }) => op === 'le' || op === 'eq');
    return comparisons.flatMap((comparison) => {
      const component = componentTouchingThreshold(system, comparison);
      if (!component) return [];
      return (
        `The event ${name} fires at a bound of ${component.name} where the noise vanishes and the drift points ` +
        'inward. Paths touch such a bound only for an instant, so the steps miss many touches, and the bias estimate ' +
        'does not include that error. Move the threshold to a level slightly inside the bound.'
      );
    });
  });
}
