/**
 * Rolls the parts of a graph that repeat back into loops over arrays, so that its code does not grow with its size.
 * It needs no word on how the graph came about, and so serves every method and feature. A graph without repeats gives
 * straight-line code.
 */
import { constant } from '../build.js';
import { intern, type Node } from '../node.js';
import { findClusters, operand, type Cluster, type LeafFamilies } from './clusters.js';
import { linearIndex, type IndexFormula, type ConstantPool } from './pool.js';
import { scheduleLoops, type Loop } from './schedule.js';

/** An array: the variables of a family, the pool's numbers, the routine's outputs, or its own memory. */
export type Bank = number | 'pool' | 'outputs' | 'memory';

/** Registers hold numbers, and a test is 1 or 0. */
export type Instruction =
  | { readonly op: 'load' | 'store'; readonly register: number; readonly bank: Bank; readonly index: IndexFormula }
  /** `operands[i]` is the register that holds `operand(i)` of `shape`. */
  | { readonly op: 'compute'; readonly register: number; readonly shape: Node; readonly operands: readonly number[] }
  | { readonly op: 'loop'; readonly turns: number; readonly body: readonly Instruction[] }
  /** Only in the turns k for which `length` divides k + `phase`. */
  | { readonly op: 'every'; readonly length: number; readonly phase: number; readonly body: readonly Instruction[] };

export interface Routine {
  readonly instructions: readonly Instruction[];
  readonly registers: number;
  /** The words of its own memory. */
  readonly memoryWords: number;
  /** The register of each result. */
  readonly results: readonly number[];
}

/** Further values outside loops go to memory, since a function's stack is limited. */
const MOST_KEPT = 4000;
const IDENTITIES: Partial<Record<Node['op'], number>> = {
  add: 0,
  mul: 1,
  and: 1,
  or: 0,
  min: Infinity,
  max: -Infinity,
};

const isUniform = <T>(column: readonly T[]): boolean => column.every((item) => item === column[0]);
const isSame = (a: readonly Node[], b: readonly Node[]): boolean => a.every((node, k) => node === b[k]);
/** Whether each of `a` is what `b` was a turn earlier. */
const trails = (a: readonly Node[], b: readonly Node[]): boolean => a.every((node, k) => !k || node === b[k - 1]);
const copy = (register: number, from: number): Instruction => ({
  op: 'compute',
  register,
  shape: operand(0),
  operands: [from],
});

/** A part's values in memory, from the loop that makes them to the last that reads them. */
interface Block {
  readonly loop: number;
  readonly turns: number;
  lastRead: number;
  at: number;
  /** Of a single value: the register in which it stays. */
  kept?: number;
}

class Writer {
  private readonly homes = new Map<Node, { block: Block; turn: number }>();
  private readonly blocks = new Map<readonly Cluster[], Block>();
  private readonly reductions = new Map<Node, number>();
  private kept = 0;
  private registers = 0;
  private mostRegisters = 0;
  private words = 0;

  constructor(
    private readonly loops: readonly Loop[],
    private readonly leaves: LeafFamilies,
    private readonly pool: ConstantPool,
    clusters: readonly Cluster[],
  ) {
    const reductions = [...new Set(clusters.flatMap(({ reduction }) => reduction ?? []))];
    for (const node of reductions.sort((a, b) => Number(a.op > b.op) - Number(a.op < b.op)))
      this.reductions.set(node, this.words++);
    loops.forEach(({ parts }, loop) => {
      for (const part of parts.filter(([{ head }]) => head)) {
        const block: Block = { loop, turns: part.length, lastRead: -1, at: 0 };
        if (part.length === 1 && this.kept < MOST_KEPT) block.kept = this.kept++;
        this.blocks.set(part, block);
        part.forEach(({ head }, turn) => this.homes.set(head as Node, { block, turn }));
      }
    });
  }

  /** Places in memory are known only once all reads are, so the instructions come in a second go. */
  write(results: readonly Node[]): Routine {
    const pending = [...this.loops.map((loop, i) => this.loop(loop, i))];
    this.registers = this.kept;
    const finals = results.map((node) => {
      const register = this.fresh();
      return { register, read: this.read(register, [node], this.loops.length) };
    });
    this.allocate();
    return {
      instructions: [...this.clear(), ...pending.flatMap((make) => make()), ...finals.map(({ read }) => read())],
      registers: Math.max(this.mostRegisters, this.kept + 1),
      memoryWords: this.words,
      results: finals.map(({ register }) => register),
    };
  }

  private fresh(): number {
    this.mostRegisters = Math.max(this.mostRegisters, ++this.registers);
    return this.registers - 1;
  }

  /** A block takes over the memory of one of its size that is no longer read. */
  private allocate(): void {
    const free = new Map<number, number[]>();
    const ending: Block[][] = [];
    let loop = 0;
    for (const block of this.blocks.values()) {
      if (block.lastRead < 0) continue;
      for (; loop < block.loop; loop++) for (const { turns, at } of ending[loop] ?? []) free.get(turns)?.push(at);
      if (!free.has(block.turns)) free.set(block.turns, []);
      block.at = free.get(block.turns)?.pop() ?? (this.words += block.turns) - block.turns;
      (ending[block.lastRead] ??= []).push(block);
    }
  }

  /** Gives each reduction its identity. */
  private clear(): Instruction[] {
    const all = [...this.reductions.keys()].map(({ op }) => op);
    return [...new Set(all)].flatMap((op): Instruction[] => {
      const [first, register] = [all.indexOf(op), this.kept];
      const store = { op: 'store', register, bank: 'memory', index: linearIndex(first, 1) } as const;
      return [this.identity(register, op), { op: 'loop', turns: all.lastIndexOf(op) + 1 - first, body: [store] }];
    });
  }

  private identity(register: number, op: Node['op']): Instruction {
    return { op: 'compute', register, shape: constant(IDENTITIES[op] as number), operands: [] };
  }

  /** Fetches one of `column` in each turn of `loop`. */
  private read(register: number, column: readonly Node[], loop: number): () => Instruction {
    const [first] = column;
    const load = (bank: Bank, index: IndexFormula): Instruction => ({ op: 'load', register, bank, index });
    if (column.length === 1 && first.op === 'constant' && Number.isFinite(Math.fround(first.value)))
      return () => ({ op: 'compute', register, shape: first, operands: [] });
    if (!(first.families & ~this.leaves.fixed)) return () => load('pool', this.pool.addNumbers(column));
    if (first.op === 'variable')
      return () => load(first.family, this.pool.indexFormula(column.map(({ value }) => value)));
    const homes = column.map((node) => this.homes.get(node));
    const kept = column.length === 1 ? homes[0]?.block.kept : undefined;
    if (kept !== undefined) return () => copy(register, kept);
    for (const home of homes) if (home) home.block.lastRead = loop;
    const place = (node: Node, k: number): number =>
      homes[k] ? homes[k].block.at + homes[k].turn : (this.reductions.get(node) as number);
    return () => load('memory', this.pool.indexFormula(column.map(place)));
  }

  private loop({ parts, isRecurrent }: Loop, loop: number): () => Instruction[] {
    const turns = parts[0].length;
    const [before, body, carried, after] = Array.from({ length: 4 }, (): (() => Instruction | Instruction[])[] => []);
    this.registers = this.kept;
    const isEarlier = (node: Node): boolean =>
      this.reductions.has(node) ? !isRecurrent : (this.homes.get(node)?.block.loop ?? -1) < loop;

    // Every column of operands, and every part's values, has one register throughout the loop.
    const columns: { nodes: readonly Node[]; register: number; isAtHand: boolean }[] = [];
    const columnOf = (nodes: readonly Node[]): (typeof columns)[number] =>
      columns.find((other) => isSame(nodes, other.nodes)) ??
      columns[columns.push({ nodes, register: this.fresh(), isAtHand: false }) - 1];
    const wired = parts.map((part) => ({
      operands: part[0].operands.map((_, i) => columnOf(part.map(({ operands }) => operands[i]))),
      value: part[0].head && columnOf(part.map(({ head }) => head as Node)),
    }));

    const fetch = (column: (typeof columns)[number]): number => {
      const { nodes, register, isAtHand } = column;
      if (isAtHand) return register;
      column.isAtHand = true;
      const isKnown = isEarlier(nodes[0]);
      const leader = isKnown && columns.find((other) => trails(nodes, other.nodes));
      if (isKnown && isUniform(nodes)) before.push(this.read(register, [nodes[0]], loop));
      else if (leader) {
        // A stencil fetches each value once, and a recurrence none.
        const carrier = this.fresh();
        before.push(this.read(carrier, [nodes[0]], loop));
        body.push(() => copy(register, carrier));
        carried.push(() => copy(carrier, leader.register));
      } else body.push(this.read(register, nodes, loop));
      return register;
    };

    parts.forEach((part, p) => {
      const [{ shape, reduction }, block] = [part[0], this.blocks.get(part)];
      const { value } = wired[p];
      const [operands, register] = [wired[p].operands.map(fetch), value?.register ?? this.fresh()];
      const store = (bank: Bank, index: IndexFormula): Instruction => ({ op: 'store', register, bank, index });
      body.push(() => ({ op: 'compute', register, shape, operands }));
      if (value && block) {
        value.isAtHand = true;
        body.push(() => (block.lastRead < 0 ? [] : store('memory', linearIndex(block.at, Number(turns > 1)))));
        body.push(() => (block.kept === undefined ? [] : copy(block.kept, register)));
      } else if (!reduction) {
        body.push(() => store('outputs', this.pool.indexFormula(part.map(({ output }) => output as number))));
      } else {
        const index = this.pool.indexFormula(part.map((term) => this.reductions.get(term.reduction as Node) as number));
        const [sum, whole] = [this.fresh(), this.fresh()];
        const both = intern(reduction.op, [operand(0), operand(1)]);
        const combine = (into: number, term: number): Instruction => ({
          op: 'compute',
          register: into,
          shape: both,
          operands: [into, term],
        });
        const addTo = (term: number): Instruction[] => [
          { op: 'load', register: whole, bank: 'memory', index },
          combine(whole, term),
          { op: 'store', register: whole, bank: 'memory', index },
        ];
        // Terms that follow each other into one reduction are gathered in a register.
        const { stride, jumps, rows, table } = index;
        const endsWithRow = !rows || (turns + rows.phase) % rows.length === 0;
        if (isRecurrent || turns === 1 || stride || jumps.length || table !== undefined || !endsWithRow) {
          body.push(() => addTo(register));
        } else {
          const restart = this.identity(sum, reduction.op);
          before.push(() => restart);
          body.push(() => combine(sum, register));
          if (rows)
            body.push(() => ({
              op: 'every',
              length: rows.length,
              phase: rows.phase + 1,
              body: [...addTo(sum), restart],
            }));
          else after.push(() => addTo(sum));
        }
      }
    });
    return () => {
      const [opening, turn, closing] = [before, [...body, ...carried], after].map((all) =>
        all.flatMap((make) => make()),
      );
      return [...opening, ...(turns > 1 ? [{ op: 'loop', turns, body: turn } as const] : turn), ...closing];
    };
  }
}

/** A routine that stores `outputs` in order, and leaves `results` in registers. */
export function rollIntoLoops(
  outputs: readonly Node[],
  results: readonly Node[],
  leaves: LeafFamilies,
  pool: ConstantPool,
): Routine {
  const clusters = findClusters(outputs, results, leaves);
  return new Writer(scheduleLoops(clusters), leaves, pool, clusters).write(results);
}
