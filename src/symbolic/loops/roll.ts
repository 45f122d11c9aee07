/**
 * Rolls the repeated parts of a graph into loops over arrays, so that the code for a large model does not grow with its
 * number of states. It looks only at the finished graph, so it works for every method and feature. A graph without
 * repetition gives straight-line code.
 *
 * There are three stages. `clusters.ts` cuts the graph into pieces, and `schedule.ts` groups the pieces into loops.
 * This file then assigns registers and memory, and writes a `Routine`: a list of instructions that a back end can
 * translate.
 *
 * The pieces are called *clusters*. A cluster's *shape* is its expression in terms of numbered operands. Its value is
 * an output, a *head* (a node that other clusters or the caller use), or one term of a *reduction* (a long sum, product
 * or the like). A *part* of a loop is one statement of its body, and has one cluster for each iteration.
 */
import { constant } from '../build.js';
import { intern, type Node } from '../node.js';
import { findClusters, operand, type Cluster, type LeafFamilies } from './clusters.js';
import { linearIndex, type ConstantPool, type IndexFormula } from './pool.js';
import { scheduleLoops, type Loop } from './schedule.js';

/**
 * An array that a routine reads or writes. A number stands for the variables of that family, such as the states. The
 * other arrays are the numbers of the constant pool, the routine's outputs, and its scratch memory.
 */
export type Bank = number | 'pool' | 'outputs' | 'memory';

/** One instruction of a routine. Registers hold numbers, so a condition is stored as 1 or 0. */
export type Instruction =
  /** Copies a number between a register and an array. The index may depend on the iteration k of the enclosing loop. */
  | { readonly op: 'load' | 'store'; readonly register: number; readonly bank: Bank; readonly index: IndexFormula }
  /** Evaluates `shape` into a register. `operands[i]` is the register that holds `operand(i)` of the shape. */
  | { readonly op: 'compute'; readonly register: number; readonly shape: Node; readonly operands: readonly number[] }
  /** Runs `body` for k = 0, 1, ..., `iterations` - 1. Loops are not nested. */
  | { readonly op: 'loop'; readonly iterations: number; readonly body: readonly Instruction[] }
  /** Runs `body` only in the iterations k for which k + `phase` is a multiple of `length`. */
  | { readonly op: 'every'; readonly length: number; readonly phase: number; readonly body: readonly Instruction[] };

/** A program with loops that computes a list of graphs. */
export interface Routine {
  readonly instructions: readonly Instruction[];
  /** The number of registers that it uses. */
  readonly registers: number;
  /** The number of values in its scratch memory. */
  readonly memoryWords: number;
  /** The register that holds each result at the end. */
  readonly results: readonly number[];
}

/** The most values outside loops that keep a register. The rest go to memory, since a function's stack is limited. */
const MAX_PERMANENT_REGISTERS = 4000;

/** The value with which each kind of reduction starts. */
const IDENTITIES: Partial<Record<Node['op'], number>> = {
  add: 0,
  mul: 1,
  and: 1,
  or: 0,
  min: Infinity,
  max: -Infinity,
};

const copy = (register: number, source: number): Instruction => ({
  op: 'compute',
  register,
  shape: operand(0),
  operands: [source],
});

const setConstant = (register: number, value: Node): Instruction => ({
  op: 'compute',
  register,
  shape: value,
  operands: [],
});

const setIdentity = (register: number, op: Node['op']): Instruction =>
  setConstant(register, constant(IDENTITIES[op] as number));

/**
 * Creates instructions later. Memory addresses can be assigned only when every read is known, so a first pass records
 * the reads and returns these functions, and a second pass calls them.
 */
type Deferred = () => Instruction | Instruction[];

const resolveAll = (deferred: readonly Deferred[]): Instruction[] => deferred.flatMap((create) => create());

/**
 * The storage for the values that one part of a loop computes. It is in use from that loop to the last that reads it.
 */
interface ValueArray {
  /** The index of the loop that computes the values. */
  readonly loop: number;
  readonly length: number;
  /** The index of the last loop that loads from the array, or -1 if none does and it needs no memory. */
  lastRead: number;
  address: number;
  /** For a single value: the register that holds it for the rest of the routine. */
  permanentRegister?: number;
}

/** Assigns the registers and the scratch memory of one routine. */
class Storage {
  /** The number of registers that hold single values permanently. Temporary registers are numbered after them. */
  permanentRegisters = 0;
  /** The largest number of registers that have been in use at once. */
  peakRegisters = 0;
  memoryWords = 0;
  /** The array for each part of a loop that computes heads. */
  readonly arrays = new Map<readonly Cluster[], ValueArray>();
  /** The address of each reduction's running total. The totals come first in memory, grouped by operation. */
  readonly reductionAddresses = new Map<Node, number>();
  private readonly locations = new Map<Node, { array: ValueArray; offset: number }>();
  private nextRegister = 0;

  constructor(
    loops: readonly Loop[],
    clusters: readonly Cluster[],
    private readonly leaves: LeafFamilies,
    readonly pool: ConstantPool,
  ) {
    const reductions = [...new Set(clusters.flatMap(({ reduction }) => reduction ?? []))];
    reductions.sort((a, b) => Number(a.op > b.op) - Number(a.op < b.op));
    for (const node of reductions) this.reductionAddresses.set(node, this.memoryWords++);

    loops.forEach(({ parts }, loop) => {
      for (const part of parts.filter(([{ head }]) => head)) {
        const array: ValueArray = { loop, length: part.length, lastRead: -1, address: 0 };
        if (part.length === 1 && this.permanentRegisters < MAX_PERMANENT_REGISTERS) {
          array.permanentRegister = this.permanentRegisters++;
        }
        this.arrays.set(part, array);
        part.forEach(({ head }, offset) => this.locations.set(head as Node, { array, offset }));
      }
    });
  }

  /** Makes all temporary registers available again. */
  releaseTemporaries(): void {
    this.nextRegister = this.permanentRegisters;
  }

  newRegister(): number {
    const register = this.nextRegister++;
    this.peakRegisters = Math.max(this.peakRegisters, this.nextRegister);
    return register;
  }

  /** Returns the index of the loop that computes a head, or -1 for any other node. */
  loopThatComputes(node: Node): number {
    return this.locations.get(node)?.array.loop ?? -1;
  }

  /** Plans an instruction that puts `nodes[k]` into `register` in iteration k of loop number `loop`. */
  load(register: number, nodes: readonly Node[], loop: number): Deferred {
    const [first] = nodes;
    const loadFrom = (bank: Bank, index: IndexFormula): Instruction => ({ op: 'load', register, bank, index });
    const isLiteral = nodes.length === 1 && first.op === 'constant' && Number.isFinite(Math.fround(first.value));
    if (isLiteral) return () => setConstant(register, first);
    if (!(first.families & ~this.leaves.fixed)) return () => loadFrom('pool', this.pool.addNumbers(nodes));
    if (first.op === 'variable') {
      return () => loadFrom(first.family, this.pool.indexFormula(nodes.map(({ value }) => value)));
    }

    const locations = nodes.map((node) => this.locations.get(node));
    const permanentRegister = nodes.length === 1 ? locations[0]?.array.permanentRegister : undefined;
    if (permanentRegister !== undefined) return () => copy(register, permanentRegister);
    for (const location of locations) {
      if (location) location.array.lastRead = loop;
    }
    const addressOf = (node: Node, k: number): number =>
      locations[k] ? locations[k].array.address + locations[k].offset : (this.reductionAddresses.get(node) as number);
    return () => loadFrom('memory', this.pool.indexFormula(nodes.map(addressOf)));
  }

  /** Gives an address to every array that is read. An array reuses the memory of a finished one of the same length. */
  assignAddresses(): void {
    const freeAddressesByLength = new Map<number, number[]>();
    const arraysByLastRead: ValueArray[][] = [];
    let loop = 0;
    for (const array of this.arrays.values()) {
      if (array.lastRead < 0) continue;
      for (; loop < array.loop; loop++) {
        for (const { length, address } of arraysByLastRead[loop] ?? [])
          freeAddressesByLength.get(length)?.push(address);
      }
      if (!freeAddressesByLength.has(array.length)) freeAddressesByLength.set(array.length, []);
      const reusedAddress = freeAddressesByLength.get(array.length)?.pop();
      array.address = reusedAddress ?? this.memoryWords;
      if (reusedAddress === undefined) this.memoryWords += array.length;
      arraysByLastRead[array.lastRead] ??= [];
      arraysByLastRead[array.lastRead].push(array);
    }
  }

  /** Returns the instructions that set every reduction's running total to its identity. */
  initialiseReductions(): Instruction[] {
    const operations = [...this.reductionAddresses.keys()].map(({ op }) => op);
    const register = this.permanentRegisters;
    return [...new Set(operations)].flatMap((op): Instruction[] => {
      const firstAddress = operations.indexOf(op);
      const count = operations.lastIndexOf(op) + 1 - firstAddress;
      const store: Instruction = { op: 'store', register, bank: 'memory', index: linearIndex(firstAddress, 1) };
      return [setIdentity(register, op), { op: 'loop', iterations: count, body: [store] }];
    });
  }
}

/** An operand or a result of a loop's body. It has one register throughout the loop. */
interface LoopVariable {
  /** The node whose value it has in each iteration. */
  readonly nodes: readonly Node[];
  readonly register: number;
  /** Whether the instructions planned so far put its value in the register. */
  isLoaded: boolean;
}

/** Returns whether, in every iteration after the first, `a` has the value that `b` had in the previous one. */
const lagsByOne = (a: readonly Node[], b: readonly Node[]): boolean => a.every((node, k) => !k || node === b[k - 1]);

/** Plans the instructions of one loop when it is constructed, and creates them in `instructions`. */
class LoopWriter {
  private readonly iterations: number;
  private readonly variables: LoopVariable[] = [];
  private readonly beforeLoop: Deferred[] = [];
  private readonly body: Deferred[] = [];
  /** The copies at the end of the body that carry values into the next iteration. */
  private readonly carries: Deferred[] = [];
  private readonly afterLoop: Deferred[] = [];

  constructor(
    private readonly storage: Storage,
    private readonly loop: Loop,
    private readonly loopIndex: number,
  ) {
    this.iterations = loop.parts[0].length;
    storage.releaseTemporaries();
    const variablesByPart = loop.parts.map((part) => ({
      operands: part[0].operands.map((_, i) => this.variableFor(part.map(({ operands }) => operands[i]))),
      result: part[0].head && this.variableFor(part.map(({ head }) => head as Node)),
    }));
    loop.parts.forEach((part, i) => this.planPart(part, variablesByPart[i].operands, variablesByPart[i].result));
  }

  /** Returns the loop's instructions. The storage must have assigned its addresses first. */
  instructions(): Instruction[] {
    const before = resolveAll(this.beforeLoop);
    const body = resolveAll([...this.body, ...this.carries]);
    const after = resolveAll(this.afterLoop);
    if (this.iterations === 1) return [...before, ...body, ...after];
    return [...before, { op: 'loop', iterations: this.iterations, body }, ...after];
  }

  private variableFor(nodes: readonly Node[]): LoopVariable {
    const existing = this.variables.find((variable) => nodes.every((node, k) => node === variable.nodes[k]));
    if (existing) return existing;
    const variable = { nodes, register: this.storage.newRegister(), isLoaded: false };
    this.variables.push(variable);
    return variable;
  }

  private isKnownBeforeLoop(node: Node): boolean {
    if (this.storage.reductionAddresses.has(node)) return !this.loop.isRecurrent;
    return this.storage.loopThatComputes(node) < this.loopIndex;
  }

  /** Plans the cheapest way to get an operand into its register in every iteration, and returns the register. */
  private loadOperand(variable: LoopVariable): number {
    const { storage, loopIndex } = this;
    const { nodes, register } = variable;
    if (variable.isLoaded) return register;
    variable.isLoaded = true;

    const [first] = nodes;
    const isFirstKnown = this.isKnownBeforeLoop(first);
    const leader = isFirstKnown && this.variables.find((other) => lagsByOne(nodes, other.nodes));
    if (isFirstKnown && nodes.every((node) => node === first)) {
      this.beforeLoop.push(storage.load(register, [first], loopIndex));
    } else if (leader) {
      // The value was in another register one iteration ago. Carrying it over means that a stencil such as
      // x[k-1] + x[k] loads each value once, and that a recurrence loads nothing.
      const carrier = storage.newRegister();
      this.beforeLoop.push(storage.load(carrier, [first], loopIndex));
      this.body.push(() => copy(register, carrier));
      this.carries.push(() => copy(carrier, leader.register));
    } else {
      this.body.push(storage.load(register, nodes, loopIndex));
    }
    return register;
  }

  /** Plans one part of the body: it loads the operands, computes the shape, and sends the value to its destination. */
  private planPart(part: readonly Cluster[], operandVariables: readonly LoopVariable[], result?: LoopVariable): void {
    const { storage, body } = this;
    const { shape, reduction } = part[0];
    const operands = operandVariables.map((variable) => this.loadOperand(variable));
    const register = result?.register ?? storage.newRegister();
    body.push(() => ({ op: 'compute', register, shape, operands }));

    const storeTo = (bank: Bank, index: IndexFormula): Instruction => ({ op: 'store', register, bank, index });
    const array = storage.arrays.get(part);
    if (result && array) {
      result.isLoaded = true;
      const stride = this.iterations > 1 ? 1 : 0;
      body.push(() => (array.lastRead < 0 ? [] : storeTo('memory', linearIndex(array.address, stride))));
      body.push(() => (array.permanentRegister === undefined ? [] : copy(array.permanentRegister, register)));
    } else if (reduction) {
      this.planAccumulation(part, reduction.op, register);
    } else {
      body.push(() => storeTo('outputs', storage.pool.indexFormula(part.map(({ output }) => output as number))));
    }
  }

  /** Plans the instructions that combine the term in `termRegister` with the running total of its reduction. */
  private planAccumulation(part: readonly Cluster[], op: Node['op'], termRegister: number): void {
    const { storage, body, iterations } = this;
    const addresses = part.map(({ reduction }) => storage.reductionAddresses.get(reduction as Node) as number);
    const index = storage.pool.indexFormula(addresses);
    const subtotal = storage.newRegister();
    const total = storage.newRegister();
    const shape = intern(op, [operand(0), operand(1)]);
    const combine = (register: number, term: number): Instruction => ({
      op: 'compute',
      register,
      shape,
      operands: [register, term],
    });
    const addToTotal = (term: number): Instruction[] => [
      { op: 'load', register: total, bank: 'memory', index },
      combine(total, term),
      { op: 'store', register: total, bank: 'memory', index },
    ];

    // Consecutive terms of one reduction are gathered in a register. That is possible if all iterations belong to one
    // reduction, or if each row of iterations does and the loop ends at the end of a row.
    const { stride, jumps, rows, table } = index;
    const changesOnlyBetweenRows = !stride && !jumps.length && table === undefined;
    const endsWithRow = !rows || (iterations + rows.phase) % rows.length === 0;
    if (this.loop.isRecurrent || iterations === 1 || !changesOnlyBetweenRows || !endsWithRow) {
      body.push(() => addToTotal(termRegister));
      return;
    }
    const resetSubtotal = setIdentity(subtotal, op);
    this.beforeLoop.push(() => resetSubtotal);
    body.push(() => combine(subtotal, termRegister));
    if (rows) {
      const atEndOfRow = [...addToTotal(subtotal), resetSubtotal];
      body.push(() => ({ op: 'every', length: rows.length, phase: rows.phase + 1, body: atEndOfRow }));
    } else {
      this.afterLoop.push(() => addToTotal(subtotal));
    }
  }
}

/**
 * Builds a routine that stores `outputs` in its output array, in order, and leaves `results` in registers. The fixed
 * values and the index tables that it needs are added to `pool`.
 */
export function rollIntoLoops(
  outputs: readonly Node[],
  results: readonly Node[],
  leaves: LeafFamilies,
  pool: ConstantPool,
): Routine {
  const clusters = findClusters(outputs, results, leaves);
  const loops = scheduleLoops(clusters);
  const storage = new Storage(loops, clusters, leaves, pool);

  const writers = loops.map((loop, i) => new LoopWriter(storage, loop, i));
  storage.releaseTemporaries();
  const resultRegisters = results.map(() => storage.newRegister());
  const resultLoads = results.map((node, i) => storage.load(resultRegisters[i], [node], loops.length));

  storage.assignAddresses();
  return {
    instructions: [
      ...storage.initialiseReductions(),
      ...writers.flatMap((writer) => writer.instructions()),
      ...resolveAll(resultLoads),
    ],
    // Initialising the reductions needs one temporary register.
    registers: Math.max(storage.peakRegisters, storage.permanentRegisters + 1),
    memoryWords: storage.memoryWords,
    results: resultRegisters,
  };
}
