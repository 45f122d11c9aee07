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
import { largest, total, upTo } from '../util/numbers.js';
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
/** A Brownian motion travels this many standard deviations on about two paths in 10^9. */
const UNREACHABLE_DEVIATIONS = 6;
/** The distance to a huge value is integrated over log |X| by the midpoint rule, in intervals of this length. */
const LOG_SPACING = 0.25;

/** Builds the variance that the noises add to log |X| per unit of time. */
export function relativeVariance({ variance, variable, logarithmic }: Component): Node {
  return logarithmic ? variance : div(variance, mul(variable, variable));
}

/** Returns the directions, 1 for up and -1 for down, in which nothing bounds a component. */
function openDirections({ sampler }: System, { variable, bounds, proportional }: Component): number[] {
  const initial = sampler.initialStates[variable.value] || 1;
  return [1, -1].filter((direction) =>
    proportional ? direction * initial > 0 : !bounds.some(({ inward }) => inward === -direction),
  );
}

/** Samples the relative variance with the component held at `multiple` times the size of its initial value. */
function relativeVarianceAt({ sampler }: System, component: Component, multiple: number): number[] {
  const state = component.variable.value;
  const value = multiple * Math.abs(sampler.initialStates[state] || 1);
  return sampler.sample(relativeVariance(component), { state, value });
}

function growsSuperlinearly(system: System, component: Component): boolean {
  if (!contains(component.variance, component.variable)) return false;
  return openDirections(system, component).some((direction) => {
    const [near, far] = TEST_MULTIPLES.map((multiple) => relativeVarianceAt(system, component, direction * multiple));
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

/**
 * Returns whether superlinear noise can carry a state to a huge value within the time span. In the coordinate
 * ∫ dX / σ(X) the state is a Brownian motion, apart from a drift, and huge values lie at a finite distance.
 */
export function canReachHugeValues(system: System): boolean {
  const { times } = system.instance;
  const reach = UNREACHABLE_DEVIATIONS * Math.sqrt(times[times.length - 1] - times[0]);
  const multiples = upTo(Math.ceil(Math.log(TEST_MULTIPLES[0]) / LOG_SPACING)).map((i) =>
    Math.exp((i + 0.5) * LOG_SPACING),
  );
  const distance = (component: Component, direction: number): number =>
    total(
      multiples.map(
        (multiple) => LOG_SPACING / Math.sqrt(largest(relativeVarianceAt(system, component, direction * multiple))),
      ),
    );
  // The comparison is negated so that a distance of NaN counts as within reach.
  return superlinearComponents(system).some((component) =>
    openDirections(system, component).some((direction) => !(distance(component, direction) > reach)),
  );
}
