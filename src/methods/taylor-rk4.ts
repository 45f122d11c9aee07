/**
 * The variant of `taylor` that integrates the noise-free part of a model with the classical Runge-Kutta method of order
 * 4. It has its own name so that `taylor` reproduces its published results.
 *
 * All paths share the error of a state that no noise reaches, so no standard error hides it, and the pilot must bring
 * it down to 1e-5 of the value. At order 2 that takes some thousands of steps for each period of an oscillation, and at
 * order 4 about a hundred. Such states form a closed system of ordinary differential equations within a step, so they
 * can be integrated apart from the others without changing the order of the method.
 *
 * A component is a state, or an integral along the path, that the method integrates.
 */
import * as g from '../symbolic/build.js';
import { componentsIn, isDrivenByNoise } from '../system/noise-reach.js';
import { changesWithTime } from '../system/structure.js';
import type { System } from '../system/system.js';
import { once } from '../util/memo.js';
import type { Method, Step, Vector } from './method.js';
import { taylor } from './taylor.js';

/** Returns the components that no noise reaches within a step. */
const noiseFreeComponents = (system: System): Set<number> =>
  once(
    system,
    'noise-free components',
    () => new Set(system.components.flatMap(({ variable }, i) => (isDrivenByNoise(system, variable) ? [] : i))),
  );

/** Returns the noise-free components whose drift changes within a step. Any method integrates the others exactly. */
function improvedComponents(system: System): number[] {
  const { components } = system;
  return [...noiseFreeComponents(system)].filter((i) => {
    const { itoDrift } = components[i];
    return changesWithTime(itoDrift) || componentsIn(system, itoDrift).some((j) => components[j].itoDrift !== g.ZERO);
  });
}

/** Returns whether `taylor-rk4` gives a system any other result than `taylor` does. */
export const hasNoiseFreeMotion = (system: System): boolean => improvedComponents(system).length > 0;

/** Returns the changes over one Runge-Kutta step. Only those of the noise-free components are meaningful. */
function rungeKuttaChanges(step: Step): Vector {
  const { y, h } = step;
  const members = noiseFreeComponents(step.system);
  const driftAfter = (elapsed: number, drift?: Vector): Vector => {
    const values = y.map((from, i) =>
      drift && members.has(i) ? g.add(from, g.mul(g.mul(elapsed, h), drift[i])) : from,
    );
    // The other components stay at the start, where the model need not be defined together with these values.
    return step.clampedStage(values, elapsed, false).itoDrift();
  };
  const k1 = driftAfter(0);
  const k2 = driftAfter(0.5, k1);
  const k3 = driftAfter(0.5, k2);
  const k4 = driftAfter(1, k3);
  return y.map((_, i) => g.mul(g.mul(1 / 6, h), g.add(k1[i], g.mul(2, g.add(k2[i], k3[i])), k4[i])));
}

/**
 * The error estimate is still that of `taylor`, because the other components use its stages. Every step at which that
 * method is stable is stable for the Runge-Kutta method too.
 */
export const taylorRk4: Method = {
  ...taylor,
  name: 'taylor-rk4',
  step(step) {
    const outcome = taylor.step(step);
    const accurate = rungeKuttaChanges(step);
    const changes = [...outcome.changes];
    for (const i of improvedComponents(step.system)) changes[i] = accurate[i];
    return { ...outcome, changes };
  },
};
