/**
 * Finds where an expression can be infinite, and splits off the terms that are responsible. It is used to detect poles
 * in the states and singular times.
 */
import * as g from '../symbolic/build.js';
import { cachedSearch, fold, topologicalOrder, type Node } from '../symbolic/node.js';
import type { ModelSampler } from './sampler.js';

/** Breaks `node` into factors, without their powers, such that one of the factors is zero wherever `node` is. */
function vanishingFactors(node: Node): Node[] {
  const [a, b] = node.args;
  if (node.op === 'mul') return a === b ? vanishingFactors(a) : [...vanishingFactors(a), ...vanishingFactors(b)];
  if (node.op === 'tan') return [g.apply('sin', a)];
  return /^(div|neg|abs|sqrt|pow)$/.test(node.op) ? vanishingFactors(a) : [node];
}

/** Returns the expressions at whose zeros the node's own operation is infinite. */
function singularFactors({ op, args: [a, b] }: Node, sampler: ModelSampler): Node[] {
  switch (op) {
    case 'div':
      return vanishingFactors(b);
    case 'tan':
      return [g.apply('cos', a)];
    case 'log1p':
      return [g.add(1, a)];
    case 'log':
    case 'log10':
      return vanishingFactors(a);
    case 'pow':
      return sampler.sample(b).some((exponent) => exponent < 0) ? vanishingFactors(a) : [];
    default:
      return [];
  }
}

const mayBeInfinite = cachedSearch(({ op }) => /^(div|tan|pow|log)/.test(op));

/**
 * Maps each quotient, negative power, tangent and logarithm in `graphs` to the factors at whose zeros it is infinite.
 */
export function findDenominators(graphs: readonly Node[], sampler: ModelSampler): Map<Node, Node[]> {
  const denominators = new Map<Node, Node[]>();
  for (const node of topologicalOrder(graphs, (subgraph) => !mayBeInfinite(subgraph))) {
    const factors = new Set(singularFactors(node, sampler));
    if (factors.size) denominators.set(node, [...factors]);
  }
  return denominators;
}

/** An expression written as `part` + `rest`. */
export interface SeparatedTerms {
  /** The part that contains the chosen terms. */
  readonly part: Node;
  /** The part that does not contain them. */
  readonly rest: Node;
}

/**
 * Splits `graph` into the contribution of `terms`, which must be keys from `findDenominators`, and the rest. Neither is
 * found by subtracting the other, so the rest stays accurate where the terms are huge.
 */
export function separateTerms(graph: Node, terms: readonly Node[]): SeparatedTerms {
  const separateNode = (node: Node, args: SeparatedTerms[]): SeparatedTerms => {
    if (terms.includes(node)) return { part: node, rest: g.ZERO };
    const parts = args.map(({ part }) => part);
    const rests = args.map(({ rest }) => rest);
    const rest = g.rebuild(node, rests);
    if (rest === node) return { part: g.ZERO, rest };

    const [a, b] = node.args;
    if (/^(add|sub|neg)$/.test(node.op)) return { part: g.rebuild(node, parts), rest };
    // (p + r)(q + s) = p (q + s) + r q + r s, of which only r s is free of the terms.
    if (node.op === 'mul') return { part: g.add(g.mul(parts[0], b), g.mul(rests[0], parts[1])), rest };
    if (node.op === 'div' && rests[1] === b) return { part: g.div(parts[0], b), rest };
    if (node.op === 'select' && rests[0] === a) return { part: g.select(a, parts[1], parts[2]), rest };
    // The node is not linear in the terms, so all of it belongs to their part.
    return { part: node, rest: g.ZERO };
  };
  return fold([graph], separateNode, (node) => !mayBeInfinite(node))[0];
}
