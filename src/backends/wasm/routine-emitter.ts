/** A large program's routines, for the two paths of one record. */
import type { IndexFormula } from '../../symbolic/loops/pool.js';
import type { Bank, Instruction, Routine } from '../../symbolic/loops/roll.js';
import { upTo } from '../../util/numbers.js';
import { f64x2, i32, set, sweep, v128, when, type Code, type Declare, type Local } from './assembler.js';
import { GraphEmitter, type Inputs } from './graph-emitter.js';
import { FIELD_BYTES } from './memory-layout.js';

/** An array of fields that starts `offset` bytes after `base`. Without a base, it has plain numbers for both paths. */
export interface Row {
  readonly base?: Code;
  readonly offset: number;
}

export interface Surroundings extends Pick<Inputs, 'external' | 'read'> {
  rowOf(bank: Bank | 'indices'): Row;
}

const scaled = (index: Code, bytes: number): Code => i32.shl(index, i32.of(Math.log2(bytes)));

export const fetchFrom = ({ base, offset }: Row, index: Code): Code =>
  base ? v128.load(i32.add(base, scaled(index, FIELD_BYTES)), offset) : f64x2.splatFrom(scaled(index, 8), offset);

export const putInto = ({ base = i32.of(0), offset }: Row, index: Code, value: Code): Code =>
  v128.store(i32.add(base, scaled(index, FIELD_BYTES)), offset, value);

export const repeat = (k: Local, turns: number, body: Code): Code => [
  set(k, i32.of(0)),
  sweep(k, i32.of(turns), i32.of(1), body),
];

export function routineCode(
  routine: Routine,
  local: Declare,
  { rowOf, external, read }: Surroundings,
): { statements: Code; results: Local[] } {
  const registers = upTo(routine.registers).map(() => local());
  const k = local('i32');
  const after = (turns: number): Code => i32.add(k, i32.of(turns));
  const indexCode = ({ base, stride, jumps, rows, table }: IndexFormula): Code =>
    [
      ...(stride ? [i32.mul(k, i32.of(stride))] : []),
      ...jumps.map(({ at, by }) => i32.mul(i32.ltU(i32.of(at - 1), k), i32.of(by))),
      ...(rows ? [i32.mul(i32.divU(after(rows.phase), i32.of(rows.length)), i32.of(rows.by))] : []),
      ...(table === undefined ? [] : [i32.fromF64(f64x2.lane(fetchFrom(rowOf('indices'), after(table)), 0))]),
    ].reduce((sum, term) => i32.add(sum, term), i32.of(base));
  const code = (instruction: Instruction): Code => {
    switch (instruction.op) {
      case 'load':
        return set(registers[instruction.register], fetchFrom(rowOf(instruction.bank), indexCode(instruction.index)));
      case 'store':
        return putInto(rowOf(instruction.bank), indexCode(instruction.index), registers[instruction.register]);
      case 'loop':
        return repeat(k, instruction.turns, instruction.body.map(code));
      case 'every':
        return when(i32.remU(after(instruction.phase), i32.of(instruction.length)), [], instruction.body.map(code));
      case 'compute': {
        const { register, shape, operands } = instruction;
        const known: Inputs['known'] = ({ op, value }) => (op === 'variable' ? registers[operands[value]] : undefined);
        const emitter = new GraphEmitter(local, { steady: 0, known, external, read });
        const values = emitter.values([shape]);
        return [emitter.prologue, values.statements, set(registers[register], values.number(shape))];
      }
    }
  };
  return { statements: routine.instructions.map(code), results: routine.results.map((result) => registers[result]) };
}
