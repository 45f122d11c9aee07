/**
 * Makes comparisons ignore rounding errors, so that they give the answer that exact arithmetic would. For example,
 * `t <= 0.3` should be true at the output time 3*0.1, although that product is 0.30000000000000004 in f64.
 */
import { largest } from '../util/numbers.js';
import { abs, add, apply, finite, le, lt, max, mul, not, rebuild, select, sub, ZERO } from './build.js';
import { derivative } from './derivative.js';
import { fold, topologicalOrder, type Node } from './node.js';

/**
 * Two values count as equal within this relative difference, which is 64 units in the last place of f64. That is more
 * than the rounding error of a formula, and less than a deliberate margin such as the one in 10 - 1e-12.
 */
export const RELATIVE_TOLERANCE = 2 ** -46;

/** Returns whether a number is whole apart from rounding, as 0.29*100 is. It was computed from numbers up to `scale`. */
export const isNearlyWhole = (x: number, scale = Math.abs(x)): boolean =>
  Math.abs(x - Math.round(x)) <= RELATIVE_TOLERANCE * scale;

/**
 * Corrects a formula of parameters whose value is whole apart from rounding. The result still follows the small changes
 * of parameters from which sensitivities are computed.
 */
export function asWholeNumber(formula: Node, valueOf: (formula: Node) => number): Node {
  const value = valueOf(formula);
  const terms = topologicalOrder([formula], ({ op }) => op !== 'add' && op !== 'sub');
  const scale = largest(terms.map((term) => Math.abs(valueOf(term))));
  return isNearlyWhole(value, scale) ? add(formula, Math.round(value) - value) : formula;
}

/**
 * Rewrites each comparison, `sign`, `floor` and table search (`locate`) in `graph` that depends on `variable` or on
 * another variable of its family (its kind, such as the time), so that it treats a difference within the rounding error
 * as zero.
 */
export function withRoundingTolerance(graph: Node, variable: Node): Node {
  const isIndependent = (node: Node): boolean => !(node.families & variable.family);
  const rewriteNode = (original: Node, args: Node[]): Node => {
    if (isIndependent(original)) return original;
    if (!/^(lt|le|eq|ne|sign|floor|locate)$/.test(original.op)) return rebuild(original, args);
    const [a, b = ZERO] = original.op === 'locate' ? args.slice(1) : args;
    const difference = sub(a, b);
    // The third term propagates the rounding error of the variable itself. It matters where both sides are near zero,
    // as in sin(2*pi*t) > 0.
    const magnitude = max(abs(a), abs(b), abs(mul(variable, derivative(difference, variable))));
    const tolerance = select(finite(magnitude), mul(RELATIVE_TOLERANCE, magnitude), 0);
    const areEqual = le(abs(difference), tolerance);
    switch (original.op) {
      case 'lt':
        return lt(add(difference, tolerance), 0);
      case 'le':
        return le(difference, tolerance);
      case 'eq':
        return areEqual;
      case 'ne':
        return not(areEqual);
      case 'sign':
        return select(areEqual, 0, apply('sign', a));
      case 'locate':
        return rebuild(original, [args[0], add(a, tolerance)]);
      default:
        return apply('floor', add(a, tolerance));
    }
  };
  return fold<Node>([graph], rewriteNode, isIndependent)[0];
}
