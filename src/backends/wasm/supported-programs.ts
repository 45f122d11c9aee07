/** What the kernels know how to run. All else is left to the reference, so a new feature is slow before it is wrong. */
import type { Program, Transition } from '../../compile/program.js';
import { routinesOf } from '../../compile/routines.js';
import * as v from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { mirrored } from '../../noise/mirrored.js';
import { sobol } from '../../noise/sobol.js';
import type { NoiseSource } from '../../noise/source.js';
import { independent } from '../../noise/sources.js';
import { routineCost } from '../../symbolic/loops/emit-routine.js';
import { topologicalOrder, OPERATIONS, type Node } from '../../symbolic/node.js';

/** The families that all paths of a call share. */
export const STEADY = v.FIXED | v.STEP_LENGTH | v.SIGNAL | v.CLOSES_ROOT | v.HALVINGS | TIME;
const FAMILIES = STEADY | v.SLOT | v.INCREMENT | v.AREA | v.UNIFORM | v.NORMAL;
const LEAVES_AND_LOOK_UPS: readonly Node['op'][] = ['constant', 'data', 'read', 'locate'];
// prettier-ignore
const PARTS: readonly string[] = [
  'noises', 'adaptive', 'usesLoops', 'initial', 'startFaults', 'step', 'nearBound', 'observation', 'signals', 'remainderOf',
  'exerciseRights', 'repeatSlot', 'isExact', 'stopped', 'stepCountSlot', 'next', 'error', 'halve', 'faults',
] satisfies (keyof Program | keyof Transition)[];

/** Engines refuse a function of over 7.6 MB. A node takes up to 40 bytes, and twice that in a loop. */
const MOST_NODES = 150_000;

export const supportsNoiseSource = (source: NoiseSource): boolean => [independent, mirrored, sobol].includes(source);

function fitsFunctions(program: Program, nodes: number): boolean {
  if (!program.usesLoops) return nodes <= MOST_NODES;
  const { start, step, nearBound, observe } = routinesOf(program);
  const one = (): number => 1;
  return [start, step, observe, ...Object.values(nearBound ?? {})].every(
    ({ instructions }) => routineCost(instructions, one, one) <= MOST_NODES / 2,
  );
}

/** `graphs` are all of the program's. */
export function supportsProgram(program: Program, graphs: readonly Node[]): boolean {
  const parts = Object.entries({ ...program, ...program.step }).filter(([, part]) =>
    Array.isArray(part) ? part.length : part !== undefined,
  );
  const nodes = topologicalOrder(graphs, ({ op }) => op === 'data');
  const isKnown = ({ op, family, args }: Node): boolean =>
    family ? !!(family & FAMILIES) : LEAVES_AND_LOOK_UPS.includes(op) || (op in OPERATIONS && args.length <= 3);
  return parts.every(([name]) => PARTS.includes(name)) && nodes.every(isKnown) && fitsFunctions(program, nodes.length);
}
