import { abs, and, apply, le, lt, not, ONE, or, ZERO } from './build.js';
import { cachedSearch, topologicalOrder, type Node } from './node.js';

export interface DomainViolation {
  /** The function that is undefined. */
  readonly node: Node;
  /** True where it is reached with an argument outside its domain. */
  readonly when: Node;
}

function outsideDomain({ op, args: [a, b] }: Node): Node {
  if (op === 'sqrt') return lt(a, 0);
  if (op === 'log' || op === 'log10') return le(a, 0);
  if (op === 'log1p') return le(a, -1);
  if (op === 'asin' || op === 'acos') return lt(1, abs(a));
  return op === 'pow' ? and(lt(a, 0), apply('ne', apply('floor', b), b)) : ZERO;
}

const mayBeUndefined = cachedSearch((node) => outsideDomain(node) !== ZERO);

/** When argument `i` is needed, given that its parent is. */
function needed({ op, args: [test] }: Node, i: number): Node {
  if (i === 0) return ONE;
  if (op === 'and' || (op === 'select' && i === 1)) return test;
  return op === 'or' || op === 'select' ? not(test) : ONE;
}

/**
 * Where `graphs` are undefined. WGSL may assume that there is no NaN, so arguments are tested instead of results.
 * A branch that is not taken does not count.
 */
export function domainViolations(graphs: readonly Node[]): DomainViolation[] {
  const reached = new Map<Node, Node>(graphs.map((graph) => [graph, ONE]));
  const found: DomainViolation[] = [];
  for (const node of topologicalOrder(graphs, (part) => !mayBeUndefined(part)).reverse()) {
    const here = reached.get(node) as Node;
    node.args.forEach((arg, i) => reached.set(arg, or(reached.get(arg) ?? ZERO, and(here, needed(node, i)))));
    const when = and(here, outsideDomain(node));
    if (when !== ZERO) found.push({ node, when });
  }
  return found.reverse();
}
