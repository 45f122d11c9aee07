/**
 * Finds the states whose drift can explode on the way to an event's threshold, as the voltage of an exponential or
 * quadratic integrate-and-fire neuron does. `features/runaway.ts` takes such a state to its threshold.
 *
 * The coordinate y of a state is the number that the method integrates: the state itself or its logarithm. Its drift is
 * f, and r = df/dy is the rate at which that drift grows, with all other states held fixed.
 */
import { STATE } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { contains, hasMoreVariablesThan, type Node } from '../../symbolic/node.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import { componentsIn } from '../../system/noise-reach.js';
import type { PointEvaluator, System } from '../../system/system.js';
import { once } from '../../util/memo.js';
import { eventConditionsOf, type WatchedThreshold } from './conditions.js';

/** A threshold on more states than this, such as one on the mean of a network, is not solved for each of them. */
const MAX_STATES = 4;

/**
 * A state with a nonlinear drift, and a threshold that it may run towards. The expressions use the model's variables.
 */
export interface Runaway {
  /** The index of the state. */
  readonly component: number;
  readonly threshold: WatchedThreshold;
  /** The value of the state at which it meets the threshold. */
  readonly target: Node;
  /** The change of the coordinate that takes the state to the target. */
  readonly gap: Node;
  readonly rate: Node;
  readonly driftAtTarget: Node;
}

function runawaysTowards(system: System, threshold: WatchedThreshold): Runaway[] {
  const difference = g.sub(threshold.quantity, threshold.value);
  if (hasMoreVariablesThan(MAX_STATES, difference, STATE)) return [];
  return componentsIn(system, difference).flatMap((i) => {
    const component = system.components[i];
    const { variable, itoDrift, logarithmic } = component;
    const rate = derivativeByCoordinate(itoDrift, component);
    const slope = derivative(difference, variable);
    // A linear drift cannot explode, and only a difference that is linear in the state can be solved for it.
    if (variable.family !== STATE || !contains(rate, variable) || slope === g.ZERO || contains(slope, variable))
      return [];
    const target = g.neg(g.div(g.substitute([difference], [[variable, g.ZERO]])[0], slope));
    const ratio = g.div(target, variable);
    const gap = logarithmic ? g.select(g.lt(0, ratio), g.log(ratio), 0) : g.sub(target, variable);
    // The drift at the target may well overflow. This makes it a value of the path, since a constant that is outside
    // the range of f32 would keep the job off the GPU.
    const targetOfPath = g.select(g.finite(variable), target, variable);
    const [driftAtTarget] = g.substitute([itoDrift], [[variable, targetOfPath]]);
    return { component: i, threshold, target, gap, rate, driftAtTarget };
  });
}

/** Returns every pair of a state and a threshold towards which its drift may explode. */
export const runawaysOf = (system: System): Runaway[] =>
  once(system, 'runaways', () =>
    eventConditionsOf(system).thresholds.flatMap((threshold) => runawaysTowards(system, threshold)),
  );

/**
 * Returns whether a state is speeding up towards its target at a point, and would be no slower on arriving there. A
 * drift that overflows counts as faster than any other.
 */
export function isRunningAway(system: System, runaway: Runaway, point: PointEvaluator): Node {
  const direction = g.apply('sign', point(runaway.gap));
  const speed = g.mul(direction, point(system.components[runaway.component].itoDrift));
  const rate = point(runaway.rate);
  const driftAtTarget = point(runaway.driftAtTarget);
  return g.and(
    g.lt(0, speed),
    g.or(g.lt(0, rate), g.not(g.finite(rate))),
    g.or(g.le(speed, g.mul(direction, driftAtTarget)), g.not(g.finite(driftAtTarget))),
  );
}
