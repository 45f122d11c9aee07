/**
 * Turns expression graphs into straight-line JavaScript or WGSL, with one assignment for each node. Graphs contain no
 * names from the model, so no text that a user wrote can reach the generated code.
 */
import { balanceChains } from './balance.js';
import { conditionArgumentCount, isCorrectlyRoundedDiv } from './build.js';
import { lowerSearches } from './data.js';
import { lowerOperations, needsLowering, type Precision } from './lower.js';
import { fold, isCondition, type Node, type Operation } from './node.js';

/** The syntax of a target language. */
export interface Dialect {
  /** The precision of the language's numbers. The default is f64. */
  readonly precision?: Precision;
  /** Returns a statement that assigns `value` to temporary number `index`, and the name of that temporary. */
  assign(index: number, value: string): [statement: string, name: string];
  literal(value: number): string;
  /** Converts a boolean expression to the number 1 or 0. */
  toNumber(condition: string): string;
  /** Returns the code for an operation that is not in `operators`. */
  call(op: Operation, args: readonly string[]): string;
  /** Returns the code for a correctly rounded a/b. It is needed only if the language's own division may be inexact. */
  correctlyRoundedDiv?(a: string, b: string): string;
  /** The symbols of the infix operators. */
  readonly operators: Partial<Record<Operation, string>>;
}

const COMMON_OPERATORS = { add: '+', sub: '-', mul: '*', div: '/', lt: '<', le: '<=', eq: '==', ne: '!=' } as const;

/** Tells the emitter how the surrounding code provides the inputs of the graphs. */
export interface EmitInputs {
  /** Returns the code for a node whose value is already available, or undefined. It must cover every variable. */
  known(node: Node): string | undefined;
  /** Returns the code for a call to a function that the back end provides, such as a random draw. */
  external?(node: Node, args: readonly string[]): string;
  /** Returns the code that reads an entry of a data block, which is an array such as a table's coefficients. */
  read?(block: Node, position: string): string;
}

/** The code for a list of graphs. */
export interface EmittedCode {
  /** The statements that compute all the graphs. They must come before any use of the results. */
  readonly statements: string;
  /** Returns a numeric expression for the result of one of the graphs. */
  number(graph: Node): string;
  /** Returns a boolean expression for the result of one of the graphs. */
  test(graph: Node): string;
}

/** Generates the code that computes `graphs`. A subexpression that they share is computed once. */
export function emit(graphs: readonly Node[], dialect: Dialect, inputs: EmitInputs): EmittedCode {
  const isKnown = (node: Node): boolean => node.op === 'data' || inputs.known(node) !== undefined;
  // Conditions that are computed here are booleans in the code. All other values are numbers.
  const isBoolean = (node: Node): boolean => isCondition(node) && !isKnown(node);
  const asNumber = (node: Node, code: string): string => (isBoolean(node) ? dialect.toNumber(code) : code);
  const asBoolean = (node: Node, code: string): string => (isBoolean(node) ? code : `(${code} != 0.0)`);

  const expressionFor = (node: Node, argumentCodes: readonly string[]): string => {
    const { op } = node;
    const args = argumentCodes.map((code, i) =>
      i < conditionArgumentCount(op) ? asBoolean(node.args[i], code) : asNumber(node.args[i], code),
    );
    if (op === 'external' && inputs.external) return inputs.external(node, args);
    if (op === 'read' && inputs.read) return inputs.read(node.args[0], args[1]);
    if (isCorrectlyRoundedDiv(node) && dialect.correctlyRoundedDiv)
      return dialect.correctlyRoundedDiv(args[0], args[1]);
    switch (op) {
      case 'external':
      case 'variable':
      case 'constant':
      case 'data':
      case 'read':
      case 'locate':
        throw new Error(`The emitter was given no code for ${op} ${node.value} of family ${node.family}.`);
      case 'neg':
        return `-${args[0]}`;
      case 'not':
        return `!${args[0]}`;
      default:
        return dialect.operators[op] ? args.join(` ${dialect.operators[op]} `) : dialect.call(op, args);
    }
  };

  const lines: string[] = [];
  const emitNode = (node: Node, argumentCodes: readonly string[]): string => {
    if (node.op === 'data') return '';
    const known = inputs.known(node);
    if (known !== undefined) return known;
    if (node.op === 'constant') return dialect.literal(node.value);
    const [statement, name] = dialect.assign(lines.length, expressionFor(node, argumentCodes));
    lines.push(`  ${statement}`);
    return name;
  };

  const lowered = lowerOperations(lowerSearches(graphs, isKnown), dialect.precision ?? 'f64', isKnown);
  // A compiler may inline every temporary that is used once, so separate statements alone do not break up a long chain.
  const balanced = balanceChains(lowered, isKnown);
  const codes = fold<string>(balanced, emitNode, isKnown);
  const results = new Map(graphs.map((graph, i) => [graph, [balanced[i], codes[i]] as const]));
  const resultOf = (graph: Node): readonly [Node, string] => results.get(graph) as readonly [Node, string];
  return {
    statements: lines.join('\n'),
    number: (graph) => asNumber(...resultOf(graph)),
    test: (graph) => asBoolean(...resultOf(graph)),
  };
}

/** Each JavaScript local takes 8 bytes of a stack of about 1 MB. Temporaries beyond this number go into an array. */
const MAX_LOCALS = 20_000;

/** The dialect for JavaScript, which computes in f64. */
export const JAVASCRIPT: Dialect = {
  assign(index, value) {
    if (index < MAX_LOCALS) return [`const v${index} = ${value};`, `v${index}`];
    const declaration = index === MAX_LOCALS ? 'const spilt = []; ' : '';
    const name = `spilt[${index - MAX_LOCALS}]`;
    return [`${declaration}${name} = ${value};`, name];
  },
  literal: (value) => (value < 0 ? `(${value})` : String(value)),
  toNumber: (condition) => `(${condition} ? 1 : 0)`,
  operators: { ...COMMON_OPERATORS, and: '&&', or: '||' },
  call(op, [a, b, c]) {
    if (op === 'select') return `${a} ? ${b} : ${c}`;
    if (op === 'finite') return `Math.abs(${a}) < 1e300`;
    // `opaque` is the identity. It exists to stop an optimiser from reordering sums, which JavaScript never does.
    if (op === 'opaque') return a;
    return b === undefined ? `Math.${op}(${a})` : `Math.${op}(${a}, ${b})`;
  },
};

/**
 * The functions that `shaders/math.wgsl` computes from polynomials, because WGSL's versions are not accurate enough.
 */
const APPROXIMATED_IN_WGSL = new Set(['log', 'pow', 'sin', 'cos', 'tan', 'sinh', 'cosh', 'tanh', 'atan']);

/** The operations that `shaders/math.wgsl` always computes. Their names there start with `portable_`. */
const DEFINED_IN_MATH_WGSL = new Set([...APPROXIMATED_IN_WGSL, 'finite', 'opaque']);

/** The approximate number of GPU instructions in a function from a polynomial, or in a correctly rounded division. */
const POLYNOMIAL_COST = 30;

/** Estimates the number of GPU instructions for one node, not counting its arguments. */
export const instructionCost = (node: Node): number =>
  needsLowering(node.op) || APPROXIMATED_IN_WGSL.has(node.op) || isCorrectlyRoundedDiv(node) ? POLYNOMIAL_COST : 1;

/** The dialect for WebGPU kernels, which compute in f32. */
export const WGSL: Dialect = {
  precision: 'f32',
  assign: (index, value) => [`let v${index} = ${value};`, `v${index}`],
  literal: (value) => (value < 0 ? `(${Math.fround(value)}f)` : `${Math.fround(value)}f`),
  toNumber: (condition) => `f32(${condition})`,
  correctlyRoundedDiv: (a, b) => `portable_div(${a}, ${b})`,
  // The short-circuit operators `&&` and `||` would compile to branches.
  operators: { ...COMMON_OPERATORS, and: '&', or: '|' },
  call(op, args) {
    if (op === 'select') return `select(${args[2]}, ${args[1]}, ${args[0]})`;
    const name = DEFINED_IN_MATH_WGSL.has(op) ? `portable_${op}` : op;
    return `${name}(${args.join(', ')})`;
  },
};
