import { lt, ZERO } from './build.js';
import type { Node } from './node.js';

/** What changes as `node` passes from one smooth piece to the next; nothing if it has no pieces of its own. */
export function branchSelectors(node: Node): Node[] {
  const [a, b = ZERO] = node.args;
  if (/^(abs|min|max)$/.test(node.op)) return [lt(a, b)];
  return /^(lt|le|eq|ne|sign|floor|locate)$/.test(node.op) ? [node] : [];
}
