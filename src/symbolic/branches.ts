/**
 * Identifies the smooth branches of piecewise operations, so that callers can tell when a kink or a jump is crossed.
 */
import { lt, ZERO } from './build.js';
import type { Node } from './node.js';

/**
 * Returns the expressions whose values change exactly when `node` moves from one smooth branch to another. For
 * `max(a, b)` that is the condition a < b, for abs(x) it is x < 0, and for floor(x) it is the node itself. A `locate`
 * node, which finds the interval of a table that contains a value, is treated like `floor`. The list is empty if the
 * node's own operation is not piecewise. Its arguments are not searched.
 */
export function branchSelectors(node: Node): Node[] {
  const [a, b = ZERO] = node.args;
  if (/^(abs|min|max)$/.test(node.op)) return [lt(a, b)];
  return /^(lt|le|eq|ne|sign|floor|locate)$/.test(node.op) ? [node] : [];
}
