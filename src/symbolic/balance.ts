/** Turns long chains of one associative operation into shallow trees. */
import { apply, neg, rebuild } from './build.js';
import { topologicalOrder, type Node, type Operation } from './node.js';

/** Shorter chains keep their order, and so their rounding; a sum over the most states allowed is among them. */
const LONGEST_CHAIN = 256;

const chainOf = ({ op }: Node): string | undefined =>
  op === 'sub' ? 'add' : /^(add|mul|min|max|and|or)$/.test(op) ? op : undefined;

function tree(op: Operation, terms: readonly Node[]): Node {
  const half = terms.length >> 1;
  return half ? apply(op, tree(op, terms.slice(0, half)), tree(op, terms.slice(half))) : terms[0];
}

/** The same functions up to rounding. Nodes for which `isLeaf` holds stay as they are. */
export function balanceChains(graphs: readonly Node[], isLeaf: (node: Node) => boolean): Node[] {
  const order = topologicalOrder(graphs, isLeaf).filter((node) => !isLeaf(node));
  const uses = new Map<Node, number>();
  for (const node of [...graphs, ...order.flatMap(({ args }) => args)]) uses.set(node, (uses.get(node) ?? 0) + 1);
  const continues = (node: Node): boolean =>
    chainOf(node) !== undefined &&
    chainOf(node.args[0]) === chainOf(node) &&
    uses.get(node.args[0]) === 1 &&
    !isLeaf(node.args[0]);
  const links = new Set(order.filter(continues).map(({ args }) => args[0]));
  const done = new Map<Node, Node>();
  const final = (node: Node): Node => done.get(node) ?? node;
  for (const node of order) {
    const chain = [node];
    if (!links.has(node)) while (continues(chain[chain.length - 1])) chain.push(chain[chain.length - 1].args[0]);
    if (chain.length <= LONGEST_CHAIN) {
      done.set(node, rebuild(node, node.args.map(final)));
      continue;
    }
    const terms = chain.reverse().map(({ op, args: [, term] }) => (op === 'sub' ? neg(final(term)) : final(term)));
    done.set(node, tree(chainOf(node) as Operation, [final(chain[0].args[0]), ...terms]));
  }
  return graphs.map(final);
}
