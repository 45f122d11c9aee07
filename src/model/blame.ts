/** Traces a fault in a graph back to the text that caused it. */
import { inOrder, type Node } from '../symbolic/node.js';
import type { Syntax } from './parser.js';

/** Whether a graph holds a faulty node. It remembers, so asking about many graphs that overlap stays cheap. */
export function detector(isFaulty: (node: Node) => boolean): (root: Node) => boolean {
  const verdicts = new Map<Node, boolean>();
  return (root) => {
    for (const node of inOrder([root], (node) => verdicts.has(node))) {
      if (!verdicts.has(node)) verdicts.set(node, isFaulty(node) || node.args.some((arg) => verdicts.get(arg)));
    }
    return verdicts.get(root) as boolean;
  };
}

/** The innermost part of `root` that is guilty, leftmost first. */
export function culprit(root: Syntax, isGuilty: (syntax: Syntax) => boolean): Syntax {
  let found = root;
  for (let next = found.args.find(isGuilty); next; next = found.args.find(isGuilty)) found = next;
  return found;
}
