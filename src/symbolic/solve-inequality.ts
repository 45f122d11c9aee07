/**
 * Solves an inequality for its unknown by inverting the functions around it, so that log(x) < a becomes x < exp(a).
 * The compiler uses this to turn a condition on a function of a state into a threshold for the state itself.
 */
import { abs, add, and, div, eq, exp, le, log, lt, mul, neg, not, or, pow, sqrt, sub, ZERO } from './build.js';
import type { Node } from './node.js';

/** Tells whether a subexpression counts as known, which means that it may move to the other side of the inequality. */
type IsKnown = (node: Node) => boolean;

/** The most operations that are inverted. Each factor of unknown sign doubles the work, and real formulas nest less. */
const MAX_DEPTH = 6;

/** Returns the only unknown argument of `node`, provided that the operation can be inverted for that argument. */
function invertibleArgument(node: Node, isKnown: IsKnown): Node | undefined {
  const [unknown, secondUnknown] = new Set(node.args.filter((arg) => !isKnown(arg)));
  const [a, b] = node.args;
  const isInvertible =
    /^(add|sub|mul|neg|exp|log|sqrt)$/.test(node.op) ||
    (node.op === 'div' && unknown === a) ||
    (node.op === 'pow' && b.op === 'constant' && b.value > 0 && !Number.isInteger(b.value));
  // The unknown may appear twice only in a square.
  return isInvertible && !secondUnknown && (a !== b || node.op === 'mul') ? unknown : undefined;
}

/** Returns whether any of the outer operations that can be inverted is nonlinear. */
function hasInvertibleNonlinearity(node: Node, isKnown: IsKnown, depth = MAX_DEPTH): boolean {
  const unknown = depth > 0 ? invertibleArgument(node, isKnown) : undefined;
  if (!unknown) return false;
  const isSquare = node.args[0] === node.args[1];
  return /^(exp|log|sqrt|pow)$/.test(node.op) || isSquare || hasInvertibleNonlinearity(unknown, isKnown, depth - 1);
}

/** Solves `node < limit`, or `node <= limit` if `isStrict` is false. */
function solveLessThan(node: Node, limit: Node, isStrict: boolean, isKnown: IsKnown, depth = MAX_DEPTH): Node {
  const compare = isStrict ? lt : le;
  const unknown = depth > 0 ? invertibleArgument(node, isKnown) : undefined;
  if (!unknown) return compare(node, limit);

  const isBelow = (value: Node): Node => solveLessThan(unknown, value, isStrict, isKnown, depth - 1);
  const isAbove = (value: Node): Node => not(solveLessThan(unknown, value, !isStrict, isKnown, depth - 1));
  const [a, b] = node.args;
  const known = unknown === a ? b : a;
  // Multiplying or dividing by a negative number reverses the inequality.
  const bySignOfFactor = (value: Node): Node =>
    or(and(lt(0, known), isBelow(value)), and(lt(known, 0), isAbove(value)), and(eq(known, 0), compare(ZERO, limit)));
  switch (node.op) {
    case 'add':
      return isBelow(sub(limit, known));
    case 'sub':
      return unknown === a ? isBelow(add(limit, b)) : isAbove(sub(a, limit));
    case 'neg':
      return isAbove(neg(limit));
    case 'mul':
      return a === b ? and(le(0, limit), compare(abs(a), sqrt(limit))) : bySignOfFactor(div(limit, known));
    case 'div':
      return bySignOfFactor(mul(limit, known));
    case 'exp':
      return and(lt(0, limit), isBelow(log(limit)));
    case 'log':
      return isBelow(exp(limit));
    default:
      // The operation is a square root or a positive fractional power.
      return and(le(0, limit), isBelow(pow(limit, node.op === 'sqrt' ? 2 : div(1, b))));
  }
}

/**
 * Returns a condition that is equivalent to `condition` wherever that is defined. It is rewritten only if it is a `<`
 * or `<=` with one known side and one side that has an invertible nonlinear function.
 */
export function solveInequality(condition: Node, isKnown: IsKnown): Node {
  if (condition.op !== 'lt' && condition.op !== 'le') return condition;
  const [a, b] = condition.args;
  const isStrict = condition.op === 'lt';
  if (isKnown(b) && hasInvertibleNonlinearity(a, isKnown)) return solveLessThan(a, b, isStrict, isKnown);
  if (isKnown(a) && hasInvertibleNonlinearity(b, isKnown)) return not(solveLessThan(b, a, !isStrict, isKnown));
  return condition;
}
