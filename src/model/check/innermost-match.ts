/**
 * Narrows a mistake in an expression down to the smallest part of its text, so that the error can point at that part.
 */
import type { Syntax } from '../syntax/parser.js';

/**
 * Descends from `root`, each time into the first child that `matches`, and returns the node at which no child does.
 * `childrenOf` can restrict which children are considered.
 */
export function innermostMatch(
  root: Syntax,
  matches: (syntax: Syntax) => boolean,
  childrenOf: (syntax: Syntax) => readonly Syntax[] = ({ args }) => args,
): Syntax {
  let node = root;
  for (;;) {
    const child = childrenOf(node).find(matches);
    if (!child) return node;
    node = child;
  }
}
