/** Prints an expression graph in the syntax of a model file, for use in messages and reports. */
import { fold, type Node } from './node.js';

/** Operators with a higher precedence bind more tightly. An atom is a name, a number or a function call. */
const Precedence = { or: 1, and: 2, not: 3, comparison: 4, sum: 5, product: 6, power: 8, atom: 9 } as const;

const INFIX_OPERATORS: Partial<Record<Node['op'], [symbol: string, precedence: number]>> = {
  or: [' or ', Precedence.or],
  and: [' and ', Precedence.and],
  lt: [' < ', Precedence.comparison],
  le: [' <= ', Precedence.comparison],
  eq: [' == ', Precedence.comparison],
  ne: [' != ', Precedence.comparison],
  add: [' + ', Precedence.sum],
  sub: [' - ', Precedence.sum],
  mul: ['*', Precedence.product],
  div: ['/', Precedence.product],
  quotient: ['/', Precedence.product],
  pow: ['^', Precedence.power],
};

/** Text is cut off at this length. A shared node is printed at each use, so a small graph can have exponential text. */
const MAX_LENGTH = 2000;

/** The text of a subexpression, and the precedence of its outermost operator. */
interface Printed {
  readonly text: string;
  readonly precedence: number;
}

function parenthesiseBelow({ text, precedence }: Printed, minPrecedence: number): string {
  return precedence < minPrecedence ? `(${text})` : text;
}

function printCall(name: string, args: readonly Printed[]): Printed {
  return { text: `${name}(${args.map(({ text }) => text).join(', ')})`, precedence: Precedence.atom };
}

function printNode(node: Node, args: readonly Printed[], nameOf: (variable: Node) => string): Printed {
  const { op } = node;
  const [a, b] = args;
  if (op === 'constant') {
    const text = String(Number(node.value.toPrecision(12)));
    return { text, precedence: node.value < 0 ? Precedence.product : Precedence.atom };
  }
  if (op === 'variable') return { text: nameOf(node), precedence: Precedence.atom };

  // A table look-up prints as `name(x)`. Its `table` node does not hold x itself, but the interpolated value and then
  // `locate(knots, x)`, perhaps inside a `floor`. So the value is dropped, and the other two print as x.
  if (op === 'locate') return b;
  if (op === 'floor' && node.args[0].op === 'locate') return a;
  if (op === 'table') return printCall(nameOf(node), args.slice(1));

  if (op === 'patched') return args[2];
  if (op === 'neg') return { text: `-${parenthesiseBelow(a, Precedence.product)}`, precedence: Precedence.product };
  if (op === 'not') return { text: `not ${parenthesiseBelow(a, Precedence.comparison)}`, precedence: Precedence.not };
  if (op === 'mul' && node.args[0] === node.args[1]) {
    return { text: `${parenthesiseBelow(a, Precedence.atom)}^2`, precedence: Precedence.power };
  }

  const infix = INFIX_OPERATORS[op];
  if (!infix) return printCall(op === 'select' ? 'if' : op, args);
  const [symbol, precedence] = infix;
  // An operand of the same precedence needs parentheses unless the operator associates towards that side.
  const associatesLeft = op !== 'pow' && precedence !== Precedence.comparison;
  const associatesRight = op === 'add' || op === 'mul' || op === 'pow';
  const left = parenthesiseBelow(a, associatesLeft ? precedence : precedence + 1);
  const right = parenthesiseBelow(b, associatesRight ? precedence : precedence + 1);
  return { text: left + symbol + right, precedence };
}

/** Returns the text of `graph`. `nameOf` gives the name of each variable and of each table. */
export function print(graph: Node, nameOf: (variable: Node) => string): string {
  return fold<Printed>([graph], (node, args) => {
    const printed = printNode(node, args, nameOf);
    return printed.text.length > MAX_LENGTH ? { ...printed, text: `${printed.text.slice(0, MAX_LENGTH)}…` } : printed;
  })[0].text;
}
