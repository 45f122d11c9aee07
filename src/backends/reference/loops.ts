/**
 * Compiles a large program to JavaScript, from its routines, in which repeated structure has been rolled into loops. As
 * straight-line code such a program would be too long for a JavaScript engine to optimise.
 *
 * The generated code uses the same names as that of `compile.ts`. It also has `memory` for intermediate values, and
 * `indices` for the array positions that follow no formula.
 */
import type { Program } from '../../compile/program.js';
import { routinesOf } from '../../compile/routines.js';
import * as v from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import type { DataLayout } from '../../symbolic/data.js';
import { JAVASCRIPT } from '../../symbolic/emit.js';
import { emitRoutine, type LoopDialect } from '../../symbolic/loops/emit-routine.js';
import type { Bank, Routine } from '../../symbolic/loops/roll.js';
import { ACCEPT, ERROR_TOO_LARGE, Input, MUST_HALVE, type CompiledProgram, type Stage } from './stages.js';

/** Returns the JavaScript syntax of loops and memory access, given where the fixed values and the tables start. */
function javaScriptLoopDialect(fixedAt: number, dataAt: number, data: DataLayout): LoopDialect {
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
  return {
    declare: (register) => `let ${register} = 0.5;`,
    load,
    store: (bank, index, value) => `${load(bank, index)} = ${value};`,
    lookUp: (index) => `indices[${index}]`,
    read: (block, position) => `e[${dataAt + data.offsetOf(block)} + (${position} | 0)]`,
    toInteger: (test) => `(${test} ? 1 : 0)`,
    quotient: (numerator, denominator) => `(${numerator} / ${denominator} | 0)`,
    loop: (iterations, body) => `for (let k = 0; k < ${iterations}; k++) {\n${body}\n}`,
    external: ({ family }, [stream, position, isNeeded]) =>
      `${isNeeded} !== 0 ? noise.${family === v.UNIFORM ? 'uniform' : 'normal'}(${stream} | 0, ${position}) : 0.5`,
  };
}

/** Returns the last statements of a stage, given the code for the results of its routine. */
type Epilogue = (results: readonly string[]) => string;

const returnResult: Epilogue = ([result]) => `return ${result};`;

/**
 * Returns a step's verdict. A need to halve comes before a fault, and a fault before the error test. The fault code is
 * 0 if there is none, and `| 0` makes it an integer.
 */
const returnVerdict: Epilogue = ([fault, error, halve]) => `e[${Input.error}] = ${error};
  if (${halve} !== 0 && e[${Input.deepest}] === 0) return ${MUST_HALVE};
  return ${fault} | 0 || (${error} <= e[${Input.tol}] ? ${ACCEPT} : ${ERROR_TOO_LARGE});`;

/** Returns a large program as JavaScript functions that loop over arrays. */
export function compileLoops(program: Program): Omit<CompiledProgram, 'usesAreas'> {
  const { pool, data, start, step, nearBound, observe } = routinesOf(program);
  const fixed = [...pool.numbers];
  const fixedAt = Input.signals + program.signals.length;
  const inputCount = fixedAt + fixed.length;
  const dialect = javaScriptLoopDialect(fixedAt, inputCount, data);
  const indices = Int32Array.from(pool.indices);

  function makeStage(routine: Routine, epilogue: Epilogue): Stage {
    const { statements, results } = emitRoutine(routine, JAVASCRIPT, dialect);
    const body = `const w = noise.increments, a = noise.areas;\n${statements}\n${epilogue(results)}`;
    const bind = new Function('memory, indices', `return (y, out, e, noise) => { ${body}\n}`);
    return bind(new Float64Array(routine.memoryWords), indices);
  }

  function makeStepStage(): Stage {
    const ordinaryStep = makeStage(step, returnVerdict);
    if (!nearBound) return ordinaryStep;
    const isNearBound = makeStage(nearBound.isNear, returnResult);
    const nearBoundStep = makeStage(nearBound.step, returnVerdict);
    return (slots, out, inputs, noise) =>
      (isNearBound(slots, out, inputs, noise) ? nearBoundStep : ordinaryStep)(slots, out, inputs, noise);
  }

  return {
    fixed,
    fixedAt,
    inputCount,
    data,
    // Routines hoist nothing that depends on the step's length, so there is nothing to prepare.
    prepare() {},
    start: makeStage(start, returnResult),
    step: makeStepStage(),
    observe: makeStage(observe, returnResult),
  };
}
