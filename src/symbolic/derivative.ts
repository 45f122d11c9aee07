import { add, apply, div, exp, le, log, mul, neg, ONE, pow, select, sub, ZERO } from './build.js';
import { COMPOSED } from './composed.js';
import { sqrtOneMinusSquare } from './lower.js';
import { data, read, tabulated } from './data.js';
import { fold, topologicalOrder, mayContain, type DataBlock, type Node } from './node.js';

function chainRule(node: Node, slopes: readonly Node[]): Node {
  const [[a, b], [da, db, dc]] = [node.args, slopes];
  switch (node.op) {
    case 'add':
      return add(da, db);
    case 'sub':
      return sub(da, db);
    case 'mul':
      return a === b ? mul(2, a, da) : add(mul(da, b), mul(a, db));
    case 'div':
    case 'quotient':
      return sub(div(da, b), div(mul(node, db), b));
    case 'neg':
      return neg(da);
    case 'pow':
      return add(mul(b, pow(a, sub(b, 1)), da), mul(node, log(a), db));
    case 'sqrt':
      return div(mul(0.5, da), node);
    case 'exp':
      return mul(node, da);
    case 'log':
      return div(da, a);
    case 'abs':
      return mul(apply('sign', a), da);
    case 'min':
      return select(le(a, b), da, db);
    case 'max':
      return select(le(b, a), da, db);
    case 'sin':
      return mul(apply('cos', a), da);
    case 'cos':
      return neg(mul(apply('sin', a), da));
    case 'tan':
      return mul(add(1, mul(node, node)), da);
    case 'sinh':
      return mul(apply('cosh', a), da);
    case 'cosh':
      return mul(apply('sinh', a), da);
    case 'tanh':
      return mul(sub(1, mul(node, node)), da);
    case 'atan':
      return div(da, add(1, mul(a, a)));
    case 'log10':
      return div(mul(Math.LOG10E, da), a);
    case 'log1p':
      return div(da, add(1, a));
    case 'expm1':
      return mul(exp(a), da);
    case 'asin':
      return div(da, sqrtOneMinusSquare(a));
    case 'acos':
      return neg(div(da, sqrtOneMinusSquare(a)));
    case 'atan2':
      return div(sub(mul(b, da), mul(a, db)), add(mul(a, a), mul(b, b)));
    case 'normcdf':
      return mul(COMPOSED.normpdf(a), da);
    case 'erf':
      return mul(2 / Math.sqrt(Math.PI), exp(neg(mul(a, a))), da);
    case 'select':
      return select(a, db, dc);
    case 'data': {
      const { numbers, argumentAt: holes } = node.block as DataBlock;
      return data(Array.from(numbers, (_, i) => slopes[holes.get(i) ?? -1] ?? 0));
    }
    case 'table':
      return da === ZERO ? ZERO : tabulated(Math.min(node.value, ~node.value), da, node.args.slice(1));
    case 'read':
      return da === ZERO ? ZERO : read(da, b);
    case 'opaque':
      return da;
    default:
      return ZERO;
  }
}

/** The derivative by a variable, wherever it exists: that of a test, `sign` or `floor` is zero. */
export function derivative(graph: Node, by: Node): Node {
  return fold<Node>(
    [graph],
    (node, args) => (node === by ? ONE : args.every((arg) => arg === ZERO) ? ZERO : chainRule(node, args)),
    (node) => !mayContain(node, by),
  )[0];
}

/** Gives derivatives in one direction, which has a rate for each of some variables of one family. They share their work. */
export function derivativesAlong(rates: ReadonlyMap<Node, Node>): (graph: Node) => Node {
  const known = new Map(rates);
  const variables = [...rates.keys()].sort((a, b) => a.value - b.value);
  const isSettled = (node: Node): boolean =>
    known.has(node) || !variables.length || !mayContain(node, variables[0], variables[variables.length - 1].value);
  return (graph) => {
    for (const node of topologicalOrder([graph], isSettled).filter((part) => !isSettled(part))) {
      const args = node.args.map((arg) => known.get(arg) ?? ZERO);
      known.set(node, args.every((arg) => arg === ZERO) ? ZERO : chainRule(node, args));
    }
    return known.get(graph) ?? ZERO;
  };
}
