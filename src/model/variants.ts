/** One observable at several values of parameters that nothing else depends on, so that one ensemble serves them all. */
import { constant, substitute } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { dependencyOrder } from './check/dependency-order.js';
import { PARAMETER, parameter, type Definition, type Overrides } from './definition.js';

/** Every graph in a part of a definition, whatever its sections are. */
function graphsIn(part: unknown): Node[] {
  if (typeof part !== 'object' || part === null || ArrayBuffer.isView(part)) return [];
  if ('op' in part && 'families' in part) return [part as Node];
  return (part instanceof Map ? [...part.values()] : Object.values(part)).flatMap(graphsIn);
}

/** The parameters in `graphs` and those that they are derived from, these first. Those in `set` are not derived. */
function parametersIn({ parameters }: Definition, graphs: readonly Node[], set: object): number[] {
  const named = (own: readonly Node[]): number[] =>
    topologicalOrder(own, ({ families }) => !(families & PARAMETER)).flatMap(({ family, value }) =>
      family === PARAMETER ? value : [],
    );
  const sourcesOf = (i: number): number[] =>
    Object.hasOwn(set, parameters[i].name) ? [] : named([parameters[i].expression]);
  return dependencyOrder(named(graphs), sourcesOf, (): never => {
    throw new Error('a checked model has no cycle of parameters');
  });
}

/** The names of the parameters that paths, their functionals or their times depend on. */
export function parametersAffectingPaths(definition: Definition, set: object): Set<string> {
  const graphs = graphsIn({ ...definition, parameters: [], observables: [], exact: [] });
  const names = parametersIn(definition, graphs, set).map((i) => definition.parameters[i].name);
  return new Set([...names, ...definition.sizes]);
}

/** The definition that observes its `variants` and nothing else. */
export function withVariants(definition: Definition, { variants, set: shared }: Overrides): Definition {
  if (!variants) return definition;
  const observables = variants.map(({ name, observable, set }) => {
    const own = definition.observables[observable];
    const moves: [Node, Node][] = [];
    for (const i of parametersIn(definition, [own.expression], { ...shared, ...set })) {
      const { name: key, expression } = definition.parameters[i];
      if (Object.hasOwn(set, key)) moves.push([parameter(i), constant(set[key])]);
      else if (moves.length && !Object.hasOwn(shared ?? {}, key)) {
        const [moved] = substitute([expression], moves);
        if (moved !== expression) moves.push([parameter(i), moved]);
      }
    }
    return { ...own, name, expression: substitute([own.expression], moves)[0] };
  });
  return { ...definition, observables, exact: new Map() };
}
