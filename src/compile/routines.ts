/**
 * Converts the graphs of a large program into routines with loops over arrays (see `symbolic/loops/roll.ts`), so that
 * the generated code does not grow with the number of states. All back ends translate the same routines.
 */
import * as g from '../symbolic/build.js';
import { DataLayout } from '../symbolic/data.js';
import type { LeafFamilies } from '../symbolic/loops/clusters.js';
import { ConstantPool } from '../symbolic/loops/pool.js';
import { rollIntoLoops, type Routine } from '../symbolic/loops/roll.js';
import type { Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import {
  failureReasons,
  observationGraphs,
  startGraphs,
  stepGraphs,
  type Fault,
  type Program,
  type Transition,
} from './program.js';
import { FIXED, NORMAL, UNIFORM } from './variables.js';

/**
 * The routines of a program. A slot is a number that a path carries between steps. A fault code says why a path fails,
 * and is 0 if it does not.
 */
export interface Routines {
  /** The fixed values and index tables that the routines read. */
  readonly pool: ConstantPool;
  /** The layout of the buffer that holds the program's tables and other data blocks. */
  readonly data: DataLayout;
  /** Its outputs are the initial values of the slots, and its result is a fault code. */
  readonly start: Routine;
  /**
   * Its outputs are the new values of the slots. Its results are a fault code, the step's error, and the `halve`
   * condition.
   */
  readonly step: Routine;
  /** If the single result of `isNear` is true, this `step` is taken instead of the usual one. */
  readonly nearBound?: { readonly isNear: Routine; readonly step: Routine };
  /** Its outputs are the observables and their sensitivities, and its result is a fault code. */
  readonly observe: Routine;
}

/**
 * The kinds of variable that need special treatment in a loop. The `fixed` ones are constant throughout a run. The
 * `numbered` ones are random draws. Draws from different streams (sequences of random numbers) can share a loop,
 * because the stream is passed as their first argument.
 */
const LEAF_FAMILIES: LeafFamilies = { fixed: FIXED, numbered: UNIFORM | NORMAL };

/**
 * Builds the lowest code among the `faults` that occur, or 0 if none does. A code is an index into
 * `failureReasons(program)`.
 */
export function faultCode(program: Program, faults: readonly Fault[]): Node {
  const codes = once(program, 'codes', () => new Map(failureReasons(program).map((reason, code) => [reason, code])));
  // Reversing the codes turns this into a plain maximum, to which an absent fault contributes 0.
  const reversedCodes = faults.map(({ when, reason }) => g.select(when, codes.size - (codes.get(reason) as number), 0));
  const highest = reversedCodes.length ? reversedCodes.reduce((a, b) => g.max(a, b)) : g.ZERO;
  return g.select(highest, g.sub(codes.size, highest), 0);
}

/**
 * Builds a routine from graphs of a program's variables. It stores `outputs` in an array, and leaves `results` in
 * registers.
 */
export function rollRoutine(pool: ConstantPool, outputs: readonly Node[], results: readonly Node[]): Routine {
  return rollIntoLoops(outputs, results, LEAF_FAMILIES, pool);
}

/** Returns the routines of a program. They are built on the first call. */
export function routinesOf(program: Program): Routines {
  return once(program, 'routines', () => {
    const { initial, startFaults, nearBound, observation } = program;
    const pool = new ConstantPool();
    const rollStep = ({ next, faults, error, halve }: Transition): Routine =>
      rollRoutine(pool, next, [faultCode(program, faults), error, halve]);
    return {
      pool,
      data: new DataLayout([...startGraphs(program), ...stepGraphs(program), ...observationGraphs(observation)]),
      start: rollRoutine(pool, initial, [faultCode(program, startFaults)]),
      step: rollStep(program.step),
      nearBound: nearBound && { isNear: rollRoutine(pool, [], [nearBound.when]), step: rollStep(nearBound.step) },
      observe: rollRoutine(pool, observation.channels, [faultCode(program, observation.faults)]),
    };
  });
}
