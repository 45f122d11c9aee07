/** Finds the variables that can affect an expression of a model, by following equations, events and functionals. */
import { FUNCTIONAL, MARK, STATE, type Definition, type Event } from '../model/definition.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';

const conditionOf = ({ when }: Event): Node[] => (when ? [when] : []);

/** Returns the expressions from which the value of a state, a functional or a mark is computed. */
function inputsOf({ states, jumps, marks, events, functionals }: Definition, { family, value: index }: Node): Node[] {
  if (family === MARK) return [...marks[index].distribution.args];
  if (family === FUNCTIONAL) {
    const { argument, event } = functionals[index];
    return [argument, ...(event === undefined ? [] : conditionOf(events[event]))];
  }
  if (family !== STATE) return [];
  const { drift, diffusion, jumps: sizes } = states[index];
  const ofJumps = [...sizes].flatMap(([process, size]) => [size, jumps[process].rate]);
  const ofEvents = events.flatMap((event) => {
    const assigned = event.set.get(index);
    return assigned ? [assigned, ...conditionOf(event)] : [];
  });
  return [drift, ...diffusion.values(), ...ofJumps, ...ofEvents];
}

/**
 * Returns the variables in `expressions`, and all that affect those in turn. An event that stops the path freezes every
 * variable, so its condition always counts.
 */
export function variablesAffecting(definition: Definition, expressions: readonly Node[]): Set<Node> {
  const reached = new Set<Node>();
  const reach = (graphs: readonly Node[]): void => {
    for (const node of topologicalOrder(graphs, (part) => reached.has(part))) reached.add(node);
  };
  reach([...expressions, ...definition.events.filter(({ stop }) => stop).flatMap(conditionOf)]);
  // The loop also visits the nodes that it adds.
  for (const node of reached) if (node.family) reach(inputsOf(definition, node));
  return new Set([...reached].filter(({ op }) => op === 'variable'));
}

/** Returns the indices of the states among some variables, in increasing order. */
export const statesAmong = (variables: Iterable<Node>): number[] =>
  [...variables].flatMap(({ family, value }) => (family === STATE ? value : [])).sort((a, b) => a - b);

/**
 * Returns whether noise, a jump or a random initial value can reach an expression. A count of the dates on which a
 * timer has run out is the same on every path, whatever else is random.
 */
export function dependsOnRandomness(definition: Definition, expression: Node): boolean {
  return statesAmong(variablesAffecting(definition, [expression])).some((index) => {
    const { initial, diffusion, jumps } = definition.states[index];
    return diffusion.size > 0 || jumps.size > 0 || !('op' in initial);
  });
}
