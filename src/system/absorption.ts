/** What a run should say of a model's bounds, since the model's text does not show it. */
import { isWatched } from '../model/definition.js';
import { topologicalOrder } from '../symbolic/node.js';
import type { Bound } from './state-bounds.js';
import { reachesBound } from './structure.js';
import type { Component, System } from './system.js';

/** A state with noise, and the levels of its declared bounds at which it stays for good. */
export interface Absorption {
  readonly state: string;
  readonly levels: number[];
}

const isReached = (system: System, component: Component, bound: Bound): boolean =>
  reachesBound(system, { ...component, bounds: [bound] });

export function findAbsorbingBounds(system: System): Absorption[] {
  const { components, instance, sampler: probe } = system;
  return instance.definition.states.flatMap(({ name, bounds: declared, diffusion }, i) => {
    const absorbs = (bound: Bound): boolean =>
      !!declared?.includes(bound.location) &&
      probe.sample(bound.inwardDrift).includes(0) &&
      isReached(system, components[i], bound);
    const levels = diffusion.size
      ? components[i].bounds.filter(absorbs).map(({ location: level }) => probe.constantValue(level))
      : [];
    return levels.length ? { state: name, levels } : [];
  });
}

/** A path that only touches a bound where its noise vanishes, and is pushed off it again, never lands there. */
export function missedTouchWarnings(system: System): string[] {
  const { components, instance, sampler: probe } = system;
  return instance.definition.events.filter(isWatched).flatMap(({ name, when }) =>
    topologicalOrder(when ? [when] : [])
      .filter(({ op }) => op === 'le' || op === 'eq')
      .flatMap(({ args }) => {
        const component = components.find(({ variable }) => args.includes(variable));
        const levels = probe.sample(args[args[0] === component?.variable ? 1 : 0]);
        const isTouched = (bound: Bound): boolean =>
          bound.noiseVanishes &&
          levels.includes(probe.constantValue(bound.location)) &&
          probe.sample(bound.inwardDrift).some((push) => push > 0) &&
          isReached(system, component as Component, bound);
        if (!component?.bounds.some(isTouched)) return [];
        return (
          `The event ${name} waits at a bound of ${component.name} where the noise vanishes and the drift points inward. ` +
          'Steps miss many touches of such a bound, and the bias estimate does not show it. Use a level further inside.'
        );
      }),
  );
}
