/**
 * Solves sparse linear systems whose entries are graphs, by LU factorisation. The result is a graph too, so the solver
 * becomes part of the compiled step of an implicit method. Pivots are always taken from the diagonal, because the
 * values of the entries are not known when the graph is built.
 */
import { add, div, mul, sub, ZERO } from './build.js';
import type { Node } from './node.js';

/** A list of rows, each of which maps a column to its entry. Entries that are absent are zero. */
export type SparseMatrix = readonly ReadonlyMap<number, Node>[];

/** The factorisation of a matrix A. */
export interface LuFactors {
  /** The diagonal of U, indexed by row. */
  readonly pivots: readonly Node[];
  /** Returns the solution x of A x = `rightHandSide`. */
  solve(rightHandSide: readonly Node[]): Node[];
}

/**
 * Chooses the order of elimination by the minimum-degree rule: the next row is the one with the fewest neighbours. Ties
 * go to the earliest row, so a banded matrix stays banded. `pattern` lists the non-zero columns of each row. Returns
 * undefined if the elimination would update more than `maxUpdates` entries.
 */
export function eliminationOrder(pattern: readonly Iterable<number>[], maxUpdates: number): number[] | undefined {
  const neighbours = new Map(pattern.map((_, i) => [i, new Set<number>()]));
  const connect = (i: number, j: number): void => {
    if (i === j) return;
    neighbours.get(i)?.add(j);
    neighbours.get(j)?.add(i);
  };
  pattern.forEach((columns, i) => {
    for (const j of columns) connect(i, j);
  });

  const order: number[] = [];
  let updates = 0;
  while (neighbours.size) {
    let pivot = 0;
    let minDegree = Infinity;
    for (const [i, { size }] of neighbours) {
      if (size >= minDegree) continue;
      pivot = i;
      minDegree = size;
    }
    const adjacent = [...(neighbours.get(pivot) as Set<number>)];
    updates += adjacent.length ** 2;
    if (updates > maxUpdates) return undefined;
    // Eliminating a row fills in the entries between every pair of its neighbours.
    for (const i of adjacent) {
      neighbours.get(i)?.delete(pivot);
      for (const j of adjacent) connect(i, j);
    }
    neighbours.delete(pivot);
    order.push(pivot);
  }
  return order;
}

/** Factorises `matrix` by Gaussian elimination of its rows in the given order. Every diagonal entry must be present. */
export function factorise(matrix: SparseMatrix, order: readonly number[]): LuFactors {
  // These two end up holding L and U without their diagonals.
  const upper = matrix.map((row) => new Map(row));
  const lower = matrix.map(() => new Map<number, Node>());
  const rowsInColumn = matrix.map(() => new Set<number>());
  upper.forEach((row, i) => row.forEach((_, j) => rowsInColumn[j].add(i)));

  const pivots: Node[] = [];
  const inversePivots: Node[] = [];
  for (const p of order) {
    pivots[p] = upper[p].get(p) as Node;
    inversePivots[p] = div(1, pivots[p]);
    upper[p].delete(p);
    for (const i of rowsInColumn[p]) {
      const isEliminated = pivots[i] !== undefined;
      if (isEliminated) continue;
      const multiplier = mul(upper[i].get(p) as Node, inversePivots[p]);
      lower[i].set(p, multiplier);
      upper[i].delete(p);
      for (const [j, entry] of upper[p]) {
        upper[i].set(j, sub(upper[i].get(j) ?? ZERO, mul(multiplier, entry)));
        rowsInColumn[j].add(i);
      }
    }
  }

  return {
    pivots,
    solve(rightHandSide) {
      const x = [...rightHandSide];
      const subtractSolved = (row: SparseMatrix[number], i: number): Node =>
        sub(x[i], add(...[...row].map(([j, entry]) => mul(entry, x[j]))));
      // Forward substitution with L is followed by back substitution with U.
      for (const i of order) x[i] = subtractSolved(lower[i], i);
      for (const i of [...order].reverse()) x[i] = mul(subtractSolved(upper[i], i), inversePivots[i]);
      return x;
    },
  };
}
