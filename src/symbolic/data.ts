/**
 * Adds arrays to expression graphs, for tables and other data. A `data` node is an array (a data block), a `read` node
 * fetches the entry at a computed position, and a `locate` node searches a sorted block.
 *
 * The entries are passed to a run in a buffer and never appear in generated code, so new values need no new kernel.
 */
import { add, apply, constant, div, le, lt, max, min, mul, rebuild, sub, ZERO, type Operand } from './build.js';
import { cachedEvaluator, type Valuation } from './evaluate.js';
import { fold, intern, topologicalOrder, type DataBlock, type Node } from './node.js';

/** Each block gets a new number, so that interning never merges two blocks. */
let nextBlockId = 0;

/**
 * Creates a data block. An entry that is an expression may depend only on values that are fixed during a run, such as
 * parameters. It becomes an argument of the block's node, so substitution reaches it. Plain numbers add no nodes.
 */
export function data(entries: ArrayLike<Operand>): Node {
  const numbers = new Float64Array(entries.length);
  const argumentAt = new Map<number, number>();
  const args: Node[] = [];
  for (let i = 0; i < entries.length; i++) {
    const entry = entries[i];
    if (typeof entry === 'number') {
      numbers[i] = entry;
    } else if (entry.op === 'constant') {
      numbers[i] = entry.value;
    } else {
      argumentAt.set(i, args.length);
      args.push(entry);
    }
  }
  return intern('data', args, nextBlockId++, 0, { numbers, argumentAt });
}

/**
 * Creates a data block that holds `defaults` unless a job supplies other numbers under `name`. Supplying them does not
 * change the graph.
 */
export function suppliedData(name: string, defaults: ArrayLike<number>): Node {
  return intern('data', [], nextBlockId++, 0, { numbers: Float64Array.from(defaults), argumentAt: new Map(), name });
}

/**
 * Reads the entry at an integer position, counted from 0. A position outside the block safely gives an arbitrary value.
 */
export const read = (block: Node, position: Operand): Node =>
  intern('read', [block, typeof position === 'number' ? constant(position) : position]);

/**
 * Builds the position of the last entry of `knots` that is at most `x`, or 0 if there is none. The block must hold
 * plain numbers in increasing order.
 */
export const locate = (knots: Node, x: Node): Node => intern('locate', [knots, x]);

/**
 * Marks `value` as a look-up in table number `label`, so that it prints under the table's name. The negative label ~n,
 * which is -n - 1, marks a derivative of table n. `intervals` has the located interval of each argument of the table.
 */
export const tabulated = (label: number, value: Node, intervals: readonly Node[]): Node =>
  intern('table', [value, ...intervals], label);

/** Returns the plain numbers of a data block. Entries that are expressions appear as 0. */
export const numbersOf = (block: Node): Float64Array => (block.block as DataBlock).numbers;

/** Packs the data blocks of some graphs into one buffer. The layout depends only on the lengths of the blocks. */
export class DataLayout {
  /** The number of entries in the buffer. */
  readonly size: number = 0;
  private readonly offsets = new Map<Node, number>();

  /** Subgraphs for which `isLeaf` is true are not searched for blocks. */
  constructor(graphs: readonly Node[], isLeaf: (node: Node) => boolean = () => false) {
    for (const node of topologicalOrder(graphs, (subgraph) => subgraph.op === 'data' || isLeaf(subgraph))) {
      if (node.op !== 'data') continue;
      this.offsets.set(node, this.size);
      this.size += numbersOf(node).length;
    }
  }

  /** Whether the buffer's contents are the same in every run, because no entry is an expression or is supplied. */
  get isConstant(): boolean {
    return [...this.offsets.keys()].every(({ args, block }) => !args.length && !block?.name);
  }

  /** Returns the position in the buffer of the block's first entry. */
  offsetOf(block: Node): number {
    return this.offsets.get(block) as number;
  }

  /** Returns the contents of the buffer, with supplied numbers filled in and expressions evaluated. */
  numbers(valueOf: Valuation): Float64Array {
    const buffer = new Float64Array(this.size);
    for (const [node, offset] of this.offsets) {
      const { numbers, argumentAt, name = '' } = node.block as DataBlock;
      const argumentValues = cachedEvaluator(node.args)(valueOf);
      buffer.set(valueOf.blocks?.[name] ?? numbers, offset);
      for (const [position, argument] of argumentAt) buffer[offset + position] = argumentValues[argument];
    }
    return buffer;
  }
}

/**
 * The most knots that a search compares one by one. All paths then read the same addresses, which is cheaper than a
 * binary search in which each path reads a different one.
 */
const MAX_LINEAR_COMPARISONS = 8;

/** Returns whether every knot is within a quarter of a spacing of its place on an even grid. */
function isEvenlySpaced(knots: Float64Array): boolean {
  const last = knots.length - 1;
  const spacing = (knots[last] - knots[0]) / last;
  return knots.every((knot, i) => Math.abs(knot - knots[0] - i * spacing) < spacing / 4);
}

/**
 * Locates `x` on an even grid. It computes the index of the nearest grid point, and subtracts 1 if `x` lies below the
 * knot there. That comparison makes up for rounding and for slightly uneven knots.
 */
function searchEvenGrid(knots: Node, last: number, x: Node): Node {
  const low = read(knots, 0);
  const high = read(knots, last);
  const nearest = min(max(apply('floor', add(mul(sub(x, low), div(last, sub(high, low))), 0.5)), 1), last);
  return sub(nearest, lt(x, read(knots, nearest)));
}

/** Builds `locate(knots, x)` from reads and comparisons. */
function buildSearch(knots: Node, x: Node): Node {
  const numbers = numbersOf(knots);
  const last = numbers.length - 1;
  if (last > MAX_LINEAR_COMPARISONS && isEvenlySpaced(numbers)) return searchEvenGrid(knots, last, x);

  // A linear search over every stride-th knot is followed by a binary search within one stride.
  let stride = 1;
  while (last > MAX_LINEAR_COMPARISONS * stride) stride *= 2;
  let position = ZERO;
  for (let i = stride; i <= last; i += stride) position = add(position, mul(stride, le(read(knots, i), x)));
  for (stride /= 2; stride >= 1; stride /= 2) {
    const candidate = min(add(position, stride), last);
    position = apply('select', le(read(knots, candidate), x), candidate, position);
  }
  return position;
}

/**
 * Replaces each `locate` with reads and comparisons, so that emitters need not implement it. Subgraphs for which
 * `isLeaf` is true are left unchanged.
 */
export function lowerSearches(graphs: readonly Node[], isLeaf: (node: Node) => boolean): Node[] {
  const isUnchanged = (node: Node): boolean => node.op === 'data' || isLeaf(node);
  const lowerNode = (node: Node, args: Node[]): Node => {
    if (isUnchanged(node)) return node;
    return node.op === 'locate' ? buildSearch(args[0], args[1]) : rebuild(node, args);
  };
  return fold(graphs, lowerNode, isUnchanged);
}
