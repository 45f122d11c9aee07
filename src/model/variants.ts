/**
 * Creates *variants* of an observable: copies in which some parameters are replaced with numbers, such as one call
 * option at several strikes. If those parameters do not affect the paths, one ensemble gives every variant, which is
 * how a fit of parameters to data evaluates many rows of data in one run.
 */
import { constant, substitute } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { dependencyOrder } from './check/dependency-order.js';
import { PARAMETER, parameter, type Definition, type Observable, type Overrides, type Variant } from './definition.js';

/**
 * Returns every expression graph inside a value. It searches by structure, so it covers any section of a definition.
 */
export function collectGraphs(value: unknown): Node[] {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return [];
  // These two fields identify a graph's `Node`.
  if ('op' in value && 'families' in value) return [value as Node];
  const children: unknown[] = value instanceof Map ? [...value.values()] : Object.values(value);
  return children.flatMap(collectGraphs);
}

/** Returns the indices of the parameters that appear in the graphs themselves. */
function directParameters(graphs: readonly Node[]): number[] {
  const nodes = topologicalOrder(graphs, ({ families }) => !(families & PARAMETER));
  return nodes.filter(({ family }) => family === PARAMETER).map(({ value }) => value);
}

/**
 * Returns the indices of all parameters that the graphs depend on, each after those from which it is derived. A
 * parameter that is a key of `overridden` has a number in place of its formula, so it depends on no others.
 */
function parameterDependencies({ parameters }: Definition, graphs: readonly Node[], overridden: object): number[] {
  const inputsOf = (index: number): number[] =>
    Object.hasOwn(overridden, parameters[index].name) ? [] : directParameters([parameters[index].expression]);
  return dependencyOrder(directParameters(graphs), inputsOf, (): never => {
    throw new Error('a checked model has no cycle of parameters');
  });
}

/**
 * Returns the names of the parameters that affect the paths, their functionals, the times or the size of the model.
 * A variant may set any other parameter. The keys of `overridden` are the parameters that are set to numbers.
 */
export function parametersAffectingPaths(definition: Definition, overridden: object): Set<string> {
  const graphs = collectGraphs({ ...definition, parameters: [], observables: [], exact: [] });
  const names = parameterDependencies(definition, graphs, overridden).map((i) => definition.parameters[i].name);
  return new Set([...names, ...definition.sizes]);
}

/** Returns the observable for one variant. `runValues` are the parameters that are set for the whole run. */
function createVariant(definition: Definition, variant: Variant, runValues: Overrides['set']): Observable {
  const original = definition.observables[variant.observable];
  const replacements: [Node, Node][] = [];
  for (const index of parameterDependencies(definition, [original.expression], { ...runValues, ...variant.set })) {
    const { name, expression } = definition.parameters[index];
    if (Object.hasOwn(variant.set, name)) {
      replacements.push([parameter(index), constant(variant.set[name])]);
    } else if (replacements.length && !Object.hasOwn(runValues ?? {}, name)) {
      // A parameter that is derived from a replaced one is itself replaced, with its updated formula.
      const [updated] = substitute([expression], replacements);
      if (updated !== expression) replacements.push([parameter(index), updated]);
    }
  }
  return { ...original, name: variant.name, expression: substitute([original.expression], replacements)[0] };
}

/** Returns the definition with the requested variants as its only observables. Without variants, it is unchanged. */
export function withVariants(definition: Definition, { variants, set }: Overrides): Definition {
  if (!variants) return definition;
  const observables = variants.map((variant) => createVariant(definition, variant, set));
  return { ...definition, observables, exact: new Map() };
}
