import { lastIndexWhere } from '../util/numbers.js';
import { topologicalOrder, OPERATIONS, type DataBlock, type Node } from './node.js';

/** The value of each variable, and the numbers that are supplied for blocks, by name. */
export type Valuation = ((variable: Node) => number) & { readonly blocks?: SuppliedData };
export type SuppliedData = Readonly<Record<string, ArrayLike<number>>>;
export type Evaluator = (valueOf: Valuation) => number[];

/** The value of a `read` or `locate` at `x`. Only the entry that it needs is computed, by `valueOf`. */
export function lookUp(
  { op, args: [source] }: Node,
  x: number,
  valueOf: (entry: Node) => number,
  blocks?: SuppliedData,
): number {
  const { numbers, argumentAt: holes, name = '' } = source.block as DataBlock;
  if (op === 'locate') return lastIndexWhere(numbers.length, (i) => numbers[i] <= x);
  const hole = holes.get(x);
  return hole === undefined ? (blocks?.[name]?.[x] ?? numbers[x] ?? NaN) : valueOf(source.args[hole]);
}

/** A slow, plain interpreter: the reference for the emitters, and enough for anything outside a path's loop. */
export function evaluator(graphs: readonly Node[]): Evaluator {
  const order = topologicalOrder(graphs, ({ op }) => op === 'data');
  const position = new Map(order.map((node, i) => [node, i]));
  const positionOf = (node: Node): number => position.get(node) as number;
  const argumentsOf = order.map((node) => (node.op === 'data' ? [] : node.args.map(positionOf)));
  const results = graphs.map(positionOf);
  const values = new Float64Array(order.length);
  return (valueOf) => {
    order.forEach((node, i) => {
      const [a = 0, b = 0, c = 0] = argumentsOf[i];
      if (node.op === 'constant') values[i] = node.value;
      else if (node.op === 'variable' || node.op === 'external') values[i] = valueOf(node);
      else if (node.op === 'read' || node.op === 'locate')
        values[i] = lookUp(node, values[b], (entry) => evaluate(entry, valueOf), valueOf.blocks);
      else if (node.op !== 'data') values[i] = OPERATIONS[node.op](values[a], values[b], values[c]);
    });
    return results.map((i) => values[i]);
  };
}

export function evaluate(graph: Node, valueOf: (variable: Node) => number): number {
  return evaluator([graph])(valueOf)[0];
}
