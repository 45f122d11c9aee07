/** Decides tests at an instant as on paper, where 3*0.1 is 0.3. */
import { abs, add, apply, finite, le, lt, max, mul, not, rebuild, select, sub, ZERO } from './build.js';
import { derivative } from './derivative.js';
import { fold, type Node } from './node.js';

/** 64 units in the last place of f64: more than a formula's rounding, and less than a margin such as 10 - 1e-12. */
const ROUNDING = 2 ** -46;

/** `graph`, with every test, `sign` and `floor` of the variable `by` taking a gap of mere rounding for none. */
export function withRoundingTolerance(graph: Node, by: Node): Node {
  const isUnrelated = (node: Node): boolean => !(node.families & by.family);
  const decide = (original: Node, args: Node[]): Node => {
    if (isUnrelated(original)) return original;
    if (!/^(lt|le|eq|ne|sign|floor|locate)$/.test(original.op)) return rebuild(original, args);
    const [a, b = ZERO] = original.op === 'locate' ? args.slice(1) : args;
    const gap = sub(a, b);
    // The last term counts where the sides are near zero, as in sin(2*pi*t) > 0.
    const size = max(abs(a), abs(b), abs(mul(by, derivative(gap, by))));
    const slack = select(finite(size), mul(ROUNDING, size), 0);
    const isTied = le(abs(gap), slack);
    switch (original.op) {
      case 'lt':
        return lt(add(gap, slack), 0);
      case 'le':
        return le(gap, slack);
      case 'eq':
        return isTied;
      case 'ne':
        return not(isTied);
      case 'sign':
        return select(isTied, 0, apply('sign', a));
      case 'locate':
        return rebuild(original, [args[0], add(a, slack)]);
      default:
        return apply('floor', add(a, slack));
    }
  };
  return fold<Node>([graph], decide, isUnrelated)[0];
}
