/** The properties of a system that decide which methods are right for it. */
import { FUNCTIONAL, PARAMETER, STATE, time, TIME, type Coefficients, type State } from '../model/definition.js';
import { abs, add, mul, sub, ZERO } from '../symbolic/build.js';
import { cachedSearch, topologicalOrder, isCondition, type Node } from '../symbolic/node.js';
import { branchSelectors } from '../symbolic/branches.js';
import type { Component, System } from './system.js';

export function isDiscontinuous(node: Node): boolean {
  return isCondition(node) || node.op === 'sign' || node.op === 'floor';
}

/** Whether `graph` changes with time between two breakpoints. */
export function changesWithTime(graph: Node): boolean {
  return topologicalOrder(
    [graph],
    (node) => !(node.families & TIME) || (isDiscontinuous(node) && !(node.families & STATE)),
  ).includes(time);
}

/** A state whose noise jumps as a noisy state crosses a level. The two calculi then differ by a local time. */
export function stateWithDiscontinuousNoise({ instance }: System): string | undefined {
  const { states } = instance.definition;
  const isNoisy = (node: Node): boolean => node.family === STATE && states[node.value].diffusion.size > 0;
  const feelsNoise = cachedSearch(isNoisy);
  const jumps = cachedSearch((node) => isDiscontinuous(node) && feelsNoise(node));
  return states.find(({ diffusion }) => [...diffusion.values()].some(jumps))?.name;
}

/** Whether a noise coefficient has a corner that noise can carry a state across. That of max(V, 0) lies on a bound. */
export function hasKinkedNoise({ components }: System): boolean {
  const isNoisy = (node: Node): boolean => node.family === STATE && components[node.value].diffusion.size > 0;
  const isOnBound = ({ args }: Node): boolean =>
    args
      .flatMap(({ family, value }) => (family === STATE ? components[value] : []))
      .some(({ variable, proportional, bounds }) =>
        (proportional ? [ZERO] : bounds.map(({ location: level }) => level)).includes(
          args.find((x) => x !== variable) ?? ZERO,
        ),
      );
  return topologicalOrder(components.flatMap(({ diffusion }) => [...diffusion.values()])).some(
    (node) => branchSelectors(node).length > 0 && !isOnBound(node) && topologicalOrder([node]).some(isNoisy),
  );
}

/** The switches in the coefficients and rates that only phases throw: states that move smoothly and feel no noise. */
export function deterministicSwitches({ components, instance }: System): Node[] {
  const { states, jumps } = instance.definition;
  const switchesIn = (graphs: readonly Node[]): Node[] =>
    topologicalOrder(graphs).filter(
      (node) => isDiscontinuous(node) && node.families & STATE && !/^(and|or|not)$/.test(node.op),
    );
  const statesIn = (graph: Node): State[] =>
    topologicalOrder([graph]).flatMap(({ family, value }) => (family === STATE ? states[value] : []));
  const switches = switchesIn([
    ...components.flatMap(({ itoDrift, diffusion }) => [itoDrift, ...diffusion.values()]),
    ...jumps.map(({ rate }) => rate),
  ]);
  if (!switches.length) return [];
  const phases = new Set(states.filter(({ drift, diffusion }) => !diffusion.size && !switchesIn([drift]).length));
  for (let size = 0; size !== phases.size;) {
    size = phases.size;
    for (const own of phases) if (!statesIn(own.drift).every((other) => phases.has(other))) phases.delete(own);
  }
  return switches.filter((node) => {
    const own = statesIn(node);
    const moves = changesWithTime(node) || own.some(({ drift }) => drift !== ZERO);
    return moves && !(node.families & FUNCTIONAL) && own.every((one) => phases.has(one));
  });
}

/** Whether the bias may fall more slowly than the step: where a coefficient jumps, or an observable does at a bound. */
export function hasSlowWeakConvergence(system: System): boolean {
  const { components, instance } = system;
  const jumpWithStates = (graphs: readonly Node[]): boolean =>
    topologicalOrder(graphs).some((node) => isDiscontinuous(node) && node.families & STATE);
  return (
    jumpWithStates(components.flatMap(({ itoDrift, diffusion }) => [itoDrift, ...diffusion.values()])) ||
    (components.some((component) => reachesBound(system, component)) &&
      jumpWithStates(instance.definition.observables.map(({ expression }) => expression)))
  );
}

/** Whether the coordinates are Brownian motions with constant drifts between the knots. */
export function hasConstantCoefficients({ components }: System): boolean {
  return components
    .flatMap(({ itoDrift, diffusion }) => [itoDrift, ...diffusion.values()])
    .every((own) => !(own.families & ~(PARAMETER | TIME)) && !changesWithTime(own));
}

export function hasAdditiveNoise({ components }: System): boolean {
  return components.every(({ diffusion }) => [...diffusion.values()].every((g) => !(g.families & (STATE | TIME))));
}

/** Two noises whose vector fields do not commute, and a state in which that shows. */
export function nonCommutingNoises(system: System): { noises: [string, string]; state: string } | undefined {
  const { calculus, sampler: probe, instance } = system;
  const names = instance.definition.noises;
  for (const { diffusion, name } of system.components) {
    const along = new Map<number, Coefficients>([...diffusion].map(([k, g]) => [k, calculus.diffusionOf(g)]));
    for (const [k, changes] of along) {
      for (const [l, change] of changes) {
        const converse = along.get(l)?.get(k) ?? ZERO;
        if (change === converse || Math.abs(probe.constantValue(calculus.correlation(k, l))) === 1) continue;
        const excess = sub(abs(sub(change, converse)), mul(1e-9, add(abs(change), abs(converse))));
        if (probe.sample(excess).some((x) => x > 0)) return { noises: [names[l], names[k]], state: name };
      }
    }
  }
  return undefined;
}

/** Whether paths get to a bound of this component, by Feller's test on its drift and noise right beside it. */
export function reachesBound({ sampler: probe }: System, { bounds, itoDrift, variance, variable }: Component): boolean {
  return bounds.some(({ location: level, inward, noiseVanishes: quiet }) => {
    if (!quiet) return variance !== ZERO;
    const edge = probe.constantValue(level);
    const gap = 1e-9 * (Math.abs(edge) || Math.abs(probe.initialStates[variable.value]) || 1);
    const at = (node: Node, gaps: number): number[] =>
      probe.sample(node, { state: variable.value, value: edge + inward * gaps * gap });
    const [drifts, near, further] = [at(itoDrift, 1), at(variance, 1), at(variance, 2)];
    // Twice the gap gives a price 4 times the variance. Both margins keep the borderline, which is not reached, out.
    const fadesLikeAPrice = (point: number): boolean => further[point] >= 3.99 * near[point];
    return drifts.some((drift, i) => !fadesLikeAPrice(i) && 2 * inward * drift * gap < 0.999 * near[i]);
  });
}
