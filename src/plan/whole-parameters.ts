/**
 * Refuses a sensitivity to a parameter that only makes sense as a whole number, such as an initial number of molecules.
 * A mean has no derivative in such a parameter. A finite difference would run a model with fractions of a molecule, or
 * divide a jump of the mean by the width of the bump.
 *
 * A count is a state that moves only at jumps and events, and is always a whole number. A parameter that merely shifts
 * or scales a count is allowed, as long as no rate and no test depends on that count being whole.
 */
import { dependsOnAny, withDependants } from '../compile/sensitivities/bumped-program.js';
import {
  dependsOnlyOnParameters,
  dependsOnPath,
  functional,
  parameter,
  STATE,
  state,
  type Definition,
} from '../model/definition.js';
import { parameterIndex } from '../model/instance.js';
import * as g from '../symbolic/build.js';
import { fold, topologicalOrder, type Node } from '../symbolic/node.js';
import { discreteValuesOf } from '../system/discrete-values.js';
import type { System } from '../system/system.js';
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { quote } from '../util/text.js';

/** Returns every comparison in the model that differs between paths. */
export function pathComparisons(definition: Definition): Node[] {
  const { observables, functionals, events, jumps, states } = definition;
  return once(definition, 'path comparisons', () => {
    const expressions = [
      ...observables.map(({ expression }) => expression),
      ...functionals.map(({ argument }) => argument),
      ...events.flatMap(({ when = g.ONE, set }) => [when, ...set.values()]),
      ...jumps.map(({ rate }) => rate),
      ...states.flatMap(({ drift, diffusion, jumps: sizes }) => [drift, ...diffusion.values(), ...sizes.values()]),
    ];
    return topologicalOrder(expressions).filter((node) => /^(lt|le|eq|ne)$/.test(node.op) && dependsOnPath(node));
  });
}

/**
 * Returns the two sides of each comparison of the model. A functional that is whole whenever its argument is, such as
 * `highest` or `total`, is replaced with that argument.
 */
function comparedSides(definition: Definition): Node[][] {
  const standIns = new Map<Node, Node>();
  definition.functionals.forEach(({ kind, argument }, i) => {
    const keepsWhole = !/^(average|integral|exercise|count)$/.test(kind);
    if (keepsWhole) standIns.set(functional(i), g.replace(argument, standIns));
  });
  return pathComparisons(definition).map(({ args }) => args.map((side) => g.replace(side, standIns)));
}

/** Returns the expressions of parameters that are compared with a whole number, as n is in `count(e) >= n`. */
export function thresholdsOfCounts(system: System): Node[] {
  return comparedSides(system.instance.definition).flatMap((sides) => {
    const threshold = sides.find(dependsOnlyOnParameters);
    const other = sides.find(dependsOnPath);
    return threshold && other && discreteValuesOf(system).isWhole(other) ? threshold : [];
  });
}

/** Returns why a change of the `moved` parameters would leave a jump rate with a fraction of a count, if it would. */
function whyCountMustBeWhole(system: System, moved: ReadonlySet<Node>): string | undefined {
  const { states, jumps, events } = system.instance.definition;
  const inRates = new Set(topologicalOrder(jumps.map(({ rate }) => rate)));
  const isMoved = (graphs: readonly Node[]): boolean => dependsOnAny(graphs, moved).includes(true);
  const isDecrease = (size: Node): boolean => dependsOnlyOnParameters(size) && system.sampler.constantValue(size) < 0;
  for (const [i, { name, initial, jumps: sizesByProcess }] of states.entries()) {
    const sizes = [...sizesByProcess.values()];
    if (!sizes.length || !inRates.has(state(i)) || !discreteValuesOf(system).isWhole(state(i))) continue;
    const count = `${quote(name)}, a whole-number count that a jump rate depends on`;
    if ('op' in initial && isMoved([initial])) return `it sets the initial value of ${count}`;
    // A fraction does harm where the count runs out, which one that only grows never does.
    const assigned = events.flatMap(({ set }) => set.get(i) ?? []);
    if (sizes.some(isDecrease) && isMoved([...sizes, ...assigned])) return `it sets a change in ${count}`;
  }
  return undefined;
}

/** Returns true if a change of the `moved` parameters shifts one of two whole numbers that the model compares. */
function shiftsWholeComparison(system: System, moved: ReadonlySet<Node>): boolean {
  const { definition } = system.instance;
  const isShifted = (node: Node, args: readonly boolean[]): boolean => {
    const formula = node.family === STATE ? definition.states[node.value].initial : node;
    if ('op' in formula && dependsOnlyOnParameters(formula)) return dependsOnAny([formula], moved)[0];
    return /^(add|sub|neg)$/.test(node.op) && args.includes(true);
  };
  return comparedSides(definition).some(
    (sides) =>
      sides.some(dependsOnPath) &&
      sides.every(discreteValuesOf(system).isWhole) &&
      // If both sides shift, as in X > X0 + 3, they may do so together.
      fold<boolean>(sides, isShifted, dependsOnlyOnParameters).filter(Boolean).length === 1,
  );
}

/** Throws if the parameter only makes sense as a whole number, so that no mean has a derivative in it. */
export function assertNotWholeNumber(system: System, name: string): void {
  const { definition, overrides } = system.instance;
  const refusal = (reason: string): InputError =>
    new InputError(
      `--sensitivity ${name} is not possible, because ${reason}. Compare runs with different values of it instead.`,
    );
  if (definition.sizes.includes(name)) throw refusal('a range or a subscript depends on that parameter');

  // A parameter that is set to a number does not follow its formula.
  const setIndices = Object.keys(overrides.set ?? {}).map((other) => parameterIndex(definition, other));
  const moved = withDependants(
    [parameter(parameterIndex(definition, name))],
    definition.parameters.map(({ expression }, i) => [parameter(i), setIndices.includes(i) ? g.ZERO : expression]),
  );
  const reason = whyCountMustBeWhole(system, moved);
  if (reason) throw refusal(`${reason}. A derivative would need fractions of that count`);
  if (shiftsWholeComparison(system, moved)) {
    throw refusal(
      'it is part of a comparison with a whole-number count. The means jump at each whole value and have no derivative there',
    );
  }
}
