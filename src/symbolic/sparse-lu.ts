/** Gauss's elimination of a sparse matrix of graphs, with its pivots on the diagonal. */
import { add, div, mul, sub, ZERO } from './build.js';
import type { Node } from './node.js';

/** For each row, its entries by column. */
export type SparseMatrix = readonly ReadonlyMap<number, Node>[];

export interface LuFactors {
  readonly pivots: readonly Node[];
  solve(right: readonly Node[]): Node[];
}

/**
 * The order that takes the row with the fewest neighbours first, and of equals the earliest, which keeps a band a band.
 * There is none if it would update more than `most` entries.
 */
export function eliminationOrder(pattern: readonly Iterable<number>[], most: number): number[] | undefined {
  const neighbours = new Map(pattern.map((_, i) => [i, new Set<number>()]));
  const link = (i: number, j: number): unknown => i !== j && neighbours.get(i)?.add(j) && neighbours.get(j)?.add(i);
  pattern.forEach((columns, i) => [...columns].forEach((j) => link(i, j)));
  const order: number[] = [];
  for (let updates = 0; neighbours.size;) {
    let [next, own]: [number, Set<number> | undefined] = [0, undefined];
    for (const [i, others] of neighbours) if (!own || others.size < own.size) [next, own] = [i, others];
    const around = [...(own as Set<number>)];
    if ((updates += around.length ** 2) > most) return undefined;
    for (const i of around) {
      neighbours.get(i)?.delete(next);
      for (const j of around) link(i, j);
    }
    neighbours.delete(next);
    order.push(next);
  }
  return order;
}

export function factorise(matrix: SparseMatrix, order: readonly number[]): LuFactors {
  const upper = matrix.map((row) => new Map(row));
  const lower = matrix.map(() => new Map<number, Node>());
  const users = matrix.map(() => new Set<number>());
  upper.forEach((row, i) => row.forEach((_, j) => users[j].add(i)));
  const [pivots, inverses]: Node[][] = [[], []];
  for (const p of order) {
    pivots[p] = upper[p].get(p) as Node;
    inverses[p] = div(1, pivots[p]);
    upper[p].delete(p);
    for (const i of users[p]) {
      if (pivots[i]) continue;
      const factor = mul(upper[i].get(p) as Node, inverses[p]);
      lower[i].set(p, factor);
      upper[i].delete(p);
      for (const [j, entry] of upper[p]) {
        upper[i].set(j, sub(upper[i].get(j) ?? ZERO, mul(factor, entry)));
        users[j].add(i);
      }
    }
  }
  return {
    pivots,
    solve(right) {
      const x = [...right];
      const rest = (row: SparseMatrix[number], i: number): Node =>
        sub(x[i], add(...[...row].map(([j, entry]) => mul(entry, x[j]))));
      for (const i of order) x[i] = rest(lower[i], i);
      for (const i of [...order].reverse()) x[i] = mul(rest(upper[i], i), inverses[i]);
      return x;
    },
  };
}
