/** Differentiates expression graphs symbolically, in forward mode. */
import { add, apply, div, exp, le, log, mul, neg, ONE, pow, select, sub, ZERO } from './build.js';
import { COMPOSED } from './composed.js';
import { sqrtOneMinusSquare } from './lower.js';
import { data, read, tabulated } from './data.js';
import { fold, topologicalOrder, mayContain, type DataBlock, type Node } from './node.js';

/** Returns the derivative of one node, given the derivatives of its arguments. */
function chainRule(node: Node, argumentDerivatives: readonly Node[]): Node {
  if (argumentDerivatives.every((arg) => arg === ZERO)) return ZERO;
  const [a, b] = node.args;
  const [da, db, dc] = argumentDerivatives;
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
    case 'patched':
      return apply('patched', a, db, dc);
    case 'data': {
      // A `data` node is an array, and is differentiated entry by entry. Only the entries that are expressions, which
      // are the node's arguments, can have a derivative other than zero. For a plain number, the index -1 finds
      // nothing.
      const { numbers, argumentAt } = node.block as DataBlock;
      return data(Array.from(numbers, (_, position) => argumentDerivatives[argumentAt.get(position) ?? -1] ?? 0));
    }
    case 'table': {
      // A `table` node labels its first argument as a look-up in table number n. Derivatives of every order carry the
      // negative label ~n = -n - 1, which the minimum selects whether the node has n or ~n.
      const label = Math.min(node.value, ~node.value);
      return da === ZERO ? ZERO : tabulated(label, da, node.args.slice(1));
    }
    case 'read':
      return da === ZERO ? ZERO : read(da, b);
    case 'snap':
    case 'opaque':
      return da;
    default:
      return ZERO;
  }
}

/**
 * Returns the partial derivative of `graph` with respect to `variable`. Piecewise constant functions (conditions,
 * `sign` and `floor`) have the derivative zero, so the result is valid everywhere except at their jumps.
 */
export function derivative(graph: Node, variable: Node): Node {
  return fold<Node>(
    [graph],
    (node, args) => (node === variable ? ONE : chainRule(node, args)),
    (node) => !mayContain(node, variable),
  )[0];
}

/**
 * Returns a function that takes the directional derivative sum_i v_i df/dx_i of a graph f. `direction` maps each
 * variable x_i to v_i, and its variables must belong to one family, such as the states. Calls to the returned function
 * share their work.
 */
export function derivativesAlong(direction: ReadonlyMap<Node, Node>): (graph: Node) => Node {
  const derivatives = new Map(direction);
  const variables = [...direction.keys()].sort((a, b) => a.value - b.value);
  const canSkip = (node: Node): boolean =>
    derivatives.has(node) ||
    !variables.length ||
    !mayContain(node, variables[0], variables[variables.length - 1].value);
  return (graph) => {
    for (const node of topologicalOrder([graph], canSkip).filter((subgraph) => !canSkip(subgraph))) {
      const args = node.args.map((arg) => derivatives.get(arg) ?? ZERO);
      derivatives.set(node, chainRule(node, args));
    }
    return derivatives.get(graph) ?? ZERO;
  };
}
