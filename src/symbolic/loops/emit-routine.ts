/** Turns a routine into text. */
import { total } from '../../util/numbers.js';
import { emit, type Dialect, type EmitInputs } from '../emit.js';
import { topologicalOrder, type Node } from '../node.js';
import type { IndexFormula } from './pool.js';
import type { Bank, Instruction, Routine } from './roll.js';

/** What a language adds to its dialect for loops. A loop's turn is the integer `k`. */
export interface LoopDialect extends Pick<EmitInputs, 'external' | 'read'> {
  declare(register: string): string;
  load(bank: Bank, index: string): string;
  store(bank: Bank, index: string, value: string): string;
  /** An entry of the pool's indices. */
  lookUp(index: string): string;
  /** As integers: a test, and a quotient that is rounded down. */
  toInteger(test: string): string;
  quotient(above: string, below: number): string;
  loop(turns: number, body: string): string;
}

export interface RoutineCode {
  readonly statements: string;
  /** The variable that holds each result. */
  readonly results: readonly string[];
}

export function emitRoutine(routine: Routine, dialect: Dialect, loops: LoopDialect): RoutineCode {
  const name = (register: number): string => `r${register}`;
  const indexText = ({ base, stride, jumps, rows, table }: IndexFormula): string =>
    [
      base,
      stride ? `${stride} * k` : [],
      jumps.map(({ at, by }) => `${by} * ${loops.toInteger(`k >= ${at}`)}`),
      rows ? `${rows.by} * ${loops.quotient(`(k + ${rows.phase})`, rows.length)}` : [],
      table === undefined ? [] : loops.lookUp(`${table} + k`),
    ]
      .flat()
      .join(' + ');
  const block = (instructions: readonly Instruction[]): string => instructions.map(statement).join('\n');
  const statement = (instruction: Instruction): string => {
    switch (instruction.op) {
      case 'load':
        return `${name(instruction.register)} = ${loops.load(instruction.bank, indexText(instruction.index))};`;
      case 'store':
        return loops.store(instruction.bank, indexText(instruction.index), name(instruction.register));
      case 'loop':
        return loops.loop(instruction.turns, block(instruction.body));
      case 'every':
        return `if ((k + ${instruction.phase}) % ${instruction.length} == 0) {\n${block(instruction.body)}\n}`;
      case 'compute': {
        const { register, shape, operands } = instruction;
        const known = (node: Node): string | undefined =>
          node.op === 'variable' ? name(operands[node.value]) : undefined;
        const { statements, number } = emit([shape], dialect, { known, external: loops.external, read: loops.read });
        const assignment = `${name(register)} = ${number(shape)};`;
        return statements ? `{\n${statements}\n  ${assignment}\n}` : assignment;
      }
    }
  };
  const declarations = Array.from({ length: routine.registers }, (_, register) => loops.declare(name(register)));
  return {
    statements: `${declarations.join(' ')}\n${block(routine.instructions)}`,
    results: routine.results.map(name),
  };
}

/** The sum of `weight` over a routine's operations, and of 1 over its loads and stores, `times` for each loop. */
export function routineCost(
  instructions: readonly Instruction[],
  weight: (node: Node) => number,
  times: (turns: number) => number,
): number {
  return total(
    instructions.map((own) => {
      if (own.op === 'compute')
        return total(
          topologicalOrder([own.shape], ({ op }) => op === 'data').map((node) => (node.args.length ? weight(node) : 0)),
        );
      return 'body' in own ? (own.op === 'loop' ? times(own.turns) : 1) * routineCost(own.body, weight, times) : 1;
    }),
  );
}
