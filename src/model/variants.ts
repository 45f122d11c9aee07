/**
 * Creates *variants* of an observable: copies in which some parameters are replaced with numbers, such as one call
 * option at several strikes. If those parameters do not affect the paths, one ensemble gives every variant, which is
 * how a fit of parameters to data evaluates many rows of data in one run.
 */
import { constant, substitute } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { dependencyOrder } from './check/dependency-order.js';
import {
  PARAMETER,
  parameter,
  statistic,
  STATISTIC,
  type Definition,
  type DerivedValue,
  type EnsembleStatistic,
  type Observable,
  type Overrides,
  type Variant,
} from './definition.js';
import { reportedObservables, withAuxiliaryObservables } from './observables.js';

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
  const graphs = collectGraphs({ ...definition, parameters: [], observables: [], derived: [], exact: [] });
  const names = parameterDependencies(definition, graphs, overridden).map((i) => definition.parameters[i].name);
  return new Set([...names, ...definition.sizes]);
}

/** Returns a graph with the values of a variant. `runValues` are the parameters that are set for the whole run. */
function withValues(definition: Definition, graph: Node, { set }: Variant, runValues: Overrides['set']): Node {
  const replacements: [Node, Node][] = [];
  for (const index of parameterDependencies(definition, [graph], { ...runValues, ...set })) {
    const { name, expression } = definition.parameters[index];
    if (Object.hasOwn(set, name)) {
      replacements.push([parameter(index), constant(set[name])]);
    } else if (replacements.length && !Object.hasOwn(runValues ?? {}, name)) {
      // A parameter that is derived from a replaced one is itself replaced, with its updated formula.
      const [updated] = substitute([expression], replacements);
      if (updated !== expression) replacements.push([parameter(index), updated]);
    }
  }
  return substitute([graph], replacements)[0];
}

/**
 * Returns the definition with the requested variants as its only reported observables and derived values. Without
 * variants, it is unchanged.
 */
export function withVariants(definition: Definition, { variants, set }: Overrides): Definition {
  if (!variants) return definition;
  const reportedCount = reportedObservables(definition).length;
  const copyOf = (index: number, variant: Variant): Observable => {
    const { expression, condition, ...rest } = definition.observables[index];
    return {
      ...rest,
      expression: withValues(definition, expression, variant, set),
      ...(condition && { condition: withValues(definition, condition, variant, set) }),
    };
  };
  const observables: Observable[] = variants
    .filter(({ observable }) => observable < reportedCount)
    .map((variant) => ({ ...copyOf(variant.observable, variant), name: variant.name }));

  // A variant of a derived value reads the same variants of its observables, which become auxiliary ones.
  const indexOfCopy = (copy: Observable): number => {
    const index = observables.findIndex((o) => o.expression === copy.expression && o.condition === copy.condition);
    return index >= 0 ? index : observables.push({ ...copy, isAuxiliary: true }) - 1;
  };
  const statistics: EnsembleStatistic[] = [];
  const derivedVariant = (variant: Variant): DerivedValue => {
    const { expression, place } = definition.derived[variant.observable - reportedCount];
    const inputs = topologicalOrder([expression]).filter(({ family }) => family === STATISTIC);
    const renumbered = inputs.map((input): [Node, Node] => {
      const copies = definition.statistics[input.value].observables.map((index) => copyOf(index, variant));
      return [input, statistic(statistics.push({ observables: copies.map(indexOfCopy) }) - 1)];
    });
    const [graph] = substitute([withValues(definition, expression, variant, set)], renumbered);
    return { name: variant.name, expression: graph, place };
  };
  const derived = variants.filter(({ observable }) => observable >= reportedCount).map(derivedVariant);
  const all = withAuxiliaryObservables(observables, statistics);
  return { ...definition, observables: all, derived, statistics, exact: new Map() };
}
