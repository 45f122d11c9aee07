/** A large program as loops, for every back end. */
import * as g from '../symbolic/build.js';
import { DataLayout } from '../symbolic/data.js';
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

/** The first result of each but `isNear` is the code of its fault, or 0. A step's error and its `halve` follow. */
export interface Routines {
  readonly pool: ConstantPool;
  readonly data: DataLayout;
  readonly start: Routine;
  readonly step: Routine;
  readonly nearBound?: { readonly isNear: Routine; readonly step: Routine };
  readonly observe: Routine;
}

/** The stream of a random variate becomes the first of its arguments. */
const LEAVES = { fixed: FIXED, numbered: UNIFORM | NORMAL };

/** The lowest code among the faults that hold, or 0. */
export function faultCode(program: Program, faults: readonly Fault[]): Node {
  const codes = once(program, 'codes', () => new Map(failureReasons(program).map((reason, i) => [reason, i])));
  const ranks = faults.map(({ when, reason }) => g.select(when, codes.size - (codes.get(reason) as number), 0));
  const highest = ranks.length ? ranks.reduce((a, b) => g.max(a, b)) : g.ZERO;
  return g.select(highest, g.sub(codes.size, highest), 0);
}

export const rollRoutine = (pool: ConstantPool, outputs: readonly Node[], results: readonly Node[]): Routine =>
  rollIntoLoops(outputs, results, LEAVES, pool);

export function routinesOf(program: Program): Routines {
  return once(program, 'routines', () => {
    const { initial, startFaults, nearBound, observation } = program;
    const pool = new ConstantPool();
    const step = ({ next, faults, error, halve }: Transition): Routine =>
      rollRoutine(pool, next, [faultCode(program, faults), error, halve]);
    return {
      pool,
      data: new DataLayout([...startGraphs(program), ...stepGraphs(program), ...observationGraphs(observation)]),
      start: rollRoutine(pool, initial, [faultCode(program, startFaults)]),
      step: step(program.step),
      nearBound: nearBound && { isNear: rollRoutine(pool, [], [nearBound.when]), step: step(nearBound.step) },
      observe: rollRoutine(pool, observation.channels, [faultCode(program, observation.faults)]),
    };
  });
}
