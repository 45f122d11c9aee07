/** The numbers that loops read, and the places at which they read and write. */
import type { Node } from '../node.js';

/** A place for each turn k of a loop: the sum of all that is given here. */
export interface IndexFormula {
  readonly base: number;
  /** Times k. */
  readonly stride: number;
  /** Each adds `by` from turn `at` on, as where a ring closes. */
  readonly jumps: readonly { readonly at: number; readonly by: number }[];
  /** Adds `by` for each whole `length` in k + `phase`, as at the end of each row of a grid. */
  readonly rows?: { readonly length: number; readonly phase: number; readonly by: number };
  /** Adds entry `table` + k of the pool's `indices`. */
  readonly table?: number;
}

export const linearIndex = (base: number, stride = 0): IndexFormula => ({ base, stride, jumps: [] });

/** More cost as much as a look into a table. */
const MOST_JUMPS = 4;

function formulaFor(places: readonly number[]): IndexFormula | undefined {
  const steps = places.slice(1).map((place, k) => place - places[k]);
  const stride = [...steps].sort((a, b) => a - b)[steps.length >> 1] ?? 0;
  const jumps = steps.flatMap((step, k) => (step === stride ? [] : { at: k + 1, by: step - stride }));
  if (jumps.length <= MOST_JUMPS) return { base: places[0], stride, jumps };
  const [{ at: first, by }, length] = [jumps[0], jumps[1].at - jumps[0].at];
  const isRegular = jumps.every((jump, i) => jump.by === by && jump.at === first + i * length);
  if (!isRegular || first > length || first + jumps.length * length < places.length) return undefined;
  return { ...linearIndex(places[0], stride), rows: { length, phase: length - first, by } };
}

/** Shared by the routines of one program. */
export class ConstantPool {
  /** The host computes these. */
  readonly numbers: Node[] = [];
  readonly indices: number[] = [];
  private readonly columns = new Map<string, number>();
  private readonly tables = new Map<string, number>();

  /** Where in `numbers` each of `column` is. */
  addNumbers(column: readonly Node[]): IndexFormula {
    const key = column.map(({ id }) => id).join();
    if (!this.columns.has(key)) {
      this.columns.set(key, this.numbers.length);
      for (const node of column) this.numbers.push(node);
    }
    return linearIndex(this.columns.get(key) as number, Number(column.length > 1));
  }

  indexFormula(places: readonly number[]): IndexFormula {
    const formula = formulaFor(places);
    if (formula) return formula;
    const offsets = places.map((place) => place - places[0]);
    const key = offsets.join();
    if (!this.tables.has(key)) {
      this.tables.set(key, this.indices.length);
      for (const offset of offsets) this.indices.push(offset);
    }
    return { ...linearIndex(places[0]), table: this.tables.get(key) };
  }
}
