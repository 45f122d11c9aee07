/** Traces a fault in a graph back to the text that caused it. */
import type { Syntax } from '../syntax/parser.js';

/** The innermost part of `top` that is guilty, leftmost first. */
export function innermostMatch(
  top: Syntax,
  isGuilty: (syntax: Syntax) => boolean,
  partsOf = ({ args }: Syntax) => args,
): Syntax {
  let found = top;
  for (let next = partsOf(found).find(isGuilty); next; next = partsOf(found).find(isGuilty)) found = next;
  return found;
}
