/**
 * Translates a routine from `roll.ts`, which is a list of instructions with registers, arrays and loops, into
 * JavaScript or WGSL source text, and estimates the cost of a routine.
 */
import { total } from '../../util/numbers.js';
import { emit, type Dialect, type EmitInputs } from '../emit.js';
import { topologicalOrder, type Node } from '../node.js';
import type { IndexFormula } from './pool.js';
import type { Bank, Instruction, Routine } from './roll.js';

/** The syntax that a language needs for loops and arrays, in addition to its `Dialect`. */
export interface LoopDialect extends Pick<EmitInputs, 'external' | 'read'> {
  /** Returns a statement that declares a register as a mutable number. */
  declare(register: string): string;
  /** Returns an expression that reads an element of the array that `bank` names. */
  load(bank: Bank, index: string): string;
  /** Returns a statement that writes an element of an array. */
  store(bank: Bank, index: string, value: string): string;
  /**
   * Returns an expression that reads an entry of the shared table of irregular array indices, `ConstantPool.indices`.
   */
  lookUp(index: string): string;
  /** Converts a boolean expression to the integer 1 or 0. */
  toInteger(condition: string): string;
  /** Returns an expression for an integer division that rounds down. */
  quotient(dividend: string, divisor: number): string;
  /** Returns a loop whose integer counter is named `k`. */
  loop(iterations: number, body: string): string;
}

/** The source text of a routine. */
export interface RoutineCode {
  readonly statements: string;
  /** The name of the variable that holds each result after the statements. */
  readonly results: readonly string[];
}

const registerName = (register: number): string => `r${register}`;

/**
 * Returns the code for an array index as a function of the loop counter k, leaving out the terms that are absent:
 *
 *     base + stride k + Σ by [k >= at] + rows.by floor((k + rows.phase)/rows.length) + indices[table + k].
 */
function emitIndex({ base, stride, jumps, rows, table }: IndexFormula, loops: LoopDialect): string {
  const terms = [String(base)];
  if (stride) terms.push(`${stride} * k`);
  for (const { at, by } of jumps) terms.push(`${by} * ${loops.toInteger(`k >= ${at}`)}`);
  if (rows) terms.push(`${rows.by} * ${loops.quotient(`(k + ${rows.phase})`, rows.length)}`);
  if (table !== undefined) terms.push(loops.lookUp(`${table} + k`));
  return terms.join(' + ');
}

/** Generates the code for a routine. */
export function emitRoutine(routine: Routine, dialect: Dialect, loops: LoopDialect): RoutineCode {
  const emitBlock = (instructions: readonly Instruction[]): string => instructions.map(emitInstruction).join('\n');
  const emitInstruction = (instruction: Instruction): string => {
    switch (instruction.op) {
      case 'load': {
        const { register, bank, index } = instruction;
        return `${registerName(register)} = ${loops.load(bank, emitIndex(index, loops))};`;
      }
      case 'store':
        return loops.store(instruction.bank, emitIndex(instruction.index, loops), registerName(instruction.register));
      case 'loop':
        return loops.loop(instruction.iterations, emitBlock(instruction.body));
      case 'every':
        return `if ((k + ${instruction.phase}) % ${instruction.length} == 0) {\n${emitBlock(instruction.body)}\n}`;
      case 'compute': {
        const { register, shape, operands } = instruction;
        const known = (node: Node): string | undefined =>
          node.op === 'variable' ? registerName(operands[node.value]) : undefined;
        const { statements, number } = emit([shape], dialect, { known, external: loops.external, read: loops.read });
        const assignment = `${registerName(register)} = ${number(shape)};`;
        // The braces give each computed expression its own scope for temporaries.
        return statements ? `{\n${statements}\n  ${assignment}\n}` : assignment;
      }
    }
  };
  const declarations = Array.from({ length: routine.registers }, (_, register) =>
    loops.declare(registerName(register)),
  );
  return {
    statements: `${declarations.join(' ')}\n${emitBlock(routine.instructions)}`,
    results: routine.results.map(registerName),
  };
}

/**
 * Adds up the cost of instructions. A load or a store costs 1, and an operation costs `operationCost(node)`. The body
 * of a loop counts `repetitions(iterations)` times, so the result can measure either running time or the size of the
 * code.
 */
export function routineCost(
  instructions: readonly Instruction[],
  operationCost: (node: Node) => number,
  repetitions: (iterations: number) => number,
): number {
  const costOf = (instruction: Instruction): number => {
    switch (instruction.op) {
      case 'compute': {
        const nodes = topologicalOrder([instruction.shape], ({ op }) => op === 'data');
        return total(nodes.map((node) => (node.args.length ? operationCost(node) : 0)));
      }
      case 'loop':
        return repetitions(instruction.iterations) * routineCost(instruction.body, operationCost, repetitions);
      case 'every':
        return routineCost(instruction.body, operationCost, repetitions);
      default:
        return 1;
    }
  };
  return total(instructions.map(costOf));
}
