/**
 * Describes how the loops of a routine (see `roll.ts`) address arrays, and collects the constants that they read. An
 * index is a formula in the loop counter where a simple one exists, and otherwise comes from a table.
 */
import type { Node } from '../node.js';

/**
 * An array index as a function of the loop counter k. It is `base` + `stride` * k, plus the three corrections below.
 */
export interface IndexFormula {
  readonly base: number;
  readonly stride: number;
  /** Each jump adds `by` for k >= `at`. One occurs, for example, where the index of a ring wraps around. */
  readonly jumps: readonly { readonly at: number; readonly by: number }[];
  /** Adds `by` * floor((k + `phase`) / `length`), which is a jump at the end of each row of a grid. */
  readonly rows?: { readonly length: number; readonly phase: number; readonly by: number };
  /** Adds entry `table` + k of the pool's `indices`. */
  readonly table?: number;
}

/** Returns the formula `base` + `stride` * k. */
export const linearIndex = (base: number, stride = 0): IndexFormula => ({ base, stride, jumps: [] });

/** The most jumps in a formula. More of them would cost as much as reading the index from a table. */
const MAX_JUMPS = 4;

/** Returns a formula without a table that gives `indices[k]`, or undefined if the indices are too irregular. */
function fitFormula(indices: readonly number[]): IndexFormula | undefined {
  // The stride is the median difference between neighbours, and every other difference is a jump.
  const differences = indices.slice(1).map((index, k) => index - indices[k]);
  const stride = [...differences].sort((a, b) => a - b)[differences.length >> 1] ?? 0;
  const jumps = differences.flatMap((difference, k) =>
    difference === stride ? [] : { at: k + 1, by: difference - stride },
  );
  if (jumps.length <= MAX_JUMPS) return { base: indices[0], stride, jumps };

  // Many jumps fit a formula only if they are equal, are evenly spaced, and continue to both ends of the loop.
  const { at: firstJump, by } = jumps[0];
  const length = jumps[1].at - firstJump;
  const isRegular = jumps.every((jump, i) => jump.by === by && jump.at === firstJump + i * length);
  if (!isRegular || firstJump > length || firstJump + jumps.length * length < indices.length) return undefined;
  return { ...linearIndex(indices[0], stride), rows: { length, phase: length - firstJump, by } };
}

/** The read-only arrays that all routines of one program share. */
export class ConstantPool {
  /**
   * Expressions that are fixed during a run. They are evaluated in advance, and routines read them from the array
   * `pool`.
   */
  readonly numbers: Node[] = [];
  /** The index tables, one after another. */
  readonly indices: number[] = [];
  /** These two map each sequence that has been added to the position at which it starts. */
  private readonly numberStarts = new Map<string, number>();
  private readonly tableStarts = new Map<string, number>();

  /** Adds `nodes` to `numbers` unless the same sequence is there already, and returns the index of `nodes[k]`. */
  addNumbers(nodes: readonly Node[]): IndexFormula {
    const key = nodes.map(({ id }) => id).join();
    if (!this.numberStarts.has(key)) {
      this.numberStarts.set(key, this.numbers.length);
      for (const node of nodes) this.numbers.push(node);
    }
    return linearIndex(this.numberStarts.get(key) as number, nodes.length > 1 ? 1 : 0);
  }

  /** Returns a formula that gives `indices[k]`, adding a table to the pool if one is needed. */
  indexFormula(indices: readonly number[]): IndexFormula {
    const formula = fitFormula(indices);
    if (formula) return formula;
    // A table holds offsets from the first index, so arrays that are read in the same pattern share it.
    const offsets = indices.map((index) => index - indices[0]);
    const key = offsets.join();
    if (!this.tableStarts.has(key)) {
      this.tableStarts.set(key, this.indices.length);
      for (const offset of offsets) this.indices.push(offset);
    }
    return { ...linearIndex(indices[0]), table: this.tableStarts.get(key) };
  }
}
