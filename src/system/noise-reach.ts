/**
 * Follows the Wiener noises through a system's drifts, to find what they affect within a step. A noisy velocity drives
 * a position in this way, although the position has no noise of its own.
 *
 * A component is a state, or an integral along the path, that the method integrates.
 */
import { functional } from '../model/definition.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import type { System } from './system.js';

/** Returns the indices of the components that appear in an expression. */
export function componentsIn(system: System, expression: Node): number[] {
  const indices = once(system, 'component indices', () => new Map(system.components.map((c, i) => [c.variable, i])));
  return topologicalOrder([expression]).flatMap((node) => indices.get(node) ?? []);
}

/** Returns the states with noise, and every node of the drifts and of the functionals that depends on one of them. */
function nodesDrivenByNoise({ components, instance }: System): Set<Node> {
  const users = new Map<Node, Node[]>();
  const addUser = (input: Node, user: Node): void => {
    if (!users.get(input)?.push(user)) users.set(input, [user]);
  };
  const { functionals } = instance.definition;
  const formulas = [
    ...components.map(({ variable, itoDrift }) => [variable, itoDrift]),
    ...functionals.map(({ argument }, i) => [functional(i), argument]),
  ];
  for (const [variable, formula] of formulas) addUser(formula, variable);
  for (const node of topologicalOrder(formulas.map(([, formula]) => formula))) {
    for (const arg of node.args) addUser(arg, node);
  }
  const driven = new Set(components.filter(({ diffusion }) => diffusion.size).map(({ variable }) => variable));
  // The loop also visits the nodes that it adds.
  for (const node of driven) for (const user of users.get(node) ?? []) driven.add(user);
  return driven;
}

/** Returns whether a Wiener noise affects an expression, directly or through the drifts of any number of states. */
export function isDrivenByNoise(system: System, expression: Node): boolean {
  const driven = once(system, 'nodes driven by noise', () => nodesDrivenByNoise(system));
  return topologicalOrder([expression]).some((node) => driven.has(node));
}
