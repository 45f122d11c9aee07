/**
 * Decides which programs and noise sources the WebAssembly kernels can run. It lists everything that they support, and
 * anything else goes to the reference back end. A new feature therefore runs slowly, but correctly, until it is
 * implemented in the kernels and listed here.
 */
import type { Program, Transition } from '../../compile/program.js';
import { routinesOf } from '../../compile/routines.js';
import { AREA, CLOSES_ROOT, FIXED, HALVINGS, INCREMENT, NORMAL } from '../../compile/variables.js';
import { SIGNAL, SLOT, STEP_LENGTH, UNIFORM } from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { mirrored } from '../../noise/mirrored.js';
import { sobol } from '../../noise/sobol.js';
import type { NoiseSource } from '../../noise/source.js';
import { independent } from '../../noise/sources.js';
import { routineCost } from '../../symbolic/loops/emit-routine.js';
import { OPERATIONS, topologicalOrder, type Node } from '../../symbolic/node.js';

/** A bit mask of the families (kinds of variable) that have the same value for all paths in one call of a kernel. */
export const SHARED_FAMILIES = FIXED | STEP_LENGTH | SIGNAL | CLOSES_ROOT | HALVINGS | TIME;
const SUPPORTED_FAMILIES = SHARED_FAMILIES | SLOT | INCREMENT | AREA | UNIFORM | NORMAL;
/** The kinds of node that are supported apart from variables and arithmetic operations. */
const SUPPORTED_OTHER_NODES: readonly Node['op'][] = ['constant', 'data', 'read', 'locate'];
/** An operation that has no SIMD implementation is passed to JavaScript by a function with this many arguments. */
const MAX_ARGUMENTS = 3;

/** The properties of a program and of its step that the kernels either implement or can safely ignore. */
const SUPPORTED_PROPERTIES: readonly string[] = [
  'noises',
  'adaptive',
  'usesLoops',
  'initial',
  'startFaults',
  'step',
  'nearBound',
  'observation',
  'signals',
  'remainderOf',
  'exerciseRights',
  'steering',
  'repeatSlot',
  'isExact',
  'stopped',
  'stepCountSlot',
  'next',
  'error',
  'halve',
  'faults',
] satisfies (keyof Program | keyof Transition)[];

/** Engines reject a function of more than 7.6 MB. A node takes up to 40 bytes, or twice as many inside a loop. */
const MAX_NODES = 150_000;

/** Returns whether `BlockNoise` can generate the noise of this source. */
export function supportsNoiseSource(source: NoiseSource): boolean {
  return [independent, mirrored, sobol].includes(source);
}

function isSupportedNode({ op, family, args }: Node): boolean {
  if (family) return (family & SUPPORTED_FAMILIES) !== 0;
  return SUPPORTED_OTHER_NODES.includes(op) || (op in OPERATIONS && args.length <= MAX_ARGUMENTS);
}

function usesOnlySupportedProperties(program: Program): boolean {
  return Object.entries({ ...program, ...program.step }).every(([name, value]) => {
    const isUsed = Array.isArray(value) ? value.length > 0 : value !== undefined;
    return !isUsed || SUPPORTED_PROPERTIES.includes(name);
  });
}

function fitsFunctionSizeLimit(program: Program, nodeCount: number): boolean {
  if (!program.usesLoops) return nodeCount <= MAX_NODES;
  const { start, step, nearBound, observe } = routinesOf(program);
  // The code has one copy of each node, however often its loop runs.
  const countOnce = (): number => 1;
  return [start, step, observe, ...Object.values(nearBound ?? {})].every(
    ({ instructions }) => routineCost(instructions, countOnce, countOnce) <= MAX_NODES / 2,
  );
}

/** Returns whether the kernels can run a program. `graphs` are all the graphs of its start, step and observation. */
export function supportsProgram(program: Program, graphs: readonly Node[]): boolean {
  const nodes = topologicalOrder(graphs, ({ op }) => op === 'data');
  return (
    usesOnlySupportedProperties(program) && nodes.every(isSupportedNode) && fitsFunctionSizeLimit(program, nodes.length)
  );
}
