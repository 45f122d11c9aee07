/**
 * Lists the control variates that a model's structure offers for one observable. A control variate is a quantity of the
 * path whose mean is known, here 0, and that is likely to be correlated with the observable.
 *
 * Each is a martingale that shadows a state: it is driven by the state's own noise, and starts at 0. The state itself
 * would not do, because a method keeps its mean only up to a bias. `martingales.ts` builds the shadows so that their
 * means are exact at any step, and `system/moment-growth.ts` proves that they stay so as the step shrinks.
 */
import {
  dependsOnlyOnParameters,
  dependsOnPath,
  FUNCTIONAL,
  isWatched,
  mark,
  type Coefficients,
  type Definition,
  type Distribution,
} from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import { simplify } from '../../symbolic/simplify.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import { statesAmong, variablesAffecting } from '../../system/dependencies.js';
import { isProvedExponentialMartingale, isProvedMartingale } from '../../system/moment-growth.js';
import { addRows } from '../../system/noise-geometry.js';
import type { System } from '../../system/system.js';
import { coordinateJump, type GaussianPart } from './gaussian-part.js';

/** A process C that starts at 0, and whose mean stays 0. With N = Σ row[k] dW_k, it solves one of two equations. */
export interface Martingale {
  /** Identifies it among those of the model. */
  readonly key: string;
  readonly row: Coefficients;
  /** If this is positive, C is an exponential, with dC = power·(1 + C) N. Otherwise dC = driftSlope·C dt + N. */
  readonly power: number;
  /** The slope of the drift. It may depend on time and on parameters, but not on the path. */
  readonly driftSlope: Node;
  /** For an exponential, the typical relative size of each jump that it also follows, by the index of the process. */
  readonly relativeJumps: Coefficients;
}

/** One control variate. A plan stores its key, and a result mentions its name. */
export type Control = { readonly key: string; readonly name: string } & (
  | { readonly kind: 'value' | 'time average'; readonly martingale: Martingale }
  /** The number of jumps of a process with a constant rate, minus its mean. */
  | { readonly kind: 'jump count'; readonly process: number }
);

/** Returns two values with the mean and the variance of a distribution, or of its logarithm if it is lognormal. */
function twoTypicalValues({ kind, args: [a, b] }: Distribution): Node[] {
  return [-1, 1].map((side) => {
    if (kind === 'uniform') return g.add(a, g.mul(0.5 + side / Math.sqrt(12), g.sub(b, a)));
    if (kind === 'exponential') return g.mul(1 + side, a);
    return kind === 'normal' ? g.add(a, g.mul(side, b)) : g.exp(g.add(a, g.mul(side, b)));
  });
}

/**
 * Returns roughly the mean of e^jump − 1 for each process whose rate and jumps are constant. The martingale is exact
 * for any such number, so an approximation is enough.
 */
function typicalRelativeJumps({ jumps: processes, marks }: Definition, jumps: Coefficients): Coefficients {
  const typicalMarks = marks.map(({ distribution }) => twoTypicalValues(distribution));
  const sizes = [...jumps].map(([process, jump]): [number, Node] => {
    const factors = [0, 1].flatMap((side) =>
      g.substitute(
        [jump.op === 'log' ? jump.args[0] : g.exp(jump)],
        typicalMarks.map((values, m) => [mark(m), values[side]] as const),
      ),
    );
    return [process, g.sub(g.mul(0.5, g.add(...factors)), 1)];
  });
  return new Map(sizes.filter(([process, size]) => [size, processes[process].rate].every(dependsOnlyOnParameters)));
}

/** A linear combination of the coordinates of states, as the weight of each state's index. */
type Combination = ReadonlyMap<number, Node>;

/** Returns the martingale that shadows a combination of coordinates, or its exponential, if its mean can be proved. */
function shadowOf(
  system: System,
  combination: Combination,
  { key, power, driftSlope }: Pick<Martingale, 'key' | 'power' | 'driftSlope'>,
  part?: GaussianPart,
): Martingale | undefined {
  const { components, instance } = system;
  let row: Coefficients = new Map();
  let jumps: Coefficients = new Map();
  for (const [index, weight] of combination) {
    row = addRows(row, weight, components[index].diffusion);
    for (const [process, size] of instance.definition.states[index].jumps)
      jumps = addRows(jumps, weight, new Map([[process, coordinateJump(components[index], size) ?? g.ZERO]]));
  }
  // A noise that has been integrated out of the observable would only add variance.
  const hiddenWeight = part && combination.get(part.state);
  if (hiddenWeight) row = addRows(row, g.neg(hiddenWeight), part.diffusion);

  const relativeJumps = power ? typicalRelativeJumps(instance.definition, jumps) : new Map<number, Node>();
  const isProved = power ? isProvedExponentialMartingale(system, row) : isProvedMartingale(system, row);
  if (!isProved || (!row.size && !relativeJumps.size)) return undefined;
  return { key: hiddenWeight ? `${key} without ${part.key}` : key, row, power, driftSlope, relativeJumps };
}

/** Returns the arguments of the exponentials that the observables and their functionals take of states. */
function exponentsOf({ observables, functionals }: Definition): Node[] {
  const graphs = [...observables.map(({ expression }) => expression), ...functionals.map(({ argument }) => argument)];
  return topologicalOrder(graphs).flatMap(({ op, args }) =>
    op === 'exp' && dependsOnPath(args[0]) && !(args[0].families & FUNCTIONAL) ? args[0] : [],
  );
}

/**
 * Returns the shadow of each of `states`, and of each exponential of them, with the name of a state that it follows.
 */
function shadowsOf(system: System, states: readonly number[], part?: GaussianPart): [Martingale, string][] {
  const { components, instance } = system;
  const ofStates = states.map((index): [Martingale | undefined, string] => {
    const component = components[index];
    const slope = simplify(derivativeByCoordinate(component.itoDrift, component));
    const driftSlope = component.logarithmic || dependsOnPath(slope) ? g.ZERO : slope;
    const kind = { key: `state ${index}`, power: Number(component.logarithmic), driftSlope };
    return [shadowOf(system, new Map([[index, g.ONE]]), kind, part), component.name];
  });
  const ofExponents = exponentsOf(instance.definition).flatMap((exponent, i): typeof ofStates => {
    const used = statesAmong(topologicalOrder([exponent]));
    const weights = new Map(used.map((index) => [index, derivative(exponent, components[index].variable)]));
    const isLinear = [...weights].every(([index, weight]) => !components[index].logarithmic && !dependsOnPath(weight));
    if (!isLinear || !used.every((index) => states.includes(index))) return [];
    const kind = { key: `exponent ${i}`, power: 1, driftSlope: g.ZERO };
    return [[shadowOf(system, weights, kind, part), components[used[0]].name]];
  });
  return [...ofStates, ...ofExponents].filter((shadow): shadow is [Martingale, string] => !!shadow[0]);
}

/**
 * Returns the martingale that shadows the square of an exponential, and so follows the curvature of a payoff. A
 * multiple of the noise term grows as the term itself does, so the same proof covers it.
 */
function squareOf(martingale: Martingale): Martingale {
  const sizes = [...martingale.relativeJumps].map(([process, size]) => [process, g.mul(size, g.add(2, size))] as const);
  return { ...martingale, key: `the square of ${martingale.key}`, power: 2, relativeJumps: new Map(sizes) };
}

/** Returns the control variates for an observable, out of which `part` has been integrated if it is given. */
export function controlsFor(system: System, observable: number, part?: GaussianPart): Control[] {
  const { definition } = system.instance;
  // An event that ends a step or a path early does so depending on the noise of that step.
  if (definition.events.some((event) => event.stop || isWatched(event))) return [];
  const states = statesAmong(variablesAffecting(definition, [definition.observables[observable].expression]));
  const ofShadows = shadowsOf(system, states, part).flatMap(([martingale, name]) => {
    const control = (kind: 'value' | 'time average', shadow: Martingale): Control => ({
      kind,
      martingale: shadow,
      name,
      key: `${kind} of ${shadow.key}`,
    });
    return [
      control('value', martingale),
      ...(martingale.row.size ? [control('time average', martingale)] : []),
      ...(martingale.power ? [control('value', squareOf(martingale))] : []),
    ];
  });
  const ofJumps = definition.jumps.flatMap(({ name, rate }, process): Control[] => {
    const isRelevant = states.some((index) => definition.states[index].jumps.has(process));
    return isRelevant && dependsOnlyOnParameters(rate)
      ? [{ kind: 'jump count', process, name, key: `jump count ${process}` }]
      : [];
  });
  return [...ofShadows, ...ofJumps];
}
