/** Turns a graph into straight-line code. No name from a model is in a graph, so none reaches the code. */
import { balanceChains } from './balance.js';
import { lowerOperations, needsLowering, type Precision } from './lower.js';
import { lowerSearches } from './data.js';
import { fold, isCondition, type Node, type Operation } from './node.js';

export interface Dialect {
  /** f64 unless it is given. */
  readonly precision?: Precision;
  /** A statement that keeps value number `index`, and the name that it then has. */
  assign(index: number, value: string): [statement: string, name: string];
  literal(value: number): string;
  /** A test as 1 or 0. */
  toNumber(test: string): string;
  /** Operations that are not plain operators. */
  call(op: Operation, args: readonly string[]): string;
  readonly operators: Partial<Record<Operation, string>>;
}

const OPERATORS = { add: '+', sub: '-', mul: '*', div: '/', lt: '<', le: '<=', eq: '==', ne: '!=' } as const;

export interface EmitInputs {
  /** The code for a node whose value is at hand. Every variable needs one. */
  known(node: Node): string | undefined;
  external?(node: Node, args: readonly string[]): string;
  /** The code for an entry of a block. */
  read?(block: Node, position: string): string;
}

export interface EmittedCode {
  readonly statements: string;
  /** An expression for one of the roots. */
  number(graph: Node): string;
  test(graph: Node): string;
}

export function emit(graphs: readonly Node[], dialect: Dialect, inputs: EmitInputs): EmittedCode {
  const lines: string[] = [];
  const isKnown = (node: Node): boolean => node.op === 'data' || inputs.known(node) !== undefined;
  const isBoolean = (node: Node): boolean => isCondition(node) && !isKnown(node);
  const asNumber = (node: Node, code: string): string => (isBoolean(node) ? dialect.toNumber(code) : code);
  const asTest = (node: Node, code: string): string => (isBoolean(node) ? code : `(${code} != 0.0)`);

  const expression = (node: Node, codes: readonly string[]): string => {
    const { op } = node;
    const takesTest = (i: number): boolean => op === 'and' || op === 'or' || op === 'not' || (op === 'select' && !i);
    const args = codes.map((code, i) => (takesTest(i) ? asTest : asNumber)(node.args[i], code));
    if (op === 'external' && inputs.external) return inputs.external(node, args);
    if (op === 'read' && inputs.read) return inputs.read(node.args[0], args[1]);
    if (
      op === 'external' ||
      op === 'variable' ||
      op === 'constant' ||
      op === 'data' ||
      op === 'read' ||
      op === 'locate'
    ) {
      throw new Error(`no code for ${op} ${node.value} of family ${node.family}`);
    }
    if (op === 'neg' || op === 'not') return (op === 'neg' ? '-' : '!') + args[0];
    return dialect.operators[op] ? args.join(` ${dialect.operators[op]} `) : dialect.call(op, args);
  };
  // A compiler may inline single uses, and then recurses along a chain or takes time in its square.
  const shallow = balanceChains(
    lowerOperations(lowerSearches(graphs, isKnown), dialect.precision ?? 'f64', isKnown),
    isKnown,
  );
  const codes = fold<string>(
    shallow,
    (node, args) => {
      if (node.op === 'data') return '';
      const known = inputs.known(node) ?? (node.op === 'constant' ? dialect.literal(node.value) : undefined);
      if (known !== undefined) return known;
      const [statement, name] = dialect.assign(lines.length, expression(node, args));
      lines.push(`  ${statement}`);
      return name;
    },
    isKnown,
  );
  const results = new Map(graphs.map((graph, i) => [graph, [shallow[i], codes[i]] as const]));
  const resultOf = (graph: Node): readonly [Node, string] => results.get(graph) as readonly [Node, string];
  return {
    statements: lines.join('\n'),
    number: (graph) => asNumber(...resultOf(graph)),
    test: (graph) => asTest(...resultOf(graph)),
  };
}

/** A local takes 8 bytes of the stack, which has about 1 MB. Further values go to the heap. */
const MOST_LOCALS = 20_000;

export const JAVASCRIPT: Dialect = {
  assign(index, value) {
    if (index < MOST_LOCALS) return [`const v${index} = ${value};`, `v${index}`];
    const name = `spilt[${index - MOST_LOCALS}]`;
    return [`${index === MOST_LOCALS ? 'const spilt = []; ' : ''}${name} = ${value};`, name];
  },
  literal: (value) => (value < 0 ? `(${value})` : String(value)),
  toNumber: (test) => `(${test} ? 1 : 0)`,
  operators: { ...OPERATORS, and: '&&', or: '||' },
  call(op, [a, b, c]) {
    if (op === 'select') return `${a} ? ${b} : ${c}`;
    if (op === 'finite') return `Math.abs(${a}) < 1e300`;
    return op === 'opaque' ? a : `Math.${op}(${b === undefined ? a : `${a}, ${b}`})`;
  },
};

/** Operations that `shaders/math.wgsl` defines, because WGSL's own are too rough or missing. */
const OWN = new Set(['log', 'pow', 'sin', 'cos', 'tan', 'sinh', 'cosh', 'tanh', 'atan', 'finite', 'opaque']);

/** About what an operation comes to on a device: each of those polynomials has some 30 instructions. */
export const instructionCost = ({ op }: Node): number =>
  needsLowering(op) || (OWN.has(op) && op !== 'finite' && op !== 'opaque') ? 30 : 1;

export const WGSL: Dialect = {
  precision: 'f32',
  assign: (index, value) => [`let v${index} = ${value};`, `v${index}`],
  literal: (value) => (value < 0 ? `(${Math.fround(value)}f)` : `${Math.fround(value)}f`),
  toNumber: (test) => `f32(${test})`,
  // `&&` would branch.
  operators: { ...OPERATORS, and: '&', or: '|' },
  call(op, args) {
    if (op === 'select') return `select(${args[2]}, ${args[1]}, ${args[0]})`;
    return `${OWN.has(op) ? `portable_${op}` : op}(${args.join(', ')})`;
  },
};
