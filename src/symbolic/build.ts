/** Builds nodes, folding constants and applying the rules that hold wherever the operands are defined. */
import {
  fold,
  topologicalOrder,
  intern,
  isCondition,
  mayContain,
  OPERATIONS,
  type Node,
  type Operation,
} from './node.js';

export type Operand = Node | number;

export function constant(value: number): Node {
  return intern('constant', [], value === 0 ? 0 : value);
}

/** `family` is a single bit. */
export function variable(family: number, index = 0): Node {
  return intern('variable', [], index, family);
}

export function external(family: number, index: number, ...args: Operand[]): Node {
  return intern('external', args.map(toNode), index, family);
}

export const ZERO = constant(0);
export const ONE = constant(1);

function toNode(operand: Operand): Node {
  return typeof operand === 'number' ? constant(operand) : operand;
}

/** It looks only a few levels down, which finds sums of squares and keeps building linear in time. */
function isNonNegative(node: Node, depth = 6): boolean {
  if (node.op === 'constant') return node.value >= 0;
  if (isCondition(node) || node.op === 'abs' || node.op === 'exp' || node.op === 'sqrt') return true;
  if (depth === 0) return false;
  const holds = (arg: Node): boolean => isNonNegative(arg, depth - 1);
  if (node.op === 'max') return node.args.some(holds);
  if (node.op === 'mul' && node.args[0] === node.args[1]) return true;
  return ['add', 'mul', 'div', 'min'].includes(node.op) && node.args.every(holds);
}

function integerPower(base: Node, exponent: number): Node {
  if (exponent < 0) return div(1, integerPower(base, -exponent));
  if (exponent <= 1) return exponent === 0 ? ONE : base;
  const half = integerPower(base, exponent >> 1);
  return exponent % 2 ? mul(half, half, base) : mul(half, half);
}

/** Up to the 16th power, multiplications and roots are faster and more exact than `pow`, and defined for a negative base. */
function smallPower(base: Node, exponent: number): Node | undefined {
  if (Math.abs(exponent) > 16 || !Number.isInteger(2 * exponent)) return undefined;
  if (Number.isInteger(exponent)) return integerPower(base, exponent);
  const size = mul(integerPower(base, Math.floor(Math.abs(exponent))), sqrt(base));
  return exponent < 0 ? div(1, size) : size;
}

function shortcut(op: Operation, [a, b, c]: readonly Node[]): Node | undefined {
  switch (op) {
    case 'add':
      return a === ZERO ? b : b === ZERO ? a : b.op === 'neg' ? sub(a, b.args[0]) : undefined;
    case 'sub':
      return b === ZERO ? a : a === ZERO ? neg(b) : a === b ? ZERO : b.op === 'neg' ? add(a, b.args[0]) : undefined;
    case 'mul':
      if (a === ZERO || b === ZERO) return ZERO;
      if (a === ONE || b === ONE) return a === ONE ? b : a;
      if (b.op === 'constant') return mul(b, a);
      return a.op === 'constant' && a.value === -1 ? neg(b) : undefined;
    case 'div':
      return a === ZERO || b === ONE ? a : undefined;
    case 'neg':
      return a.op === 'neg' ? a.args[0] : undefined;
    case 'pow':
      return b.op === 'constant' ? smallPower(a, b.value) : undefined;
    case 'log':
      return a.op === 'exp' ? a.args[0] : undefined;
    case 'abs':
      return isNonNegative(a) ? a : undefined;
    case 'min':
    case 'max':
      if (a === b || (b.op === 'constant' && b.value === (op === 'min' ? Infinity : -Infinity))) return a;
      if (op === 'max' && a === ZERO && isNonNegative(b)) return b;
      return op === 'max' && b === ZERO && isNonNegative(a) ? a : undefined;
    case 'lt':
      return b === ZERO && isNonNegative(a) ? ZERO : undefined;
    case 'and':
      return a === ZERO || b === ZERO ? ZERO : a === ONE || a === b ? b : b === ONE ? a : undefined;
    case 'or':
      return a === ONE || b === ONE ? ONE : a === ZERO || a === b ? b : b === ZERO ? a : undefined;
    case 'not':
      return a.op === 'not' ? a.args[0] : undefined;
    case 'select':
      return a === ONE || b === c ? b : a === ZERO ? c : undefined;
    default:
      return undefined;
  }
}

/** A number as a condition: true unless it is zero. */
function truth(node: Node): Node {
  return isCondition(node) ? node : apply('ne', node, 0);
}

export function apply(op: Operation, ...operands: Operand[]): Node {
  const conditions = op === 'and' || op === 'or' ? 2 : op === 'not' || op === 'select' ? 1 : 0;
  const args = operands.map(toNode).map((arg, i) => (i < conditions ? truth(arg) : arg));
  if (args.every((arg) => arg.op === 'constant')) {
    const compute: (...values: number[]) => number = OPERATIONS[op];
    return constant(compute(...args.map((arg) => arg.value)));
  }
  return shortcut(op, args) ?? intern(op, args);
}

function chain(op: Operation, empty: number, operands: readonly Operand[]): Node {
  return operands.length ? operands.map(toNode).reduce((a, b) => apply(op, a, b)) : constant(empty);
}

export const add = (...terms: Operand[]): Node => chain('add', 0, terms);
export const mul = (...factors: Operand[]): Node => chain('mul', 1, factors);
export const min = (...operands: Operand[]): Node => chain('min', Infinity, operands);
export const max = (...operands: Operand[]): Node => chain('max', -Infinity, operands);
export const and = (...tests: Operand[]): Node => chain('and', 1, tests);
export const or = (...tests: Operand[]): Node => chain('or', 0, tests);
export const sub = (a: Operand, b: Operand): Node => apply('sub', a, b);
export const div = (a: Operand, b: Operand): Node => apply('div', a, b);
export const pow = (a: Operand, b: Operand): Node => apply('pow', a, b);
export const lt = (a: Operand, b: Operand): Node => apply('lt', a, b);
export const le = (a: Operand, b: Operand): Node => apply('le', a, b);
export const eq = (a: Operand, b: Operand): Node => apply('eq', a, b);
export const neg = (a: Operand): Node => apply('neg', a);
export const not = (a: Operand): Node => apply('not', a);
export const abs = (a: Operand): Node => apply('abs', a);
export const exp = (a: Operand): Node => apply('exp', a);
export const log = (a: Operand): Node => apply('log', a);
export const sqrt = (a: Operand): Node => apply('sqrt', a);
export const finite = (a: Operand): Node => apply('finite', a);
export const select = (test: Operand, a: Operand, b: Operand): Node => apply('select', test, a, b);

/** `node` with other arguments. */
export function rebuild(node: Node, args: readonly Node[]): Node {
  if (node.op === 'constant' || node.op === 'variable' || args.every((arg, i) => arg === node.args[i])) return node;
  if (node.op === 'data' || node.op === 'read' || node.op === 'locate' || node.op === 'table')
    return intern(node.op, args, node.value, 0, node.block);
  return node.op === 'external' ? external(node.family, node.value, ...args) : apply(node.op, ...args);
}

/** Replaces nodes all at once; a replacement is not searched again. Work is shared between calls, in `known`. */
export function replace(graph: Node, known: Map<Node, Node>): Node {
  for (const node of topologicalOrder([graph], (part) => known.has(part))) {
    if (known.has(node)) continue;
    const args = node.args.map((arg) => known.get(arg) as Node);
    known.set(node, rebuild(node, args));
  }
  return known.get(graph) as Node;
}

export function substitute(graphs: readonly Node[], replacements: Iterable<readonly [Node, Node]>): Node[] {
  const known = new Map(replacements);
  const [only] = known.keys();
  if (known.size === 1 && only.op === 'variable') {
    const visit = (node: Node, args: Node[]): Node => known.get(node) ?? rebuild(node, args);
    return fold(graphs, visit, (node) => !mayContain(node, only));
  }
  return graphs.map((graph) => replace(graph, known));
}
