/**
 * Defines the nodes of the expression graph, and the functions that traverse and search it. Models, numerical methods
 * and statistics are all built as such graphs, which the back ends then compile.
 *
 * Nodes are immutable and interned (hash-consed): equal expressions are the same object, so `===` compares them. The
 * word "graph" means a node together with everything below it. Graphs can be very deep, so no traversal here recurses.
 */
import { erf, normcdf } from '../util/normal.js';

/** The definition of each operation in f64. A condition has the value 1 if it is true and 0 if it is false. */
export const OPERATIONS = {
  add: (a: number, b: number) => a + b,
  sub: (a: number, b: number) => a - b,
  mul: (a: number, b: number) => a * b,
  div: (a: number, b: number) => a / b,
  neg: (a: number) => -a,
  pow: Math.pow,
  sqrt: Math.sqrt,
  exp: Math.exp,
  log: Math.log,
  abs: Math.abs,
  sign: Math.sign,
  floor: Math.floor,
  min: (a: number, b: number) => Math.min(a, b),
  max: (a: number, b: number) => Math.max(a, b),
  sin: Math.sin,
  cos: Math.cos,
  tan: Math.tan,
  sinh: Math.sinh,
  cosh: Math.cosh,
  tanh: Math.tanh,
  atan: Math.atan,
  // Back ends do not implement the next eleven operations. `lower.ts` rewrites them in terms of the others.
  log10: Math.log10,
  log1p: Math.log1p,
  expm1: Math.expm1,
  asin: Math.asin,
  acos: Math.acos,
  /** Adding 0 turns -0 into +0, because a GPU need not preserve the sign of a zero. */
  atan2: (y: number, x: number) => Math.atan2(y + 0, x + 0),
  normcdf,
  erf,
  /** A division that is exact whenever its result is an integer, and that is never simplified to a product. */
  quotient: (a: number, b: number) => a / b,
  /** Returns 0 for a number within a tolerance of 0. The tolerance for f64 is followed by the one for f32. */
  snap: (a: number, tolerance: number) => (Math.abs(a) <= tolerance ? 0 : a),
  /**
   * One smooth function in two forms: a `patch` near a point at which the `written` formula is 0/0, and that formula
   * elsewhere. See `removable/patch.ts`.
   */
  patched: (squaredDistance: number, patch: number, written: number) => (squaredDistance < 1 ? patch : written),
  lt: (a: number, b: number) => Number(a < b),
  le: (a: number, b: number) => Number(a <= b),
  eq: (a: number, b: number) => Number(a === b),
  ne: (a: number, b: number) => Number(a !== b),
  and: (a: number, b: number) => Number(a !== 0 && b !== 0),
  or: (a: number, b: number) => Number(a !== 0 || b !== 0),
  not: (a: number) => Number(a === 0),
  finite: (a: number) => Number(Number.isFinite(a)),
  select: (condition: number, a: number, b: number) => (condition !== 0 ? a : b),
  /** The identity function, hidden from optimisers so that they cannot reassociate a compensated sum. */
  opaque: (a: number) => a,
  /**
   * Returns its first argument, and marks it as a table look-up. The other arguments are the indices of the intervals
   * that contain the table's arguments.
   */
  table: (a: number) => a,
} satisfies Record<string, (...args: number[]) => number>;

export type Operation = keyof typeof OPERATIONS;

/** The contents of a `data` node: an array whose entries are plain numbers or expressions. */
export interface DataBlock {
  readonly numbers: Float64Array;
  /** Maps each position that holds an expression to the index of that expression among the node's arguments. */
  readonly argumentAt: ReadonlyMap<number, number>;
  /** If the block has a name, a job may supply numbers under that name to replace its first entries. */
  readonly name?: string;
}

/**
 * One node of an expression graph. Each variable belongs to a family, such as the states or the parameters, and has an
 * index within it. A family is a single bit, so a set of families is a bit mask.
 */
export interface Node {
  /**
   * The kind of node. An `external` is a call to a function that the back end provides, such as a random draw. A `data`
   * node is an array, a `read` fetches one of its entries, and a `locate` searches it (see `data.ts`).
   */
  readonly op: Operation | 'constant' | 'variable' | 'external' | 'data' | 'read' | 'locate';
  /** The contents of a `data` node. */
  readonly block?: DataBlock;
  readonly args: readonly Node[];
  /**
   * The value of a constant, the index of a variable or external within its family, or the label of a table or of a
   * correctly rounded division.
   */
  readonly value: number;
  /** The family of a variable or external. It is 0 for other nodes. */
  readonly family: number;
  /** The bit mask of all families that the node depends on. */
  readonly families: number;
  /** A unique number, which increases in the order in which nodes are created. */
  readonly id: number;
}

// The table holds its nodes weakly, so that a graph can be garbage-collected when its model is no longer in use.
const internedNodes = new Map<string, WeakRef<Node>>();
const collectedNodes = new FinalizationRegistry<string>((key) => {
  if (!internedNodes.get(key)?.deref()) internedNodes.delete(key);
});
let nextId = 0;

/** Returns the unique node with these fields. It simplifies nothing, so most code should use `build.ts` instead. */
export function intern(op: Node['op'], args: readonly Node[], value = 0, family = 0, block?: DataBlock): Node {
  const key = `${op} ${value} ${family} ${args.map((arg) => arg.id).join()}`;
  const existing = internedNodes.get(key)?.deref();
  if (existing) return existing;
  const families = args.reduce((mask, arg) => mask | arg.families, family);
  const node: Node = { op, args, value, family, families, block, id: nextId++ };
  internedNodes.set(key, new WeakRef(node));
  collectedNodes.register(node, key);
  return node;
}

const CONDITIONS: ReadonlySet<Node['op']> = new Set(['lt', 'le', 'eq', 'ne', 'and', 'or', 'not', 'finite']);

/** Returns whether the node is a comparison or a logical operation, whose value is 1 or 0. */
export function isCondition(node: Node): boolean {
  return CONDITIONS.has(node.op);
}

/**
 * Lists every node of `graphs` once, with each node after its arguments. A node for which `isLeaf` is true is listed,
 * but its arguments are not visited.
 */
export function topologicalOrder(graphs: readonly Node[], isLeaf: (node: Node) => boolean = () => false): Node[] {
  const order: Node[] = [];
  const visited = new Set<Node>();
  const stack = graphs.map((node) => ({ node, argumentsListed: false })).reverse();
  for (let top = stack.pop(); top; top = stack.pop()) {
    const { node, argumentsListed } = top;
    if (argumentsListed) {
      order.push(node);
    } else if (!visited.has(node)) {
      visited.add(node);
      stack.push({ node, argumentsListed: true });
      if (isLeaf(node)) continue;
      for (let i = node.args.length - 1; i >= 0; i--) stack.push({ node: node.args[i], argumentsListed: false });
    }
  }
  return order;
}

/**
 * Computes a value for each graph from the bottom up. `visit` is called once for each node, with the values of the
 * node's arguments, or with an empty list if `isLeaf` is true for the node.
 */
export function fold<T>(
  graphs: readonly Node[],
  visit: (node: Node, args: T[]) => T,
  isLeaf: (node: Node) => boolean = () => false,
): T[] {
  const values = new Map<Node, T>();
  const valueOf = (node: Node): T => values.get(node) as T;
  for (const node of topologicalOrder(graphs, isLeaf)) {
    values.set(node, visit(node, isLeaf(node) ? [] : node.args.map(valueOf)));
  }
  return graphs.map(valueOf);
}

/**
 * Returns a function that tells whether a graph contains a node that satisfies `matches`. The answer is cached for
 * every node visited, so searching many overlapping graphs takes time in proportion to their combined size.
 */
export function cachedSearch(matches: (node: Node) => boolean): (graph: Node) => boolean {
  const answers = new WeakMap<Node, boolean>();
  const isAnswered = (node: Node): boolean => answers.has(node);
  return (graph) => {
    if (!isAnswered(graph)) {
      for (const node of topologicalOrder([graph], isAnswered)) {
        if (!isAnswered(node)) answers.set(node, matches(node) || node.args.some((arg) => answers.get(arg)));
      }
    }
    return answers.get(graph) as boolean;
  };
}

type IndexRange = readonly [lowest: number, highest: number];

const indexRangesByFamily = new Map<number, WeakMap<Node, IndexRange>>();

/** Returns the lowest and highest index among the variables of `family` in `graph`, which must contain at least one. */
function indexRange(graph: Node, family: number): IndexRange {
  const ranges = indexRangesByFamily.get(family) ?? new WeakMap<Node, IndexRange>();
  indexRangesByFamily.set(family, ranges);
  const cached = ranges.get(graph);
  if (cached) return cached;

  const canSkip = (node: Node): boolean => !(node.families & family) || ranges.has(node);
  for (const node of topologicalOrder([graph], canSkip)) {
    if (canSkip(node)) continue;
    let [lowest, highest] = node.family === family ? [node.value, node.value] : [Infinity, -Infinity];
    for (const arg of node.args) {
      const range = ranges.get(arg);
      if (!range) continue;
      lowest = Math.min(lowest, range[0]);
      highest = Math.max(highest, range[1]);
    }
    ranges.set(node, [lowest, highest]);
  }
  return ranges.get(graph) as IndexRange;
}

/**
 * Returns whether `graph` may contain a given variable, or any of its family with an index from `first` to `last`. An
 * answer of false is certain, but true is not, because only a cached range of indices is compared. A search that is
 * pruned with this test finds one term of a long sum without visiting the other terms.
 */
export function mayContain(
  graph: Node,
  { family, value: first }: Pick<Node, 'family' | 'value'>,
  last = first,
): boolean {
  if (!(graph.families & family)) return false;
  const [lowest, highest] = indexRange(graph, family);
  return lowest <= last && first <= highest;
}

/** Returns whether `subgraph` occurs in `graph`. */
export function contains(graph: Node, subgraph: Node): boolean {
  const cannotContain = (node: Node): boolean =>
    subgraph.op === 'variable'
      ? !mayContain(node, subgraph)
      : (node.families & subgraph.families) !== subgraph.families;
  return topologicalOrder([graph], cannotContain).includes(subgraph);
}

/** Returns whether `graph` has more than `count` distinct variables of `family`. It stops as soon as it knows. */
export function hasMoreVariablesThan(count: number, graph: Node, family: number): boolean {
  const variables = new Set<Node>();
  topologicalOrder([graph], (node) => {
    if (node.family === family) variables.add(node);
    return variables.size > count || !(node.families & family);
  });
  return variables.size > count;
}

/**
 * Returns the largest subgraphs of `graphs` that depend only on the families in the bit mask `families`. Plain
 * constants and data blocks are left out.
 */
export function subgraphsWithin(graphs: readonly Node[], families: number): Node[] {
  const isWithin = (node: Node): boolean => (node.families & ~families) === 0;
  return topologicalOrder(graphs, isWithin).filter(
    (node) => isWithin(node) && node.op !== 'constant' && node.op !== 'data',
  );
}
