/** A large program's routines as JavaScript. An engine optimises no function that is as long as its graph. */
import type { Program } from '../../compile/program.js';
import { routinesOf } from '../../compile/routines.js';
import * as v from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { JAVASCRIPT } from '../../symbolic/emit.js';
import { emitRoutine, type LoopDialect } from '../../symbolic/loops/emit-routine.js';
import type { Bank, Routine } from '../../symbolic/loops/roll.js';
import { ACCEPT, MUST_HALVE, Input, ERROR_TOO_LARGE, type CompiledProgram, type Stage } from './stages.js';

export function compileLoops(program: Program): Omit<CompiledProgram, 'usesAreas'> {
  const { pool, data, start, step, nearBound, observe } = routinesOf(program);
  const fixedAt = Input.signals + program.signals.length;
  const fixed = [...pool.numbers];
  const inputCount = fixedAt + fixed.length;
  const banks = new Map<Bank, readonly [array: string, offset: number]>([
    [v.SLOT, ['y', 0]],
    [v.INCREMENT, ['w', 0]],
    [v.AREA, ['a', 0]],
    ['outputs', ['out', 0]],
    ['memory', ['memory', 0]],
    ['pool', ['e', fixedAt]],
    [v.SIGNAL, ['e', Input.signals]],
    [TIME, ['e', Input.time]],
    [v.STEP_LENGTH, ['e', Input.length]],
    [v.CLOSES_ROOT, ['e', Input.closes]],
    [v.HALVINGS, ['e', Input.halvings]],
  ]);
  const load = (bank: Bank, index: string): string => {
    const [array, offset] = banks.get(bank) as readonly [string, number];
    return `${array}[${offset} + ${index}]`;
  };
  const dialect: LoopDialect = {
    declare: (register) => `let ${register} = 0.5;`,
    load,
    store: (bank, index, value) => `${load(bank, index)} = ${value};`,
    lookUp: (index) => `indices[${index}]`,
    read: (block, position) => `e[${inputCount + data.offsetOf(block)} + (${position} | 0)]`,
    toInteger: (test) => `(${test} ? 1 : 0)`,
    quotient: (above, below) => `(${above} / ${below} | 0)`,
    loop: (turns, body) => `for (let k = 0; k < ${turns}; k++) {\n${body}\n}`,
    external: ({ family }, [stream, position, needed]) =>
      `${needed} !== 0 ? noise.${family === v.UNIFORM ? 'uniform' : 'normal'}(${stream} | 0, ${position}) : 0.5`,
  };
  const indices = Int32Array.from(pool.indices);
  const stage = (routine: Routine, ending = ([result]: readonly string[]): string => `return ${result};`): Stage => {
    const { statements, results } = emitRoutine(routine, JAVASCRIPT, dialect);
    return new Function(
      'memory, indices',
      `return (y, out, e, noise) => { const w = noise.increments, a = noise.areas;\n${statements}\n${ending(results)}\n}`,
    )(new Float64Array(routine.memoryWords), indices);
  };
  const verdict = ([fault, error, halve]: readonly string[]): string => `e[${Input.error}] = ${error};
    if (${halve} !== 0 && e[${Input.deepest}] === 0) return ${MUST_HALVE};
    return ${fault} | 0 || (${error} <= e[${Input.tol}] ? ${ACCEPT} : ${ERROR_TOO_LARGE});`;
  const usual = stage(step, verdict);
  const [isNear, rescue] = nearBound ? [stage(nearBound.isNear), stage(nearBound.step, verdict)] : [];
  return {
    ...{ fixed, fixedAt, inputCount, data },
    prepare() {},
    start: stage(start),
    step:
      isNear && rescue ? (y, out, e, noise) => (isNear(y, out, e, noise) ? rescue : usual)(y, out, e, noise) : usual,
    observe: stage(observe),
  };
}
