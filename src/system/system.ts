/**
 * Converts a model to a system: its equations in the coordinates that a method integrates, with both the Itô and the
 * Stratonovich drift, and with the bounds and poles that a step must handle. Methods are built against the system.
 *
 * A coordinate is a state itself or its logarithm. A pole is a surface on which the drift is infinite.
 */
import { functional, isIntegral, PARAMETER, state, type Instance, type State } from '../model/definition.js';
import { add, and, eq, le, max, min, mul, or, sub, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { divideOut, simplify } from '../symbolic/simplify.js';
import { once } from '../util/memo.js';
import { Calculus } from './calculus.js';
import type { Component } from './component.js';
import { findPoles, type Pole } from './poles.js';
import { ModelSampler } from './sampler.js';
import { findBounds, isProportional } from './state-bounds.js';

export type { Component };

/** A model's equations, analysed and ready for a numerical method. */
export interface System {
  readonly instance: Instance;
  readonly calculus: Calculus;
  readonly sampler: ModelSampler;
  /** The model's states, followed by the integrals that its observables need. */
  readonly components: readonly Component[];
  /** The surfaces on which the drift is infinite. */
  readonly poles: readonly Pole[];
  /** The Itô drift of each state, without the terms that repel it from poles. */
  readonly regularDrifts: readonly Node[];
}

/** Limits `value` to the component's bounds. */
export function clampToBounds({ bounds }: Component, value: Node): Node {
  return bounds.reduce((x, { location, inward }) => (inward > 0 ? max(x, location) : min(x, location)), value);
}

/** Limits `value` to the component's reflecting boundaries, and ignores its other bounds. */
export function clampToReflectingBounds(component: Component, value: Node): Node {
  return clampToBounds({ ...component, bounds: component.bounds.filter(({ reflects }) => reflects) }, value);
}

/** A function that substitutes particular states and a particular time into any expression of the model. */
export type PointEvaluator = (expression: Node) => Node;

/** Returns the component for the equation d`variable` = `integrand` dt. */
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

/**
 * Tells `calculus` when each state has been absorbed at a bound where its noise does not vanish. That is the case when
 * the state is on the bound and the drift there is zero.
 */
function recordAbsorption(calculus: Calculus, states: readonly Component[]): void {
  states.forEach(({ variable, bounds }, i) => {
    const conditions = bounds
      .filter(({ noiseVanishes }) => !noiseVanishes)
      .map(({ location, inward, inwardDrift }) => and(le(mul(inward, sub(variable, location)), 0), eq(inwardDrift, 0)));
    if (conditions.length) calculus.absorbed.set(i, or(...conditions));
  });
}

/**
 * Builds the system of a model. With `useLogarithms`, each proportional state (one whose terms are all proportional to
 * it) is integrated as its logarithm.
 */
export function buildSystem(instance: Instance, useLogarithms: boolean): System {
  const { definition } = instance;
  const calculus = new Calculus(definition);
  const sampler = new ModelSampler(instance);
  const isIto = definition.calculus === 'ito';

  const stateComponent = (equation: State, index: number): Component => {
    const variable = state(index);
    const proportional = isProportional(equation, index, sampler);
    const logarithmic = proportional && useLogarithms;
    const inCoordinate = (term: Node): Node => (logarithmic ? (divideOut(term, variable) as Node) : term);
    const diffusion = new Map([...equation.diffusion].map(([k, term]) => [k, simplify(inCoordinate(term), PARAMETER)]));
    const variance = calculus.covariance(diffusion, diffusion);
    const correction = calculus.itoCorrection(diffusion, index);
    let drift = inCoordinate(equation.drift);
    // By Itô's lemma, d log X = dX/X - (dX/X)^2/2. In the Stratonovich calculus the ordinary chain rule holds.
    if (logarithmic && isIto) drift = sub(drift, mul(0.5, variance));
    const itoDrift = isIto ? drift : add(drift, correction);
    return {
      name: equation.name,
      variable,
      proportional,
      logarithmic,
      itoDrift,
      stratonovichDrift: isIto ? sub(drift, correction) : drift,
      diffusion,
      variance,
      bounds: proportional ? [] : findBounds(equation, index, sampler, itoDrift),
    };
  };

  // The drifts determine which bounds absorb, but an absorbed state drops out of the Itô corrections of the other
  // states. So the components are built a second time if any state can be absorbed.
  let states = definition.states.map(stateComponent);
  recordAbsorption(calculus, states);
  if (calculus.absorbed.size) states = definition.states.map(stateComponent);

  const integrals = definition.functionals.flatMap((spec, index) =>
    isIntegral(spec) ? integralComponent(spec.argument, functional(index), 'an integral') : [],
  );
  return { instance, calculus, sampler, components: [...states, ...integrals], ...findPoles(states, sampler) };
}

/** Returns the cached system of an instance. One that has a template takes the template's analysis of the equations. */
export function systemOf(instance: Instance, usesLogarithms: boolean): System {
  return once(instance, `system ${usesLogarithms}`, () => {
    if (!instance.template) return buildSystem(instance, usesLogarithms);
    const { calculus, components, poles, regularDrifts } = systemOf(instance.template, usesLogarithms);
    return {
      instance,
      calculus,
      components,
      poles,
      regularDrifts,
      get sampler() {
        return once(instance, 'sampler', () => new ModelSampler(instance));
      },
    };
  });
}
