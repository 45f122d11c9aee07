/** Decides whether an expression of a model can differ between paths, by following what each of its variables uses. */
import { FUNCTIONAL, STATE, type Definition } from '../model/definition.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';

/**
 * Returns whether noise, a jump or a random initial value can reach an expression, through equations, events or
 * functionals. A count of the dates on which a timer has run out is the same on every path, whatever else is random.
 */
export function dependsOnRandomness({ states, events, functionals }: Definition, expression: Node): boolean {
  const reached = new Set<Node>();
  const reach = (graphs: readonly (Node | undefined)[]): void => {
    const roots = graphs.filter((graph) => graph !== undefined);
    for (const node of topologicalOrder(roots, (part) => reached.has(part))) reached.add(node);
  };
  // An event that stops the path freezes every variable.
  reach([expression, ...events.filter(({ stop }) => stop).map(({ when }) => when)]);
  // The loop also visits the nodes that it adds.
  for (const { family, value: index } of reached) {
    if (family === STATE) {
      const { initial, drift, diffusion, jumps } = states[index];
      if (diffusion.size || jumps.size || !('op' in initial)) return true;
      reach([drift, ...events.flatMap(({ when, set }) => (set.has(index) ? [when, set.get(index)] : []))]);
    } else if (family === FUNCTIONAL) {
      const { argument, event } = functionals[index];
      reach([argument, event === undefined ? undefined : events[event].when]);
    }
  }
  return false;
}
