/**
 * Translates expression graphs into straight-line WebAssembly SIMD code that evaluates them for two paths at once. A
 * number is a vector of two f64 values. A condition is a mask, in which each lane is all ones or all zeros.
 */
import { abs, ZERO } from '../../symbolic/build.js';
import { lowerSearches } from '../../symbolic/data.js';
import { lowerOperations } from '../../symbolic/lower.js';
import { isCondition, topologicalOrder, type Node, type Operation } from '../../symbolic/node.js';
import { call, f64x2, set, v128, type Code, type Local, type NewLocal } from './assembler.js';
import { callHost, logInPlace, VECTOR_FUNCTIONS } from './math-functions.js';

/** Tells an emitter how to get the values that it cannot compute from other nodes. */
export interface GraphInputs {
  /** Returns the code for a node whose value is already available. It must do so for every variable. */
  known(node: Node): Code | undefined;
  /**
   * A bit mask of the families (kinds of variable) that are the same in every iteration of the enclosing loop. Nodes
   * that depend on nothing else are computed once, before the loop.
   */
  readonly invariantFamilies: number;
  /** Returns statements that set `result` to the entry at `position` of a block of data, such as a model's table. */
  read?(block: Node, position: Code, result: Local): Code;
  /** Returns statements that set `result` to the value of an external node, which is a random variate. */
  external?(node: Node, args: readonly Code[], result: Local): Code;
}

/** The code for a list of graphs. */
interface EmittedGraphs {
  /** The statements that compute all the graphs. They must run before the code from `number` or `mask`. */
  readonly statements: Code;
  /** Returns the value of one of the graphs as a number. A condition gives 1 or 0. */
  number(graph: Node): Code;
  /** Returns the value of one of the graphs as a mask. A number counts as true unless it is 0. */
  mask(graph: Node): Code;
}

const { lt, constant } = f64x2;

/**
 * The number of logarithms that one emitter writes inline. A call adds half to the cost of a logarithm, but more copies
 * than this would only slow the compiler.
 */
const MAX_INLINED_LOGARITHMS = 4;

/** The `finite` operation holds below this magnitude, as it does in the JavaScript that `symbolic/emit.ts` writes. */
const FINITE_LIMIT = 1e300;

/** The operations that take only a few instructions. */
const INLINE_OPERATIONS: Partial<Record<Operation, (...args: Code[]) => Code>> = {
  add: f64x2.add,
  sub: f64x2.sub,
  mul: f64x2.mul,
  div: f64x2.div,
  neg: f64x2.neg,
  sqrt: f64x2.sqrt,
  abs: f64x2.abs,
  floor: f64x2.floor,
  lt,
  le: f64x2.le,
  eq: f64x2.eq,
  ne: f64x2.ne,
  and: v128.and,
  or: v128.or,
  not: v128.not,
  select: v128.select,
  // `pmin` and `pmax` propagate a NaN only from their first argument, so both orders are combined. On x86 this still
  // costs less than half as much as the `min` and `max` instructions.
  min: (a, b) => v128.or(f64x2.pmin(a, b), f64x2.pmin(b, a)),
  max: (a, b) => v128.or(f64x2.pmax(a, b), f64x2.pmax(b, a)),
  sign: (a) => v128.select(lt(constant(0), a), constant(1), v128.select(lt(a, constant(0)), constant(-1), a)),
  finite: (a) => lt(f64x2.abs(a), constant(FINITE_LIMIT)),
  opaque: (a) => a,
};

/** Returns whether a node takes its argument number `index` as a mask. */
function takesMask({ op }: Node, index: number): boolean {
  return op === 'and' || op === 'or' || op === 'not' || (op === 'select' && index === 0);
}

/** Returns the code that applies a node's operation to the code of its arguments. */
function operationCode(node: Node, args: readonly Code[]): Code {
  const op = node.op as Operation;
  const constantIndex = node.args.findIndex((arg) => arg.op === 'constant' && !Number.isNaN(arg.value));
  if ((op === 'min' || op === 'max') && constantIndex >= 0) {
    // Only the other argument can be NaN, so one order of the arguments is enough.
    const [value, limit] = [args[1 - constantIndex], args[constantIndex]];
    // max(-0, 0) must be +0, because the result may be used as a divisor.
    if (op === 'max' && node.args[constantIndex] === ZERO) return v128.andNot(value, f64x2.le(value, limit));
    return op === 'min' ? f64x2.pmin(value, limit) : f64x2.pmax(value, limit);
  }
  // The graph builder simplifies abs(x) to x where it knows that x is not negative.
  if (op === 'finite' && abs(node.args[0]) === node.args[0]) return lt(args[0], constant(FINITE_LIMIT));
  if (op in VECTOR_FUNCTIONS) return call(VECTOR_FUNCTIONS[op as keyof typeof VECTOR_FUNCTIONS], ...args);
  return INLINE_OPERATIONS[op]?.(...args) ?? callHost(op, args[0], args[1], args[2]);
}

/** Maps each argument of a node in `order` to the last node that uses it. The `results` are left out. */
function lastUsers(order: readonly Node[], results: readonly Node[]): Map<Node, Node> {
  const lastUser = new Map<Node, Node>();
  for (const node of order) for (const arg of node.args) lastUser.set(arg, node);
  for (const result of results) lastUser.delete(result);
  return lastUser;
}

/** Emits the graphs in the body of one loop, and moves their loop-invariant parts into a prologue. */
export class GraphEmitter {
  /** The statements that must run once before the loop. Each call of `emit` may add to them. */
  readonly prologue: Code[] = [];
  private logarithmCount = 0;
  /** The locals that hold the nodes which the prologue computes. */
  private readonly hoisted = new Map<Node, Local>();

  constructor(
    private readonly newLocal: NewLocal,
    private readonly inputs: GraphInputs,
  ) {}

  /**
   * Returns the code for `graphs`. Results that vary are held in locals, so they stay valid when the caller overwrites
   * the memory that the inputs were read from.
   */
  emit(graphs: readonly Node[]): EmittedGraphs {
    const isLeaf = (node: Node): boolean => node.op === 'data' || !!this.inputs.known(node);
    const lowered = lowerOperations(lowerSearches(graphs, isLeaf), 'f64', isLeaf);
    const loweredFormOf = new Map(graphs.map((graph, i) => [graph, lowered[i]]));
    const { statements, number, mask } = this.emitLowered(lowered);
    return {
      statements,
      number: (graph) => number(loweredFormOf.get(graph) as Node),
      mask: (graph) => mask(loweredFormOf.get(graph) as Node),
    };
  }

  /** Emits graphs that contain only elementary operations. */
  private emitLowered(graphs: readonly Node[]): EmittedGraphs {
    const { inputs, hoisted } = this;
    const isInvariant = (node: Node): boolean => (node.families & ~inputs.invariantFamilies) === 0;
    const leaves = new Map<Node, Code>();
    const reachable = topologicalOrder(graphs, (node) => {
      const code = this.leafCode(node);
      if (code) leaves.set(node, code);
      return !!code || hoisted.has(node);
    });
    // An invariant leaf gets no statement. It is loaded at each use, so that it does not occupy a register.
    const order = reachable.filter((node) => !hoisted.has(node) && !(leaves.has(node) && isInvariant(node)));
    const lastUser = lastUsers(order, graphs);

    const liveLocals = new Map<Node, Local>();
    const codeOf = (node: Node): Code => (liveLocals.get(node) ?? hoisted.get(node) ?? leaves.get(node)) as Code;
    const isMask = (node: Node): boolean => isCondition(node) && !leaves.has(node);
    const number = (node: Node): Code => (isMask(node) ? v128.and(codeOf(node), constant(1)) : codeOf(node));
    const mask = (node: Node): Code => (isMask(node) ? codeOf(node) : f64x2.ne(codeOf(node), constant(0)));

    // Locals are reused, because the time that an engine takes to compile a branch or a call grows with their number.
    const freeLocals: Local[] = [];
    const statements: Code[] = [];
    for (const node of order) {
      const args = node.args.map((arg, i) => (takesMask(node, i) ? mask(arg) : number(arg)));
      if (isInvariant(node)) {
        const result = this.newLocal();
        this.prologue.push(this.assignment(node, args, result, leaves.get(node)));
        hoisted.set(node, result);
      } else {
        const result = freeLocals.pop() ?? this.newLocal();
        statements.push(this.assignment(node, args, result, leaves.get(node)));
        liveLocals.set(node, result);
      }
      for (const arg of node.args) {
        if (lastUser.get(arg) !== node || !liveLocals.has(arg)) continue;
        freeLocals.push(liveLocals.get(arg) as Local);
        liveLocals.delete(arg);
      }
    }
    return { statements, number, mask };
  }

  /** Returns the code for a node that is not computed from its arguments, or `undefined` for any other node. */
  private leafCode(node: Node): Code | undefined {
    if (node.op === 'constant') return constant(node.value);
    // A block of data has no value of its own, since only `read` nodes refer to it.
    if (node.op === 'data') return [];
    return this.inputs.known(node);
  }

  /** Returns the statements that set `result` to the value of `node`. */
  private assignment(node: Node, args: readonly Code[], result: Local, leafCode?: Code): Code {
    if (leafCode) return set(result, leafCode);
    if (node.op === 'external') return this.inputs.external?.(node, args, result) as Code;
    if (node.op === 'read') return this.inputs.read?.(node.args[0], args[1], result) as Code;
    if (node.op === 'log' && this.logarithmCount < MAX_INLINED_LOGARITHMS) {
      this.logarithmCount++;
      return [set(result, args[0]), logInPlace(this.newLocal, result)];
    }
    return set(result, operationCode(node, args));
  }
}
