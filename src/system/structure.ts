/**
 * Classifies a system: whether its noise is additive or commutative, whether its coefficients are smooth, and whether
 * paths can reach its bounds. These properties decide which methods are valid, and how fast their bias falls.
 *
 * A component is a state, or an integral along the path, that the method integrates. `node.families` is a bit mask of
 * the kinds of variable that an expression uses, such as `STATE` or `PARAMETER`. The `sampler` evaluates expressions at
 * a few fixed points near the initial state, without simulating a path.
 */
import { FUNCTIONAL, PARAMETER, STATE, time, TIME, type Coefficients, type State } from '../model/definition.js';
import { branchSelectors } from '../symbolic/branches.js';
import { abs, add, mul, sub, ZERO } from '../symbolic/build.js';
import { cachedSearch, isCondition, topologicalOrder, type Node } from '../symbolic/node.js';
import type { Component, System } from './system.js';

/** Returns whether the node's own operation is piecewise constant: a condition, `sign` or `floor`. */
export function isDiscontinuous(node: Node): boolean {
  return isCondition(node) || node.op === 'sign' || node.op === 'floor';
}

/**
 * Returns whether `graph` depends on time between two breakpoints, which are the times at which the model switches. A
 * switch such as t > 1 is constant between them.
 */
export function changesWithTime(graph: Node): boolean {
  const isConstantBetweenBreakpoints = (node: Node): boolean =>
    !(node.families & TIME) || (isDiscontinuous(node) && !(node.families & STATE));
  return topologicalOrder([graph], isConstantBetweenBreakpoints).includes(time);
}

/** Lists the Itô drift and the noise coefficients of every component. */
function allCoefficients(components: readonly Component[]): Node[] {
  return components.flatMap(({ itoDrift, diffusion }) => [itoDrift, ...diffusion.values()]);
}

/**
 * Returns the name of a state whose noise coefficient is a discontinuous function of a state that has noise, if there
 * is one. The Itô and Stratonovich forms of such an equation differ by a local time, so one cannot be converted to the
 * other.
 */
export function stateWithDiscontinuousNoise({ instance }: System): string | undefined {
  const { states } = instance.definition;
  const dependsOnNoisyState = cachedSearch((node) => node.family === STATE && states[node.value].diffusion.size > 0);
  const hasDiscontinuity = cachedSearch((node) => isDiscontinuous(node) && dependsOnNoisyState(node));
  return states.find(({ diffusion }) => [...diffusion.values()].some(hasDiscontinuity))?.name;
}

/**
 * Returns whether a noise coefficient has a kink that noise can carry a state across. A kink on a bound of the state,
 * as in max(V, 0), is never crossed and does not count.
 */
export function hasKinkedNoise({ components }: System): boolean {
  const isNoisyState = (node: Node): boolean => node.family === STATE && components[node.value].diffusion.size > 0;
  const isKinkOnBound = ({ args }: Node): boolean =>
    args.some((arg) => {
      if (arg.family !== STATE) return false;
      const { variable, proportional, bounds } = components[arg.value];
      const kinkLocation = args.find((other) => other !== variable) ?? ZERO;
      return proportional ? kinkLocation === ZERO : bounds.some(({ location }) => location === kinkLocation);
    });
  return topologicalOrder(components.flatMap(({ diffusion }) => [...diffusion.values()])).some(
    (node) => branchSelectors(node).length > 0 && !isKinkOnBound(node) && topologicalOrder([node]).some(isNoisyState),
  );
}

/**
 * Lists the discontinuities in the coefficients and jump rates that are crossed only by smoothly moving states, such as
 * sin(P) > 0 for a phase with dP = omega*dt. A state moves smoothly if it has no Wiener noise, and if its drift is
 * continuous in the states and depends only on other such states.
 */
export function deterministicSwitches({ components, instance }: System): Node[] {
  const { states, jumps } = instance.definition;
  const switchesIn = (graphs: readonly Node[]): Node[] =>
    topologicalOrder(graphs).filter(
      (node) => isDiscontinuous(node) && node.families & STATE && !/^(and|or|not)$/.test(node.op),
    );
  const statesIn = (graph: Node): State[] =>
    topologicalOrder([graph]).flatMap(({ family, value }) => (family === STATE ? states[value] : []));
  const switches = switchesIn([...allCoefficients(components), ...jumps.map(({ rate }) => rate)]);
  if (!switches.length) return [];

  const smoothStates = new Set(states.filter(({ drift, diffusion }) => !diffusion.size && !switchesIn([drift]).length));
  const isSmooth = (candidate: State): boolean => smoothStates.has(candidate);
  let previousSize = 0;
  while (smoothStates.size !== previousSize) {
    previousSize = smoothStates.size;
    for (const candidate of smoothStates) {
      if (!statesIn(candidate.drift).every(isSmooth)) smoothStates.delete(candidate);
    }
  }

  return switches.filter((node) => {
    const inputs = statesIn(node);
    const changesDuringStep = changesWithTime(node) || inputs.some(({ drift }) => drift !== ZERO);
    return changesDuringStep && !(node.families & FUNCTIONAL) && inputs.every(isSmooth);
  });
}

/**
 * Returns whether the bias may fall more slowly than in proportion to the step. That can happen if a coefficient is
 * discontinuous in the states, or if an observable is and paths can reach a bound.
 */
export function hasSlowWeakConvergence(system: System): boolean {
  const { components, instance } = system;
  const isDiscontinuousInStates = (graphs: readonly Node[]): boolean =>
    topologicalOrder(graphs).some((node) => isDiscontinuous(node) && node.families & STATE);
  if (isDiscontinuousInStates(allCoefficients(components))) return true;
  return (
    components.some((component) => reachesBound(system, component)) &&
    isDiscontinuousInStates(instance.definition.observables.map(({ expression }) => expression))
  );
}

/**
 * Returns whether every coordinate is a Brownian motion with a constant drift between the times at which the model
 * switches.
 */
export function hasConstantCoefficients({ components }: System): boolean {
  return allCoefficients(components).every(
    (coefficient) => !(coefficient.families & ~(PARAMETER | TIME)) && !changesWithTime(coefficient),
  );
}

/** Returns whether no noise coefficient depends on the states or on time. */
export function hasAdditiveNoise({ components }: System): boolean {
  return components.every(({ diffusion }) =>
    [...diffusion.values()].every(({ families }) => !(families & (STATE | TIME))),
  );
}

/** Two values of a commutator's terms that differ by less than this relative amount differ only by f64 rounding. */
const COMMUTATOR_TOLERANCE = 1e-9;

/**
 * Returns two noises whose vector fields do not commute, and a state in whose equation that shows, or undefined if all
 * noises commute. Noises k and l commute if L_l g_k = L_k g_l, where L_k is the derivative along the field g_k.
 */
export function nonCommutingNoises(system: System): { noises: [string, string]; state: string } | undefined {
  const { calculus, sampler, instance } = system;
  const names = instance.definition.noises;
  for (const { diffusion, name } of system.components) {
    const derivatives = new Map<number, Coefficients>(
      [...diffusion].map(([k, coefficient]) => [k, calculus.diffusionOf(coefficient)]),
    );
    for (const [k, byNoise] of derivatives) {
      for (const [l, term] of byNoise) {
        const swapped = derivatives.get(l)?.get(k) ?? ZERO;
        // Two perfectly correlated noises are really one noise, and have no Lévy area.
        if (term === swapped || Math.abs(sampler.constantValue(calculus.correlation(k, l))) === 1) continue;
        const excess = sub(abs(sub(term, swapped)), mul(COMMUTATOR_TOLERANCE, add(abs(term), abs(swapped))));
        if (sampler.sample(excess).some((x) => x > 0)) return { noises: [names[l], names[k]], state: name };
      }
    }
  }
  return undefined;
}

/** The distance from a bound at which Feller's test is applied, relative to the size of the bound or of the state. */
const FELLER_TEST_DISTANCE = 1e-9;

/**
 * Returns whether paths can reach a bound of the component. Any noise that does not vanish at a bound reaches it.
 * Otherwise Feller's test is applied at a small distance d: the bound is reached if 2 d (inward drift) < variance,
 * unless the variance falls at least as fast as d^2, as it does for a geometric Brownian motion.
 */
export function reachesBound({ sampler }: System, { bounds, itoDrift, variance, variable }: Component): boolean {
  return bounds.some(({ location, inward, noiseVanishes }) => {
    if (!noiseVanishes) return variance !== ZERO;
    const boundValue = sampler.constantValue(location);
    const d = FELLER_TEST_DISTANCE * (Math.abs(boundValue) || Math.abs(sampler.initialStates[variable.value]) || 1);
    const sampleAt = (node: Node, multiple: number): number[] =>
      sampler.sample(node, { state: variable.value, value: boundValue + inward * multiple * d });
    const drifts = sampleAt(itoDrift, 1);
    const variances = sampleAt(variance, 1);
    const variancesAtDouble = sampleAt(variance, 2);
    // In both borderline cases the bound is not reached. Using 3.99 for 4 and 0.999 for 1 keeps them out despite
    // rounding.
    const fallsQuadratically = (i: number): boolean => variancesAtDouble[i] >= 3.99 * variances[i];
    return drifts.some((drift, i) => !fallsQuadratically(i) && 2 * inward * drift * d < 0.999 * variances[i]);
  });
}
