/** The nodes of the expression graph. Equal expressions are the same object, so `===` compares them. */
import { erf, normcdf } from '../util/normal.js';

/** What each operation computes in f64. Tests are worth 1 or 0. */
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
  // No back end needs the next nine: `expand.ts` writes them with the others.
  log10: Math.log10,
  log1p: Math.log1p,
  expm1: Math.expm1,
  asin: Math.asin,
  acos: Math.acos,
  /** Adding 0 takes the sign off a zero, which a device need not keep. */
  atan2: (y: number, x: number) => Math.atan2(y + 0, x + 0),
  normcdf,
  erf,
  /** A division that is exact where its result is whole, and that no rule turns into a product. */
  quotient: (a: number, b: number) => a / b,
  lt: (a: number, b: number) => Number(a < b),
  le: (a: number, b: number) => Number(a <= b),
  eq: (a: number, b: number) => Number(a === b),
  ne: (a: number, b: number) => Number(a !== b),
  and: (a: number, b: number) => Number(a !== 0 && b !== 0),
  or: (a: number, b: number) => Number(a !== 0 || b !== 0),
  not: (a: number) => Number(a === 0),
  finite: (a: number) => Number(Number.isFinite(a)),
  select: (test: number, a: number, b: number) => (test !== 0 ? a : b),
  /** The identity, which no compiler may see through. */
  opaque: (a: number) => a,
  /** The first argument, marked as a look-up in a table. The others are the cells that it falls in. */
  table: (a: number) => a,
} satisfies Record<string, (...args: number[]) => number>;

export type Operation = keyof typeof OPERATIONS;

/** The entries of a `data` node: plain numbers, and for other positions which of its arguments stands there. */
export interface DataBlock {
  readonly numbers: Float64Array;
  readonly argumentAt: ReadonlyMap<number, number>;
  /** Under this name, a job may supply other numbers for its first entries. */
  readonly name?: string;
}

export interface Node {
  /** An `external` is a function that only the emitted code knows. `data.ts` explains the last three. */
  readonly op: Operation | 'constant' | 'variable' | 'external' | 'data' | 'read' | 'locate';
  readonly block?: DataBlock;
  readonly args: readonly Node[];
  /** A constant's value, the index of a variable or external within its family, or a table's label. */
  readonly value: number;
  /** The family of a variable or external, a single bit; 0 for other nodes. */
  readonly family: number;
  /** One bit for each family of variables or externals that the node depends on. */
  readonly families: number;
  readonly id: number;
}

const interned = new Map<string, WeakRef<Node>>();
const forget = new FinalizationRegistry<string>((key) => {
  if (!interned.get(key)?.deref()) interned.delete(key);
});
let nextId = 0;

/** The one node with these parts. It applies no rule; `build.ts` does. */
export function intern(op: Node['op'], args: readonly Node[], value = 0, family = 0, block?: DataBlock): Node {
  const key = `${op} ${value} ${family} ${args.map((arg) => arg.id).join()}`;
  const known = interned.get(key)?.deref();
  if (known) return known;
  const families = args.reduce((all, arg) => all | arg.families, family);
  const node: Node = { op, args, value, family, families, block, id: nextId++ };
  interned.set(key, new WeakRef(node));
  forget.register(node, key);
  return node;
}

const TESTS: ReadonlySet<Node['op']> = new Set(['lt', 'le', 'eq', 'ne', 'and', 'or', 'not', 'finite']);

export function isCondition(node: Node): boolean {
  return TESTS.has(node.op);
}

/** Every node under `graphs`, once, arguments first. It does not look below a node for which `isLeaf` holds. */
export function topologicalOrder(graphs: readonly Node[], isLeaf: (node: Node) => boolean = () => false): Node[] {
  const order: Node[] = [];
  const entered = new Set<Node>();
  const stack = graphs.map((node) => ({ node, ready: false })).reverse();
  for (let top = stack.pop(); top; top = stack.pop()) {
    const { node, ready } = top;
    if (ready) order.push(node);
    if (ready || entered.has(node)) continue;
    entered.add(node);
    stack.push({ node, ready: true });
    if (!isLeaf(node)) for (let i = node.args.length - 1; i >= 0; i--) stack.push({ node: node.args[i], ready: false });
  }
  return order;
}

/** Computes a value for each graph from the values of its arguments, without recursion. */
export function fold<T>(
  graphs: readonly Node[],
  visit: (node: Node, args: T[]) => T,
  isLeaf: (node: Node) => boolean = () => false,
): T[] {
  const values = new Map<Node, T>();
  const valueOf = (node: Node): T => values.get(node) as T;
  for (const node of topologicalOrder(graphs, isLeaf))
    values.set(node, visit(node, isLeaf(node) ? [] : node.args.map(valueOf)));
  return graphs.map(valueOf);
}

/** Whether a graph has a node for which `holds`. It remembers, so asking about many graphs that overlap stays cheap. */
export function cachedSearch(holds: (node: Node) => boolean): (graph: Node) => boolean {
  const verdicts = new WeakMap<Node, boolean>();
  return (graph) => {
    for (const node of verdicts.has(graph) ? [] : topologicalOrder([graph], (part) => verdicts.has(part))) {
      if (!verdicts.has(node)) verdicts.set(node, holds(node) || node.args.some((arg) => verdicts.get(arg)));
    }
    return verdicts.get(graph) as boolean;
  };
}

const spans = new Map<number, WeakMap<Node, readonly [first: number, last: number]>>();

/**
 * False only if `graph` has no variable of `family` with an index from `first` to `last`. A search that asks this at each
 * node finds one term of a long sum without reading the others.
 */
export function mayContain(
  graph: Node,
  { family, value: first }: Pick<Node, 'family' | 'value'>,
  last = first,
): boolean {
  if (!(graph.families & family)) return false;
  const known = spans.get(family) ?? new WeakMap<Node, readonly [number, number]>();
  spans.set(family, known);
  const isSettled = (node: Node): boolean => !(node.families & family) || known.has(node);
  for (const node of known.has(graph) ? [] : topologicalOrder([graph], isSettled)) {
    if (isSettled(node)) continue;
    let [low, high] = node.family === family ? [node.value, node.value] : [Infinity, -Infinity];
    for (const arg of node.args) {
      const span = known.get(arg);
      if (span) [low, high] = [Math.min(low, span[0]), Math.max(high, span[1])];
    }
    known.set(node, [low, high]);
  }
  const [low, high] = known.get(graph) as readonly [number, number];
  return low <= last && first <= high;
}

export function contains(graph: Node, part: Node): boolean {
  const lacks = (node: Node): boolean =>
    part.op === 'variable' ? !mayContain(node, part) : (node.families & part.families) !== part.families;
  return topologicalOrder([graph], lacks).includes(part);
}

/** Whether `graph` has more than `count` variables of `family`. It reads no further than it must. */
export function hasMoreVariablesThan(count: number, graph: Node, family: number): boolean {
  const found = new Set<Node>();
  topologicalOrder([graph], (node) => {
    if (node.family === family) found.add(node);
    return found.size > count || !(node.families & family);
  });
  return found.size > count;
}

/** The largest parts of `graphs` that depend on no family outside `families`, plain constants and blocks aside. */
export function subgraphsWithin(graphs: readonly Node[], families: number): Node[] {
  const isWithin = (node: Node): boolean => (node.families & ~families) === 0;
  return topologicalOrder(graphs, isWithin).filter(
    (node) => isWithin(node) && node.op !== 'constant' && node.op !== 'data',
  );
}
