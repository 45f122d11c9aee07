/** Blocks of numbers that a graph reads at computed positions. Their values are in a run's buffer, never in its code. */
import { add, apply, constant, div, le, lt, max, min, mul, rebuild, sub, ZERO, type Operand } from './build.js';
import { evaluator, type Valuation } from './evaluate.js';
import { fold, topologicalOrder, intern, type DataBlock, type Node } from './node.js';

let blocks = 0;

/**
 * A block, for `read` and `locate`. An entry that is a node may use only what stays fixed through a run, such as
 * parameters; it is an argument of the block, so substitution reaches it. Plain numbers cost the graph nothing.
 */
export function data(entries: ArrayLike<Operand>): Node {
  const numbers = new Float64Array(entries.length);
  const holes = new Map<number, number>();
  const args: Node[] = [];
  for (let i = 0; i < entries.length; i++) {
    const entry = entries[i];
    if (typeof entry === 'number' || entry.op === 'constant') {
      numbers[i] = typeof entry === 'number' ? entry : entry.value;
    } else holes.set(i, args.push(entry) - 1);
  }
  return intern('data', args, blocks++, 0, { numbers, argumentAt: holes });
}

/** A block that holds `usual`, unless a job supplies numbers under `name`. So those need not even a new graph. */
export const suppliedData = (name: string, usual: ArrayLike<number>): Node =>
  intern('data', [], blocks++, 0, { numbers: Float64Array.from(usual), argumentAt: new Map(), name });

/** The entry at a whole position, from 0. A position outside the block gives any number, and does no harm. */
export const read = (block: Node, position: Operand): Node =>
  intern('read', [block, typeof position === 'number' ? constant(position) : position]);

/** In a block of increasing plain numbers, the position of the last that is not above `x`; 0 if all are. */
export const locate = (knots: Node, x: Node): Node => intern('locate', [knots, x]);

/** `value`, which prints as a look-up in table number `label`; as a derivative of one for `~label`. */
export const tabulated = (label: number, value: Node, cells: readonly Node[]): Node =>
  intern('table', [value, ...cells], label);

export const numbersOf = (block: Node): Float64Array => (block.block as DataBlock).numbers;

/** Where the blocks of some graphs lie in one buffer. That depends on their lengths alone. */
export class DataLayout {
  readonly size: number = 0;
  private readonly offsets = new Map<Node, number>();

  constructor(graphs: readonly Node[], isLeaf: (node: Node) => boolean = () => false) {
    for (const node of topologicalOrder(graphs, (part) => part.op === 'data' || isLeaf(part))) {
      if (node.op !== 'data') continue;
      this.offsets.set(node, this.size);
      this.size += numbersOf(node).length;
    }
  }

  offsetOf(block: Node): number {
    return this.offsets.get(block) as number;
  }

  numbers(valueOf: Valuation): Float64Array {
    const all = new Float64Array(this.size);
    for (const [node, offset] of this.offsets) {
      const { numbers, argumentAt: holes, name = '' } = node.block as DataBlock;
      const values = evaluator(node.args)(valueOf);
      all.set(valueOf.blocks?.[name] ?? numbers, offset);
      for (const [position, arg] of holes) all[offset + position] = values[arg];
    }
    return all;
  }
}

/** Up to this many knots are each compared. All lanes read the same ones, which is cheaper than reading their own. */
const MOST_COMPARED = 8;

function search(knots: Node, x: Node): Node {
  const numbers = numbersOf(knots);
  const last = numbers.length - 1;
  const gap = (numbers[last] - numbers[0]) / last;
  if (last > MOST_COMPARED && numbers.every((knot, i) => Math.abs(knot - numbers[0] - i * gap) < gap / 4)) {
    // The nearest knot of an even grid is this one or the next, whatever the rounding.
    const [low, high] = [read(knots, 0), read(knots, last)];
    const nearest = min(max(apply('floor', add(mul(sub(x, low), div(last, sub(high, low))), 0.5)), 1), last);
    return sub(nearest, lt(x, read(knots, nearest)));
  }
  let stride = 1;
  while (last > MOST_COMPARED * stride) stride *= 2;
  let found = ZERO;
  for (let i = stride; i <= last; i += stride) found = add(found, mul(stride, le(read(knots, i), x)));
  for (stride /= 2; stride >= 1; stride /= 2) {
    const further = min(add(found, stride), last);
    found = apply('select', le(read(knots, further), x), further, found);
  }
  return found;
}

/** `graphs` with each `locate` written out as reads and comparisons, which is all that an emitter needs to know. */
export function lowerSearches(graphs: readonly Node[], isLeaf: (node: Node) => boolean): Node[] {
  const stays = (node: Node): boolean => node.op === 'data' || isLeaf(node);
  return fold<Node>(
    graphs,
    (node, args) => (stays(node) ? node : node.op === 'locate' ? search(args[0], args[1]) : rebuild(node, args)),
    stays,
  );
}
