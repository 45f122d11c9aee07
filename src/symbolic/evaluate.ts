/**
 * Evaluates expression graphs in f64 with a simple interpreter. It is the reference against which the code emitters
 * are tested, and it is fast enough for any work outside the loop that steps a path.
 */
import { once } from '../util/memo.js';
import { lastIndexWhere } from '../util/numbers.js';
import { OPERATIONS, topologicalOrder, type DataBlock, type Node } from './node.js';

/**
 * A function that gives the value of each variable. Its `blocks` property holds the numbers for named data blocks,
 * which are the arrays that a graph reads.
 */
export type Valuation = ((variable: Node) => number) & { readonly blocks?: SuppliedData };

/** The numbers that replace the entries of named data blocks, keyed by the block's name. */
export type SuppliedData = Readonly<Record<string, ArrayLike<number>>>;

/** A function that computes the values of a fixed list of graphs. */
export type Evaluator = (valueOf: Valuation) => number[];

/**
 * Evaluates a `read` or `locate` node whose second argument has the value `x`. A `read` gives entry `x` of an array,
 * and a `locate` gives the position of the last entry that is at most `x`. If the entry that is read is an expression,
 * `evaluateEntry` computes it. No other entry is computed.
 */
export function lookUp(
  { op, args: [source] }: Node,
  x: number,
  evaluateEntry: (entry: Node) => number,
  supplied?: SuppliedData,
): number {
  const { numbers, argumentAt, name = '' } = source.block as DataBlock;
  if (op === 'locate') return lastIndexWhere(numbers.length, (i) => numbers[i] <= x);
  const argument = argumentAt.get(x);
  if (argument !== undefined) return evaluateEntry(source.args[argument]);
  return supplied?.[name]?.[x] ?? numbers[x] ?? NaN;
}

/** Prepares `graphs` for repeated evaluation. */
export function evaluator(graphs: readonly Node[]): Evaluator {
  const order = topologicalOrder(graphs, ({ op }) => op === 'data');
  const positions = new Map(order.map((node, i) => [node, i]));
  const positionOf = (node: Node): number => positions.get(node) as number;
  const argumentPositions = order.map((node) => (node.op === 'data' ? [] : node.args.map(positionOf)));
  const resultPositions = graphs.map(positionOf);
  const values = new Float64Array(order.length);
  return (valueOf) => {
    order.forEach((node, i) => {
      // These are positions in `values`. A missing argument gets position 0, whose value the operation ignores.
      const [a = 0, b = 0, c = 0] = argumentPositions[i];
      if (node.op === 'constant') {
        values[i] = node.value;
      } else if (node.op === 'variable' || node.op === 'external') {
        values[i] = valueOf(node);
      } else if (node.op === 'read' || node.op === 'locate') {
        values[i] = lookUp(node, values[b], (entry) => evaluate(entry, valueOf), valueOf.blocks);
      } else if (node.op !== 'data') {
        values[i] = OPERATIONS[node.op](values[a], values[b], values[c]);
      }
    });
    return resultPositions.map((i) => values[i]);
  };
}

/** Returns the evaluator of a list of graphs, which is prepared only once for as long as that list lives. */
export const cachedEvaluator = (graphs: readonly Node[]): Evaluator =>
  once(graphs, 'evaluator', () => evaluator(graphs));

/** Evaluates one graph once. */
export function evaluate(graph: Node, valueOf: (variable: Node) => number): number {
  return evaluator([graph])(valueOf)[0];
}
