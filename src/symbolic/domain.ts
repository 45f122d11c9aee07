/**
 * Finds the conditions under which an expression is undefined, as the square root of a negative number is. A WGSL
 * compiler may assume that NaN never occurs, so a kernel has to test the arguments of functions instead of their
 * results.
 */
import { abs, and, apply, le, lt, not, ONE, or, ZERO } from './build.js';
import { cachedSearch, topologicalOrder, type Node } from './node.js';

/** A function call that may be undefined. */
export interface DomainViolation {
  /** The function call. */
  readonly node: Node;
  /** The condition that the value of the call is needed and that its argument is outside the function's domain. */
  readonly when: Node;
}

/** Builds the condition that a node's arguments are outside its domain. */
function outsideDomain({ op, args: [a, b] }: Node): Node {
  switch (op) {
    case 'sqrt':
      return lt(a, 0);
    case 'log':
    case 'log10':
      return le(a, 0);
    case 'log1p':
      return le(a, -1);
    case 'asin':
    case 'acos':
      return lt(1, abs(a));
    case 'pow':
      // A negative base needs an integer exponent.
      return and(lt(a, 0), apply('ne', apply('floor', b), b));
    default:
      return ZERO;
  }
}

const mayBeUndefined = cachedSearch((node) => outsideDomain(node) !== ZERO);

/** Builds the condition under which a node needs its argument `i`. `and`, `or` and `select` short-circuit. */
function needsArgument({ op, args: [condition] }: Node, i: number): Node {
  // A patch is defined wherever it applies and its written formula has valid arguments.
  if (op === 'patched') return i === 2 ? ONE : ZERO;
  if (i === 0) return ONE;
  if (op === 'and' || (op === 'select' && i === 1)) return condition;
  return op === 'or' || op === 'select' ? not(condition) : ONE;
}

/** Lists the calls in `graphs` that may be undefined, innermost first. A branch that is not taken does not count. */
export function domainViolations(graphs: readonly Node[]): DomainViolation[] {
  const neededWhen = new Map<Node, Node>(graphs.map((graph) => [graph, ONE]));
  const violations: DomainViolation[] = [];
  // In reverse order, every user of a node comes before the node, so its condition is complete when it is reached.
  for (const node of topologicalOrder(graphs, (subgraph) => !mayBeUndefined(subgraph)).reverse()) {
    const isNeeded = neededWhen.get(node) as Node;
    node.args.forEach((arg, i) => {
      neededWhen.set(arg, or(neededWhen.get(arg) ?? ZERO, and(isNeeded, needsArgument(node, i))));
    });
    const when = and(isNeeded, outsideDomain(node));
    if (when !== ZERO) violations.push({ node, when });
  }
  return violations.reverse();
}
