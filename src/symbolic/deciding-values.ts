/** Finds the values whose last bit can decide a test, which is a comparison, `floor`, `sign` or a table search. */
import { ZERO } from './build.js';
import { topologicalOrder, type Node } from './node.js';

/** Lists the factors and divisors of an expression. They alone decide its sign, however their product is rounded. */
function factorsOf(expression: Node): Node[] {
  const isFactor = ({ op }: Node): boolean => op !== 'mul' && op !== 'div' && op !== 'neg';
  return topologicalOrder([expression], isFactor).filter(isFactor);
}

/** Lists the values in which the smallest change can make the result of a node's own operation jump. */
export function decidingValues({ op, args }: Node): readonly Node[] {
  switch (op) {
    case 'floor':
    case 'locate':
      return args;
    case 'sign':
    case 'atan2':
      return factorsOf(args[0]);
    case 'lt':
    case 'le':
    case 'eq':
    case 'ne':
      return args.includes(ZERO) ? args.flatMap(factorsOf) : args;
    default:
      return [];
  }
}
