/**
 * Finds the states whose noise grows faster than the state itself, as in dS = S^2 dW or the 3/2 model. Such a state
 * makes brief excursions to huge values, during which it moves ever faster, and yet it need not explode.
 *
 * The `sampler` evaluates expressions at a few fixed points near the initial state, without simulating a path. It can
 * also hold one state at a given value.
 */
import { div, mul } from '../symbolic/build.js';
import { contains, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import type { Component, System } from './system.js';

/**
 * The growth is measured between these multiples of the state's initial value, or of 1 if that is 0. They are large
 * enough for the highest power to dominate.
 */
const TEST_MULTIPLES = [1e6, 1e12];
/**
 * The relative variance must grow by this factor between them. It does for a noise like X^p with p > 1.025. With a
 * smaller exponent, a path moves at much the same speed wherever it goes.
 */
const MIN_GROWTH = 2;

/** Builds the variance that the noises add to log |X| per unit of time. */
export function relativeVariance({ variance, variable, logarithmic }: Component): Node {
  return logarithmic ? variance : div(variance, mul(variable, variable));
}

function growsSuperlinearly({ sampler }: System, component: Component): boolean {
  const { variance, variable, bounds, proportional } = component;
  if (!contains(variance, variable)) return false;
  const initial = sampler.initialStates[variable.value] || 1;
  const isOpen = (direction: number): boolean =>
    proportional ? direction * initial > 0 : !bounds.some(({ inward }) => inward === -direction);
  return [1, -1].filter(isOpen).some((direction) => {
    const [near, far] = TEST_MULTIPLES.map((multiple) =>
      sampler.sample(relativeVariance(component), {
        state: variable.value,
        value: direction * multiple * Math.abs(initial),
      }),
    );
    return far.some((value, point) => value > MIN_GROWTH * near[point] || value === Infinity);
  });
}

/** Returns the components whose noise grows faster than linearly in the component itself. */
export function superlinearComponents(system: System): Component[] {
  const { components, instance } = system;
  return once(components, 'superlinear', () =>
    components.slice(0, instance.definition.states.length).filter((component) => growsSuperlinearly(system, component)),
  );
}

/** Returns whether the noise of any state grows faster than linearly in that state. */
export const hasSuperlinearNoise = (system: System): boolean => superlinearComponents(system).length > 0;
