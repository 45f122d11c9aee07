/**
 * Rewrites long chains of one associative operation, such as ((a + b) + c) + ..., as balanced trees. This is done
 * before code is emitted, because a compiler may recurse along a chain or take time that is quadratic in its length.
 */
import { apply, neg, rebuild } from './build.js';
import { topologicalOrder, type Node, type Operation } from './node.js';

/**
 * Chains of up to this many operations keep their order, and therefore their rounding. That includes a sum over all
 * states of any model that is compiled without loops.
 */
const MAX_CHAIN_LENGTH = 256;

/** Returns the associative operation that a node can be part of, if any. A subtraction is part of a sum. */
function chainOperation({ op }: Node): Operation | undefined {
  if (op === 'sub') return 'add';
  return /^(add|mul|min|max|and|or)$/.test(op) ? (op as Operation) : undefined;
}

function balancedTree(op: Operation, terms: readonly Node[]): Node {
  if (terms.length === 1) return terms[0];
  const half = terms.length >> 1;
  return apply(op, balancedTree(op, terms.slice(0, half)), balancedTree(op, terms.slice(half)));
}

/** Returns graphs that equal `graphs` up to rounding. Subgraphs for which `isLeaf` is true are left unchanged. */
export function balanceChains(graphs: readonly Node[], isLeaf: (node: Node) => boolean): Node[] {
  const order = topologicalOrder(graphs, isLeaf).filter((node) => !isLeaf(node));
  const useCounts = new Map<Node, number>();
  for (const node of [...graphs, ...order.flatMap(({ args }) => args)]) {
    useCounts.set(node, (useCounts.get(node) ?? 0) + 1);
  }
  // A chain continues into a node's first argument if that has the same operation and is not used anywhere else.
  const chainContinues = (node: Node): boolean =>
    chainOperation(node) !== undefined &&
    chainOperation(node.args[0]) === chainOperation(node) &&
    useCounts.get(node.args[0]) === 1 &&
    !isLeaf(node.args[0]);
  const innerLinks = new Set(order.filter(chainContinues).map(({ args }) => args[0]));

  const results = new Map<Node, Node>();
  const resultOf = (node: Node): Node => results.get(node) ?? node;
  for (const node of order) {
    const chain = [node];
    if (!innerLinks.has(node)) {
      for (let link = node; chainContinues(link); link = link.args[0]) chain.push(link.args[0]);
    }
    if (chain.length <= MAX_CHAIN_LENGTH) {
      results.set(node, rebuild(node, node.args.map(resultOf)));
      continue;
    }
    chain.reverse();
    const firstTerm = resultOf(chain[0].args[0]);
    const laterTerms = chain.map(({ op, args: [, term] }) => (op === 'sub' ? neg(resultOf(term)) : resultOf(term)));
    results.set(node, balancedTree(chainOperation(node) as Operation, [firstTerm, ...laterTerms]));
  }
  return graphs.map(resultOf);
}
