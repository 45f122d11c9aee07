/** A model in the coordinates that a method integrates. */
import { functional, PARAMETER, state, type Instance, type State } from '../model/definition.js';
import { add, and, eq, le, max, min, mul, or, sub, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { divideOut, simplify } from '../symbolic/simplify.js';
import { Calculus } from './calculus.js';
import type { Component } from './component.js';
import { findPoles, type Pole } from './poles.js';
import { ModelSampler } from './sampler.js';
import { findBounds, isProportional } from './state-bounds.js';

export type { Component };

export interface System {
  readonly instance: Instance;
  readonly calculus: Calculus;
  readonly sampler: ModelSampler;
  /** The states, then the integrals. */
  readonly components: readonly Component[];
  readonly poles: readonly Pole[];
  /** By state: Itô's drift without the repulsions of the poles. */
  readonly regularDrifts: readonly Node[];
}

export function clampToBounds({ bounds }: Component, value: Node): Node {
  return bounds.reduce((x, { location: level, inward }) => (inward > 0 ? max(x, level) : min(x, level)), value);
}

/** Likewise, but only its walls move it. */
export const clampToReflectingBounds = (component: Component, value: Node): Node =>
  clampToBounds({ ...component, bounds: component.bounds.filter(({ reflects }) => reflects) }, value);

/** The model's expressions for given states and a given time. */
export type PointEvaluator = (expression: Node) => Node;

export function integralComponent(integrand: Node, variable: Node, name: string): Component {
  return {
    name,
    variable,
    proportional: false,
    logarithmic: false,
    itoDrift: integrand,
    stratonovichDrift: integrand,
    diffusion: new Map(),
    variance: ZERO,
    bounds: [],
  };
}

export function buildSystem(instance: Instance, logarithms: boolean): System {
  const { definition } = instance;
  const calculus = new Calculus(definition);
  const probe = new ModelSampler(instance);

  const componentOf = (own: State, index: number): Component => {
    const variable = state(index);
    const proportional = isProportional(own, index, probe);
    const logarithmic = proportional && logarithms;
    const inCoordinates = (term: Node): Node => (logarithmic ? (divideOut(term, variable) as Node) : term);
    const diffusion = new Map([...own.diffusion].map(([k, term]) => [k, simplify(inCoordinates(term), PARAMETER)]));
    const variance = calculus.covariance(diffusion, diffusion);
    const correction = calculus.itoCorrection(diffusion, index);
    const isIto = definition.calculus === 'ito';
    const drift = logarithmic && isIto ? sub(inCoordinates(own.drift), mul(0.5, variance)) : inCoordinates(own.drift);
    const itoDrift = isIto ? drift : add(drift, correction);
    return {
      name: own.name,
      variable,
      proportional,
      logarithmic,
      itoDrift,
      stratonovichDrift: isIto ? sub(drift, correction) : drift,
      diffusion,
      variance,
      bounds: proportional ? [] : findBounds(own, index, probe, itoDrift),
    };
  };
  // The drifts tell which bounds absorb, and an absorbed state changes the drifts of the others.
  const free = definition.states.map(componentOf);
  free.forEach(({ variable, bounds }, i) => {
    const holds = bounds
      .filter(({ noiseVanishes: quiet }) => !quiet)
      .map(({ location: level, inward, inwardDrift: push }) =>
        and(le(mul(inward, sub(variable, level)), 0), eq(push, 0)),
      );
    if (holds.length) calculus.absorbed.set(i, or(...holds));
  });
  const states = calculus.absorbed.size ? definition.states.map(componentOf) : free;

  const integrals = definition.functionals.flatMap(({ kind, argument }, index) =>
    kind === 'integral' ? integralComponent(argument, functional(index), 'an integral') : [],
  );
  return { instance, calculus, sampler: probe, components: [...states, ...integrals], ...findPoles(states, probe) };
}
