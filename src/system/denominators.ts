/** Where an expression can be infinite, and the part of it that is. */
import * as g from '../symbolic/build.js';
import { cachedSearch, fold, topologicalOrder, type Node } from '../symbolic/node.js';
import type { ModelSampler } from './sampler.js';

/** Expressions with simple zeros, one of which vanishes wherever `node` does. */
function factorsOf(node: Node): Node[] {
  const [a, b] = node.args;
  if (node.op === 'mul') return a === b ? factorsOf(a) : [...factorsOf(a), ...factorsOf(b)];
  if (node.op === 'tan') return [g.apply('sin', a)];
  return /^(div|neg|abs|sqrt|pow)$/.test(node.op) ? factorsOf(a) : [node];
}

const mayBeInfinite = cachedSearch(({ op }) => /^(div|tan|pow|log)/.test(op));

/** For each quotient, negative power, tangent and logarithm in `graphs`, the factors at whose zeros it is infinite. */
export function findDenominators(graphs: readonly Node[], probe: ModelSampler): Map<Node, Node[]> {
  const below = ({ op, args: [a, b] }: Node): Node[] => {
    if (op === 'div') return factorsOf(b);
    if (op === 'tan') return [g.apply('cos', a)];
    if (op === 'log1p') return [g.add(1, a)];
    return op === 'log' || op === 'log10' || (op === 'pow' && probe.sample(b).some((power) => power < 0))
      ? factorsOf(a)
      : [];
  };
  const all = topologicalOrder(graphs, (node) => !mayBeInfinite(node)).map((node): [Node, Node[]] => [
    node,
    [...new Set(below(node))],
  ]);
  return new Map(all.filter(([, factors]) => factors.length));
}

/** `graph` as the sum of what `terms` contribute, and what is left without them. Neither is found by cancellation. */
export function separateTerms(graph: Node, terms: readonly Node[]): { part: Node; rest: Node } {
  const split = (node: Node, args: { part: Node; rest: Node }[]): { part: Node; rest: Node } => {
    if (terms.includes(node)) return { part: node, rest: g.ZERO };
    const [parts, rests] = [args.map(({ part }) => part), args.map(({ rest }) => rest)];
    const [rest, [a, b]] = [g.rebuild(node, rests), node.args];
    if (rest === node) return { part: g.ZERO, rest };
    if (/^(add|sub|neg)$/.test(node.op)) return { part: g.rebuild(node, parts), rest };
    if (node.op === 'mul') return { part: g.add(g.mul(parts[0], b), g.mul(rests[0], parts[1])), rest };
    if (node.op === 'div' && rests[1] === b) return { part: g.div(parts[0], b), rest };
    if (node.op === 'select' && rests[0] === a) return { part: g.select(a, parts[1], parts[2]), rest };
    return { part: node, rest: g.ZERO };
  };
  return fold([graph], split, (node) => !mayBeInfinite(node))[0];
}
