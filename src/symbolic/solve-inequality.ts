/** Rewrites an inequality as one of the innermost unknown: log(x) < a as x < exp(a). */
import { abs, add, and, div, eq, exp, le, log, lt, mul, neg, not, or, pow, sqrt, sub, ZERO } from './build.js';
import type { Node } from './node.js';

type IsKnown = (node: Node) => boolean;

/** Each factor of unknown sign doubles the work, and formulas in use nest far less. */
const DEEPEST = 6;

/** The one unknown argument of an operation that can be undone. */
function unknownOf(node: Node, isKnown: IsKnown): Node | undefined {
  const [unknown, another] = new Set(node.args.filter((arg) => !isKnown(arg)));
  const [a, b] = node.args;
  const canUndo =
    /^(add|sub|mul|neg|exp|log|sqrt)$/.test(node.op) ||
    (node.op === 'div' && unknown === a) ||
    (node.op === 'pow' && b.op === 'constant' && b.value > 0 && !Number.isInteger(b.value));
  return canUndo && !another && (a !== b || node.op === 'mul') ? unknown : undefined;
}

/** Whether undoing operations would take a curve off `node`. */
function isCurved(node: Node, isKnown: IsKnown, depth = DEEPEST): boolean {
  const unknown = depth && unknownOf(node, isKnown);
  if (!unknown) return false;
  return /^(exp|log|sqrt|pow)$/.test(node.op) || node.args[0] === node.args[1] || isCurved(unknown, isKnown, depth - 1);
}

function below(node: Node, limit: Node, strict: boolean, isKnown: IsKnown, depth = DEEPEST): Node {
  const compare = strict ? lt : le;
  const unknown = depth && unknownOf(node, isKnown);
  if (!unknown) return compare(node, limit);
  const under = (value: Node): Node => below(unknown, value, strict, isKnown, depth - 1);
  const over = (value: Node): Node => not(below(unknown, value, !strict, isKnown, depth - 1));
  const [a, b] = node.args;
  const other = unknown === a ? b : a;
  const scaled = (value: Node): Node =>
    or(and(lt(0, other), under(value)), and(lt(other, 0), over(value)), and(eq(other, 0), compare(ZERO, limit)));
  switch (node.op) {
    case 'add':
      return under(sub(limit, other));
    case 'sub':
      return unknown === a ? under(add(limit, b)) : over(sub(a, limit));
    case 'neg':
      return over(neg(limit));
    case 'mul':
      return a === b ? and(le(0, limit), compare(abs(a), sqrt(limit))) : scaled(div(limit, other));
    case 'div':
      return scaled(mul(limit, other));
    case 'exp':
      return and(lt(0, limit), under(log(limit)));
    case 'log':
      return under(exp(limit));
    default:
      return and(le(0, limit), under(pow(limit, node.op === 'sqrt' ? 2 : div(1, b))));
  }
}

/** The same test wherever it is defined. One that is not `<` or `<=` of a curved and a known side stays as it is. */
export function solveInequality(test: Node, isKnown: IsKnown): Node {
  if (test.op !== 'lt' && test.op !== 'le') return test;
  const [a, b] = test.args;
  const strict = test.op === 'lt';
  if (isKnown(b) && isCurved(a, isKnown)) return below(a, b, strict, isKnown);
  return isKnown(a) && isCurved(b, isKnown) ? not(below(b, a, !strict, isKnown)) : test;
}
