/**
 * Builds expression graphs. It is usually imported as `g`, so `g.add(x, g.mul(2, y))` is the graph of x + 2y.
 *
 * Every function folds constants and applies local algebraic rules, such as x*1 = x and x - x = 0. The rules hold
 * wherever the operands are defined. `simplify.ts` does the more expensive rewriting.
 */
import {
  fold,
  intern,
  isCondition,
  mayContain,
  OPERATIONS,
  topologicalOrder,
  type Node,
  type Operation,
} from './node.js';

/** A node, or a number that is converted to a constant node. */
export type Operand = Node | number;

/** Returns the node for a number. Both +0 and -0 give `ZERO`. */
export function constant(value: number): Node {
  return intern('constant', [], value === 0 ? 0 : value);
}

/**
 * Returns the variable with this index in `family`. A family is a kind of variable, such as the states or the
 * parameters, and must be a single bit.
 */
export function variable(family: number, index = 0): Node {
  return intern('variable', [], index, family);
}

/** Returns a call to a function that the back end provides, which is identified by its family and index. */
export function external(family: number, index: number, ...args: Operand[]): Node {
  return intern('external', args.map(toNode), index, family);
}

/** The constant 0, which is also the condition "false". */
export const ZERO = constant(0);
/** The constant 1, which is also the condition "true". */
export const ONE = constant(1);

function toNode(operand: Operand): Node {
  return typeof operand === 'number' ? constant(operand) : operand;
}

/** How deep `isNonNegative` looks. A small depth finds sums of squares, and keeps the time to build a graph linear. */
const MAX_SIGN_SEARCH_DEPTH = 6;

/** Returns true if the form of an expression proves that it is never negative. */
function isNonNegative(node: Node, depth = MAX_SIGN_SEARCH_DEPTH): boolean {
  if (node.op === 'constant') return node.value >= 0;
  if (isCondition(node) || node.op === 'abs' || node.op === 'exp' || node.op === 'sqrt') return true;
  if (depth === 0) return false;
  const isNonNegativeArgument = (arg: Node): boolean => isNonNegative(arg, depth - 1);
  if (node.op === 'max') return node.args.some(isNonNegativeArgument);
  if (node.op === 'mul' && node.args[0] === node.args[1]) return true;
  return ['add', 'mul', 'div', 'min'].includes(node.op) && node.args.every(isNonNegativeArgument);
}

/** Computes an integer power by repeated squaring. */
function integerPower(base: Node, exponent: number): Node {
  if (exponent < 0) return div(1, integerPower(base, -exponent));
  if (exponent <= 1) return exponent === 0 ? ONE : base;
  const half = integerPower(base, exponent >> 1);
  return exponent % 2 ? mul(half, half, base) : mul(half, half);
}

/**
 * The largest exponent that is written as multiplications and a square root. Up to this size they are faster and more
 * accurate than `pow`. Unlike `pow` in WGSL, multiplications are also defined for a negative base.
 */
const MAX_EXPANDED_EXPONENT = 16;

/** Writes a small integer or half-integer power without `pow`. Returns undefined for any other exponent. */
function expandPower(base: Node, exponent: number): Node | undefined {
  if (Math.abs(exponent) > MAX_EXPANDED_EXPONENT || !Number.isInteger(2 * exponent)) return undefined;
  if (Number.isInteger(exponent)) return integerPower(base, exponent);
  const positivePower = mul(integerPower(base, Math.floor(Math.abs(exponent))), sqrt(base));
  return exponent < 0 ? div(1, positivePower) : positivePower;
}

/** Returns a simpler equivalent of the operation if a local rule applies, and otherwise undefined. */
function applyLocalRule(op: Operation, [a, b, c]: readonly Node[]): Node | undefined {
  switch (op) {
    case 'add':
      if (a === ZERO) return b;
      if (b === ZERO) return a;
      return b.op === 'neg' ? sub(a, b.args[0]) : undefined;
    case 'sub':
      if (b === ZERO) return a;
      if (a === ZERO) return neg(b);
      if (a === b) return ZERO;
      return b.op === 'neg' ? add(a, b.args[0]) : undefined;
    case 'mul':
      if (a === ZERO || b === ZERO) return ZERO;
      if (a === ONE) return b;
      if (b === ONE) return a;
      // A constant factor goes first, so that x*2 and 2*x are the same node.
      if (b.op === 'constant') return mul(b, a);
      return a.op === 'constant' && a.value === -1 ? neg(b) : undefined;
    case 'div':
      return a === ZERO || b === ONE ? a : undefined;
    case 'neg':
      return a.op === 'neg' ? a.args[0] : undefined;
    case 'pow':
      return b.op === 'constant' ? expandPower(a, b.value) : undefined;
    case 'log':
      return a.op === 'exp' ? a.args[0] : undefined;
    case 'abs':
      return isNonNegative(a) ? a : undefined;
    case 'min':
      return a === b || (b.op === 'constant' && b.value === Infinity) ? a : undefined;
    case 'max':
      if (a === b || (b.op === 'constant' && b.value === -Infinity)) return a;
      if (a === ZERO && isNonNegative(b)) return b;
      return b === ZERO && isNonNegative(a) ? a : undefined;
    case 'lt':
      return b === ZERO && isNonNegative(a) ? ZERO : undefined;
    case 'and':
      if (a === ZERO || b === ZERO) return ZERO;
      if (a === ONE || a === b) return b;
      return b === ONE ? a : undefined;
    case 'or':
      if (a === ONE || b === ONE) return ONE;
      if (a === ZERO || a === b) return b;
      return b === ZERO ? a : undefined;
    case 'not':
      return a.op === 'not' ? a.args[0] : undefined;
    case 'select':
      if (a === ONE || b === c) return b;
      return a === ZERO ? c : undefined;
    case 'patched':
      if (b === c) return b;
      return a.op === 'constant' ? select(lt(a, 1), b, c) : undefined;
    default:
      return undefined;
  }
}

/** Converts a number to a condition that is true unless the number is zero. */
function toCondition(node: Node): Node {
  return isCondition(node) ? node : apply('ne', node, 0);
}

/** Returns how many of an operation's leading arguments are conditions rather than numbers. */
export function conditionArgumentCount(op: Node['op']): number {
  if (op === 'and' || op === 'or') return 2;
  return op === 'not' || op === 'select' ? 1 : 0;
}

/** Builds the node for any operation. The functions below are shorthands for the common ones. */
export function apply(op: Operation, ...operands: Operand[]): Node {
  const conditionCount = conditionArgumentCount(op);
  const args = operands.map(toNode).map((arg, i) => (i < conditionCount ? toCondition(arg) : arg));
  if (args.every((arg) => arg.op === 'constant')) {
    const compute: (...values: number[]) => number = OPERATIONS[op];
    return constant(compute(...args.map((arg) => arg.value)));
  }
  return applyLocalRule(op, args) ?? intern(op, args);
}

/** Combines any number of operands from left to right. With no operands, the result is the operation's identity. */
function chain(op: Operation, identity: number, operands: readonly Operand[]): Node {
  return operands.length ? operands.map(toNode).reduce((a, b) => apply(op, a, b)) : constant(identity);
}

// These associative operations take any number of operands.
export const add = (...terms: Operand[]): Node => chain('add', 0, terms);
export const mul = (...factors: Operand[]): Node => chain('mul', 1, factors);
export const min = (...operands: Operand[]): Node => chain('min', Infinity, operands);
export const max = (...operands: Operand[]): Node => chain('max', -Infinity, operands);
export const and = (...conditions: Operand[]): Node => chain('and', 1, conditions);
export const or = (...conditions: Operand[]): Node => chain('or', 0, conditions);

export const sub = (a: Operand, b: Operand): Node => apply('sub', a, b);
export const div = (a: Operand, b: Operand): Node => apply('div', a, b);
export const pow = (a: Operand, b: Operand): Node => apply('pow', a, b);
/** Builds the condition a < b. */
export const lt = (a: Operand, b: Operand): Node => apply('lt', a, b);
/** Builds the condition a <= b. */
export const le = (a: Operand, b: Operand): Node => apply('le', a, b);
/** Builds the condition a == b. */
export const eq = (a: Operand, b: Operand): Node => apply('eq', a, b);
export const neg = (a: Operand): Node => apply('neg', a);
export const not = (a: Operand): Node => apply('not', a);
export const abs = (a: Operand): Node => apply('abs', a);
export const exp = (a: Operand): Node => apply('exp', a);
export const log = (a: Operand): Node => apply('log', a);
export const sqrt = (a: Operand): Node => apply('sqrt', a);
/** Builds the condition that `a` is neither infinite nor NaN. */
export const finite = (a: Operand): Node => apply('finite', a);
/** Builds `condition ? a : b`. A back end may compute both branches. */
export const select = (condition: Operand, a: Operand, b: Operand): Node => apply('select', condition, a, b);

/** The `value` of a division that must be correctly rounded. That of any other division is 0. */
const CORRECTLY_ROUNDED = 1;

/**
 * Builds a/b, labelled so that a GPU rounds it correctly, as f64 does with every division. The node is still a `div`,
 * so only the emitter of f32 code needs to know of the label.
 */
export function correctlyRoundedDiv(a: Operand, b: Operand): Node {
  const quotient = div(a, b);
  return quotient.op === 'div' ? intern('div', quotient.args, CORRECTLY_ROUNDED) : quotient;
}

/** Returns whether a node is a division from `correctlyRoundedDiv`. */
export const isCorrectlyRoundedDiv = ({ op, value }: Node): boolean => op === 'div' && value === CORRECTLY_ROUNDED;

/** Returns the same operation as `node`, applied to `args`. */
export function rebuild(node: Node, args: readonly Node[]): Node {
  if (node.op === 'constant' || node.op === 'variable' || args.every((arg, i) => arg === node.args[i])) return node;
  if (node.op === 'data' || node.op === 'read' || node.op === 'locate' || node.op === 'table') {
    return intern(node.op, args, node.value, 0, node.block);
  }
  if (isCorrectlyRoundedDiv(node)) return correctlyRoundedDiv(args[0], args[1]);
  return node.op === 'external' ? external(node.family, node.value, ...args) : apply(node.op, ...args);
}

/**
 * Applies all `replacements` to `graph` simultaneously, so a replacement is not itself searched. Every node visited is
 * added to `replacements` with its result, so calls that share the map also share their work.
 */
export function replace(graph: Node, replacements: Map<Node, Node>): Node {
  for (const node of topologicalOrder([graph], (subgraph) => replacements.has(subgraph))) {
    if (replacements.has(node)) continue;
    const args = node.args.map((arg) => replacements.get(arg) as Node);
    replacements.set(node, rebuild(node, args));
  }
  return replacements.get(graph) as Node;
}

/** Applies all `replacements` to each graph simultaneously. Unlike `replace`, it does not modify its argument. */
export function substitute(graphs: readonly Node[], replacements: Iterable<readonly [Node, Node]>): Node[] {
  const results = new Map(replacements);
  const [target] = results.keys();
  if (results.size === 1 && target.op === 'variable') {
    // With a single variable to replace, the subgraphs that cannot contain it need not be visited.
    const visit = (node: Node, args: Node[]): Node => results.get(node) ?? rebuild(node, args);
    return fold(graphs, visit, (node) => !mayContain(node, target));
  }
  return graphs.map((graph) => replace(graph, results));
}
