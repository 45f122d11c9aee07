/**
 * Finds the Gaussian part of a state that can be integrated out of an observable, for conditional Monte Carlo (Romano
 * and Touzi, 1997; Willard, 1997).
 *
 * Let the state's coordinate y, which is the state itself or its logarithm, satisfy dy = (a y + b) dt + g·dW + jumps.
 * Suppose that y affects neither a, b, g and its jumps, nor anything else that the observable reads. Call all that
 * "the rest of the path". Split g into its projection on the noises that drive the rest, and a remainder g⊥. Then
 *
 *     dG = a G dt + g⊥·dW,     dv = (2 a v + |g⊥|²) dt
 *
 * define a part G of y that, given the rest of the path, is normal with mean 0 and variance v. The normal marks of the
 * state's jumps are added to G in the same way. The split is geometric, so it does not matter whether the model
 * correlates its noises or mixes them by hand.
 *
 * G and v become two more components, which the run's own method integrates alongside y. They affect no other.
 */
import { mark, MARK, type Coefficients, type Definition } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { affineSlope, gaussianMean } from '../../symbolic/gaussian-mean.js';
import { contains, type Node } from '../../symbolic/node.js';
import { divideOut, simplify } from '../../symbolic/simplify.js';
import { statesAmong, variablesAffecting } from '../../system/dependencies.js';
import { orthogonalRemainder } from '../../system/noise-geometry.js';
import { integralComponent, type Component, type System } from '../../system/system.js';
import { once } from '../../util/memo.js';
import { AUXILIARY, PLACEHOLDER } from '../variables.js';

/** Stands for the standard normal variable that is integrated out. */
export const NORMAL_VARIABLE = g.variable(PLACEHOLDER, 0);

/** The Gaussian part G of one state. */
export interface GaussianPart {
  /** Identifies the part among those of the model. */
  readonly key: string;
  /** The index of the state. */
  readonly state: number;
  /** The coefficients g⊥ of the noises in G, and the variance |g⊥|² that they add per unit of time. */
  readonly diffusion: Coefficients;
  readonly varianceRate: Node;
  /** The slope a of the drift. */
  readonly driftSlope: Node;
  /** For each jump process, the jump of G and that of its variance. */
  readonly jumps: Coefficients;
  readonly varianceJumps: Coefficients;
}

/** Returns the change of a component's coordinate when `size` is added to its state, or nothing if that involves y. */
export function coordinateJump({ logarithmic, variable }: Component, size: Node): Node | undefined {
  const relativeSize = logarithmic ? divideOut(size, variable) : size;
  if (!relativeSize || contains(relativeSize, variable)) return undefined;
  return logarithmic ? g.log(simplify(g.add(1, relativeSize))) : size;
}

/**
 * Returns the expressions that determine how a state moves, apart from the linear term of its drift. Returns nothing if
 * an event changes the state in another way than by shifting its coordinate.
 */
function coefficientsOf({ instance, components }: System, index: number, driftSlope: Node): Node[] | undefined {
  const { states, jumps, events } = instance.definition;
  const component = components[index];
  const { variable, logarithmic, itoDrift, diffusion } = component;
  const expressions = [driftSlope, ...diffusion.values(), ...g.substitute([itoDrift], [[variable, g.ONE]])];
  const sizes = [...states[index].jumps].map(([process, size]) => ({ size, trigger: jumps[process].rate }));
  for (const { set, when = g.ONE } of events) {
    const value = set.get(index);
    if (value)
      sizes.push({ size: logarithmic ? g.sub(value, variable) : simplify(g.sub(value, variable)), trigger: when });
  }
  for (const { size, trigger } of sizes) {
    const change = coordinateJump(component, size);
    if (!change) return undefined;
    expressions.push(change, trigger);
  }
  return expressions;
}

/**
 * Returns the part of a jump of the coordinate that is linear in one normal mark, or in the logarithm of a lognormal
 * one, and the variance of that part. Returns nothing if the jump depends on the mark in any other way.
 */
function normalPartOfJump({ marks }: Definition, jump: Node, index: number): [part: Node, variance: Node] | undefined {
  const { kind, args } = marks[index].distribution;
  if (kind !== 'normal' && kind !== 'lognormal') return undefined;
  const [mean, deviation] = args;
  const isNormal = kind === 'normal';
  const [inNormal] = g.substitute([jump], [[mark(index), isNormal ? NORMAL_VARIABLE : g.exp(NORMAL_VARIABLE)]]);
  const slope = affineSlope(inNormal, NORMAL_VARIABLE);
  if (!slope || slope === g.ZERO || slope.families & MARK) return undefined;
  const part = g.mul(slope, g.sub(isNormal ? mark(index) : g.log(mark(index)), mean));
  return [part, g.pow(g.mul(slope, deviation), 2)];
}

/** Returns the jumps of G and of its variance. `usedElsewhere` holds the marks that the rest of the path reads. */
function gaussianJumps(
  { instance: { definition }, components }: System,
  index: number,
  usedElsewhere: ReadonlySet<Node>,
): Pick<GaussianPart, 'jumps' | 'varianceJumps'> {
  const jumps = new Map<number, Node>();
  const varianceJumps = new Map<number, Node>();
  for (const [process, size] of definition.states[index].jumps) {
    const jump = coordinateJump(components[index], size) as Node;
    for (const m of definition.marks.keys()) {
      const normalPart = usedElsewhere.has(mark(m)) ? undefined : normalPartOfJump(definition, jump, m);
      if (!normalPart) continue;
      jumps.set(process, g.add(jumps.get(process) ?? 0, normalPart[0]));
      varianceJumps.set(process, g.add(varianceJumps.get(process) ?? 0, normalPart[1]));
    }
  }
  return { jumps, varianceJumps };
}

/**
 * Returns the Gaussian part of a state that can be integrated out of an observable, or nothing if there is none.
 * Observables that leave the same part get the same object.
 */
export function gaussianPartOf(system: System, observable: number, index: number): GaussianPart | undefined {
  const { definition } = system.instance;
  const { expression } = definition.observables[observable];
  const component = system.components[index];
  const { variable, logarithmic, bounds } = component;
  if (index >= definition.states.length || bounds.length || !contains(expression, variable)) return undefined;
  const asNormal = logarithmic ? g.exp(NORMAL_VARIABLE) : NORMAL_VARIABLE;
  const [inNormal, driftInNormal] = g.substitute([expression, component.itoDrift], [[variable, asNormal]]);
  const driftSlope = affineSlope(driftInNormal, NORMAL_VARIABLE);
  const coefficients = driftSlope && coefficientsOf(system, index, driftSlope);
  if (!coefficients) return undefined;
  const inputs = variablesAffecting(definition, [inNormal, ...coefficients]);
  if (inputs.has(variable) || !gaussianMean(inNormal, NORMAL_VARIABLE)) return undefined;

  const otherStates = statesAmong(inputs);
  const key = `${index} given ${otherStates.join()}`;
  return once(system.components, ['Gaussian part', key], () => {
    const otherRows = otherStates.map((other) => system.components[other].diffusion);
    const { row, variance } = orthogonalRemainder(system.calculus, component.diffusion, otherRows);
    const otherVariables = variablesAffecting(
      definition,
      otherStates.map((other) => system.components[other].variable),
    );
    const jumps = gaussianJumps(system, index, otherVariables);
    if (!row.size && !jumps.jumps.size) return undefined;
    return { key, state: index, diffusion: row, varianceRate: variance, driftSlope, ...jumps };
  });
}

/** Returns the components for G and for its variance. Their variables are numbered from `firstVariable`. */
export function componentsOf(part: GaussianPart, firstVariable: number): [value: Component, variance: Component] {
  const { driftSlope, diffusion, varianceRate, jumps, varianceJumps } = part;
  const [value, variance] = [0, 1].map((i) => g.variable(AUXILIARY, firstVariable + i));
  // The noise of G is independent of all that its coefficients depend on, so its Itô and Stratonovich drifts are equal.
  return [
    {
      ...integralComponent(g.mul(driftSlope, value), value, 'a Gaussian part'),
      diffusion,
      variance: varianceRate,
      jumps,
    },
    {
      ...integralComponent(g.add(g.mul(2, driftSlope, variance), varianceRate), variance, 'a conditional variance'),
      jumps: varianceJumps,
    },
  ];
}
