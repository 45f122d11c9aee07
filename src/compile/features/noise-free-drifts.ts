/**
 * The step feature that integrates the noise-free part of a model with the classical Runge-Kutta method of order 4.
 *
 * All paths share the error of a state that no noise reaches, so no standard error hides it, and the pilot must bring it
 * down to 1e-5 of the value. At order 2 that takes some thousands of steps for each period of an oscillation, and at
 * order 4 about a hundred. Such states form a closed system of ordinary differential equations within a step, so they
 * can be integrated apart from the others without changing the order of the method.
 *
 * A component is a state, or an integral along the path, that the method integrates.
 */
import type { Method, Step, Vector } from '../../methods/method.js';
import * as g from '../../symbolic/build.js';
import type { System } from '../../system/system.js';
import { componentsIn, isDrivenByNoise } from '../crossings/smooth-motion.js';
import { isConstantInStep } from '../crossings/thresholds.js';
import type { StepFeature } from './feature.js';

const RUNGE_KUTTA_ORDER = 4;

/**
 * Returns whether this feature applies to a method. Only an adaptive method can halve a step at which the Runge-Kutta
 * method is unstable, and an implicit one is meant to take such steps.
 */
const suitsMethod = ({ adaptive, fastVariables, driftOrder }: Method): boolean =>
  adaptive && !fastVariables && driftOrder < RUNGE_KUTTA_ORDER;

/** Returns the components that neither a noise nor a bound can affect within a step, directly or through others. */
function noiseFreeComponents(system: System): Set<number> {
  const { components } = system;
  const isFree = components.map(({ variable, bounds }) => !bounds.length && !isDrivenByNoise(system, variable));
  const members = new Set([...components.keys()].filter((i) => isFree[i]));
  if (!components.some(({ variable, bounds }) => bounds.length && !isDrivenByNoise(system, variable))) return members;

  const inputs = new Map([...members].map((i) => [i, componentsIn(system, components[i].itoDrift)]));
  for (let previousSize = 0; members.size !== previousSize;) {
    previousSize = members.size;
    for (const [i, used] of inputs) if (!used.every((j) => members.has(j))) members.delete(i);
  }
  return members;
}

/** Returns the changes over one Runge-Kutta step. Only those of the `members` are meaningful. */
function rungeKuttaChanges(step: Step, members: ReadonlySet<number>): Vector {
  const { y, h } = step;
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

export const noiseFreeDrifts: StepFeature = ({ layout: { system }, method }) => {
  // Steps beside a pole of the drift are integrated in a way of their own.
  if (!suitsMethod(method) || system.poles.length) return undefined;
  const members = noiseFreeComponents(system);
  // Every method integrates a constant drift exactly.
  const improved = [...members].filter((i) => !isConstantInStep(system, system.components[i].itoDrift));
  if (!improved.length) return undefined;
  return {
    adjustOutcome(outcome, { step, isFallback }) {
      const accurate = rungeKuttaChanges(step, members);
      const changes = [...outcome.changes];
      const errors = [...(outcome.errors as Vector)];
      for (const i of improved) {
        // The method's estimate still sets the step, because the other components use its stages. The step beside a bound
        // integrates a decay exactly, so there only the gap between the two results reveals an unstable step.
        if (isFallback) errors[i] = g.max(g.abs(errors[i]), g.abs(g.sub(accurate[i], changes[i])));
        changes[i] = accurate[i];
      }
      return { ...outcome, changes, errors };
    },
  };
};
