/**
 * Translates a routine into WebAssembly for the two paths of one record. A routine is the form that a large program
 * takes after `symbolic/loops/` has rolled its repeated expressions into loops over arrays.
 */
import type { IndexFormula } from '../../symbolic/loops/pool.js';
import type { Bank, Instruction, Routine } from '../../symbolic/loops/roll.js';
import { upTo } from '../../util/numbers.js';
import { f64x2, i32, ifElse, loopUpTo, set, v128, type Code, type Local, type NewLocal } from './assembler.js';
import { GraphEmitter, type GraphInputs } from './graph-emitter.js';
import { FIELD_BYTES } from './memory-layout.js';

/**
 * The location of an array in memory. With a `base`, the array starts `offset` bytes after that address, and each
 * element is a field with a number for each path. Without one, the array starts at the address `offset`, and each
 * element is a single number that both paths share.
 */
export interface ArrayLocation {
  readonly base?: Code;
  readonly offset: number;
}

/** Names an array that a routine uses: one of its banks, or the table of indices for irregular access patterns. */
export type ArrayName = Bank | 'indices';

/** Tells the emitter where a routine's arrays are, and how to read data and draw variates. */
export interface RoutineInputs extends Pick<GraphInputs, 'external' | 'read'> {
  locate(array: ArrayName): ArrayLocation;
}

function byteOffset(index: Code, elementBytes: number): Code {
  return i32.shl(index, i32.constant(Math.log2(elementBytes)));
}

/** Returns code that loads an element of an array for both paths. */
export function loadElement({ base, offset }: ArrayLocation, index: Code): Code {
  if (base) return v128.load(i32.add(base, byteOffset(index, FIELD_BYTES)), offset);
  return f64x2.loadSplat(byteOffset(index, 8), offset);
}

/** Returns code that stores an element of an array of fields. */
export function storeElement({ base = i32.constant(0), offset }: ArrayLocation, index: Code, value: Code): Code {
  return v128.store(i32.add(base, byteOffset(index, FIELD_BYTES)), offset, value);
}

/** Returns a loop that runs `body` with `counter` going from 0 to `iterations` - 1. It runs at least once. */
export function countedLoop(counter: Local, iterations: number, body: Code): Code {
  return [set(counter, i32.constant(0)), loopUpTo(counter, i32.constant(iterations), i32.constant(1), body)];
}

/** Returns the statements of a routine, and the locals in which they leave its results. */
export function emitWasmRoutine(
  routine: Routine,
  newLocal: NewLocal,
  { locate, external, read }: RoutineInputs,
): { statements: Code; results: Local[] } {
  const registers = upTo(routine.registers).map(() => newLocal());
  // Loops are never nested, so they all share one counter.
  const k = newLocal('i32');
  const kPlus = (offset: number): Code => i32.add(k, i32.constant(offset));

  const indexCode = ({ base, stride, jumps, rows, table }: IndexFormula): Code => {
    const terms: Code[] = [];
    if (stride) terms.push(i32.mul(k, i32.constant(stride)));
    for (const { at, by } of jumps) terms.push(i32.mul(i32.ltU(i32.constant(at - 1), k), i32.constant(by)));
    if (rows) terms.push(i32.mul(i32.divU(kPlus(rows.phase), i32.constant(rows.length)), i32.constant(rows.by)));
    if (table !== undefined) {
      terms.push(i32.fromF64(f64x2.extractLane(loadElement(locate('indices'), kPlus(table)), 0)));
    }
    return terms.reduce((sum, term) => i32.add(sum, term), i32.constant(base));
  };

  const instructionCode = (instruction: Instruction): Code => {
    switch (instruction.op) {
      case 'load':
        return set(
          registers[instruction.register],
          loadElement(locate(instruction.bank), indexCode(instruction.index)),
        );
      case 'store':
        return storeElement(locate(instruction.bank), indexCode(instruction.index), registers[instruction.register]);
      case 'loop':
        return countedLoop(k, instruction.iterations, instruction.body.map(instructionCode));
      case 'every': {
        const remainder = i32.remU(kPlus(instruction.phase), i32.constant(instruction.length));
        return ifElse(remainder, [], instruction.body.map(instructionCode));
      }
      case 'compute': {
        const { register, shape, operands } = instruction;
        const known: GraphInputs['known'] = ({ op, value }) =>
          op === 'variable' ? registers[operands[value]] : undefined;
        const emitter = new GraphEmitter(newLocal, { invariantFamilies: 0, known, external, read });
        const { statements, number } = emitter.emit([shape]);
        return [emitter.prologue, statements, set(registers[register], number(shape))];
      }
    }
  };

  return {
    statements: routine.instructions.map(instructionCode),
    results: routine.results.map((register) => registers[register]),
  };
}
