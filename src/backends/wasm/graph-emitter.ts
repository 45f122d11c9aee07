/** Graphs as straight-line code for two lanes. A test is a mask of all ones or all zeros. */
import { abs, ZERO } from '../../symbolic/build.js';
import { lowerSearches } from '../../symbolic/data.js';
import { lowerOperations } from '../../symbolic/lower.js';
import { topologicalOrder, isCondition, type Node, type Operation } from '../../symbolic/node.js';
import { call, f64x2, set, v128, type Code, type Declare, type Local } from './assembler.js';
import { logInPlace, onHost, OWN } from './math-functions.js';

export interface Inputs {
  /** The code for a node whose value is at hand. Every variable needs one. */
  known(node: Node): Code | undefined;
  /** The families that are the same in every turn of the loop. What depends on them alone is computed before it. */
  readonly steady: number;
  /** Each gives statements that leave the value in `result`. */
  read?(block: Node, position: Code, result: Local): Code;
  external?(node: Node, args: readonly Code[], result: Local): Code;
}

export interface Values {
  readonly statements: Code;
  number(graph: Node): Code;
  test(graph: Node): Code;
}

const { lt, of } = f64x2;

/** A call costs half as much as a logarithm does. More copies than this would only slow the compiler. */
const MOST_INLINED = 4;

const PLAIN: Partial<Record<Operation, (...args: Code[]) => Code>> = {
  ...{ add: f64x2.add, sub: f64x2.sub, mul: f64x2.mul, div: f64x2.div, neg: f64x2.neg, sqrt: f64x2.sqrt },
  ...{ abs: f64x2.abs, floor: f64x2.floor },
  ...{ lt, le: f64x2.le, eq: f64x2.eq, ne: f64x2.ne, and: v128.and, or: v128.or, not: v128.not, select: v128.select },
  // `pmin` passes on a NaN from its first argument alone. Both ways round are still less than half of x86's full `min`.
  min: (a, b) => v128.or(f64x2.pmin(a, b), f64x2.pmin(b, a)),
  max: (a, b) => v128.or(f64x2.pmax(a, b), f64x2.pmax(b, a)),
  sign: (a) => v128.select(lt(of(0), a), of(1), v128.select(lt(a, of(0)), of(-1), a)),
  finite: (a) => lt(f64x2.abs(a), of(1e300)),
  opaque: (a) => a,
};

const takesTest = ({ op }: Node, i: number): boolean =>
  op === 'and' || op === 'or' || op === 'not' || (op === 'select' && !i);

function operation(node: Node, args: readonly Code[]): Code {
  const op = node.op as Operation;
  const bound = node.args.findIndex((arg) => arg.op === 'constant' && !Number.isNaN(arg.value));
  if ((op === 'min' || op === 'max') && bound >= 0) {
    const [free, limit] = [args[1 - bound], args[bound]];
    // A zero must not keep its sign, since it may be divided by.
    if (op === 'max' && node.args[bound] === ZERO) return v128.andNot(free, f64x2.le(free, limit));
    return (op === 'min' ? f64x2.pmin : f64x2.pmax)(free, limit);
  }
  if (op === 'finite' && abs(node.args[0]) === node.args[0]) return lt(args[0], of(1e300));
  if (op in OWN) return call(OWN[op as keyof typeof OWN], ...args);
  return PLAIN[op]?.(...args) ?? onHost(op, args[0], args[1], args[2]);
}

/** Emits the graphs of one loop. */
export class GraphEmitter {
  /** What must run before the loop. */
  readonly prologue: Code[] = [];
  private inlined = 0;
  private readonly hoisted = new Map<Node, Local>();

  constructor(
    private readonly local: Declare,
    private readonly inputs: Inputs,
  ) {}

  /** The results are in locals, so they outlast a change to what `known` reads. */
  values(graphs: readonly Node[]): Values {
    const isLeaf = (node: Node): boolean => node.op === 'data' || !!this.inputs.known(node);
    const expanded = lowerOperations(lowerSearches(graphs, isLeaf), 'f64', isLeaf);
    const own = new Map(graphs.map((graph, i) => [graph, expanded[i]]));
    const { statements, number, test } = this.valuesOf(expanded);
    return {
      statements,
      number: (graph) => number(own.get(graph) as Node),
      test: (graph) => test(own.get(graph) as Node),
    };
  }

  private valuesOf(graphs: readonly Node[]): Values {
    const { inputs, hoisted } = this;
    const isSteady = (node: Node): boolean => !(node.families & ~inputs.steady);
    const given = new Map<Node, Code>();
    // What is given and steady is fetched at each use, so that it takes no register.
    const order = topologicalOrder(graphs, (node) => {
      const code = node.op === 'constant' ? of(node.value) : node.op === 'data' ? [] : inputs.known(node);
      if (code) given.set(node, code);
      return !!code || hoisted.has(node);
    }).filter((node) => !hoisted.has(node) && !(given.has(node) && isSteady(node)));
    const lastUse = new Map<Node, Node>();
    for (const node of order) for (const arg of node.args) lastUse.set(arg, node);
    for (const graph of graphs) lastUse.delete(graph);

    const held = new Map<Node, Local>();
    const codeOf = (node: Node): Code => (held.get(node) ?? hoisted.get(node) ?? given.get(node)) as Code;
    const isMask = (node: Node): boolean => isCondition(node) && !given.has(node);
    const number = (node: Node): Code => (isMask(node) ? v128.and(codeOf(node), of(1)) : codeOf(node));
    const test = (node: Node): Code => (isMask(node) ? codeOf(node) : f64x2.ne(codeOf(node), of(0)));

    // Locals are used again, since an engine's time to compile a branch or a call grows with their number.
    const spare: Local[] = [];
    const statements: Code[] = [];
    for (const node of order) {
      const args = node.args.map((arg, i) => (takesTest(node, i) ? test(arg) : number(arg)));
      const result = (isSteady(node) ? undefined : spare.pop()) ?? this.local();
      (isSteady(node) ? this.prologue : statements).push(this.statement(node, args, result, given.get(node)));
      (isSteady(node) ? hoisted : held).set(node, result);
      for (const arg of node.args) {
        if (lastUse.get(arg) !== node || !held.has(arg)) continue;
        spare.push(held.get(arg) as Local);
        held.delete(arg);
      }
    }
    return { statements, number, test };
  }

  private statement(node: Node, args: readonly Code[], result: Local, given?: Code): Code {
    if (given) return set(result, given);
    if (node.op === 'external') return this.inputs.external?.(node, args, result) as Code;
    if (node.op === 'read') return this.inputs.read?.(node.args[0], args[1], result) as Code;
    if (node.op === 'log' && this.inlined++ < MOST_INLINED)
      return [set(result, args[0]), logInPlace(this.local, result)];
    return set(result, operation(node, args));
  }
}
