/**
 * The variables that a compiled program uses beside the model's parameters and time: the slots, the noise of a step,
 * the step's place in the time grid, and random variates. A back end supplies their values.
 */
import { PARAMETER } from '../model/definition.js';
import { add, external, mul, pow, variable, type Operand } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';

// A family is a kind of variable. Each is one bit, so that a mask can say which families an expression uses. These
// follow the first five families in `model/definition.ts`.
export const SLOT = 1 << 5;
export const INCREMENT = 1 << 6;
export const AREA = 1 << 7;
export const STEP_LENGTH = 1 << 8;
export const SIGNAL = 1 << 9;
const SCALE = 1 << 10;
export const CLOSES_ROOT = 1 << 11;
export const HALVINGS = 1 << 12;
export const UNIFORM = 1 << 13;
export const NORMAL = 1 << 14;
const REFINEMENT = 1 << 15;
/** The family of variables that the compiler replaces by other expressions before any back end sees the graph. */
export const PLACEHOLDER = 1 << 16;
/** The family of the components that variance reduction adds to a system. They become slots, as states do. */
export const AUXILIARY = 1 << 17;

/** The families that are constant throughout a run. Everything that uses only these is computed in f64 on the CPU. */
export const FIXED = PARAMETER | SCALE | REFINEMENT;

/** Returns the variable of a slot: one of the numbers that a path carries from step to step. */
export const slot = (index: number): Node => variable(SLOT, index);
/** Returns the increment W of an independent Wiener process over the step. */
export const increment = (noise: number): Node => variable(INCREMENT, noise);
/** Returns the space-time Lévy area H of that process over the step. It is independent of W, with variance h/12. */
export const area = (noise: number): Node => variable(AREA, noise);
/**
 * Returns the variable of an entry in `Program.signals`. A signal is an input of a step that depends only on its place
 * in the time grid, such as the value of `t > 1`.
 */
export const signal = (index: number): Node => variable(SIGNAL, index);
/** Returns the typical size of a component, against which its error is measured. */
export const scale = (component: number): Node => variable(SCALE, component);
/** The length h of the step. */
export const stepLength: Node = variable(STEP_LENGTH);
/**
 * 2^depth for a job that halves every root interval (an interval of the coarsest grid) `depth` times before the first
 * attempt.
 */
export const refinement: Node = variable(REFINEMENT);
/** 1 if the step ends where its root interval ends, and otherwise 0. */
export const closesRoot: Node = variable(CLOSES_ROOT);
/** The number of times that the step has been halved beyond the job's depth. */
export const halvings: Node = variable(HALVINGS);

/**
 * Return placeholders for the controls of importance sampling: the logarithm of the factor on the rate of a jump
 * process, and the change of a mark's variate. Placeholder 0 is left for other uses.
 */
export const jumpControl = (process: number): Node => variable(PLACEHOLDER, 1 + 2 * process);
export const markControl = (mark: number): Node => variable(PLACEHOLDER, 2 + 2 * mark);

/** The length that the step had before those halvings. */
export const plannedLength: Node = mul(stepLength, pow(2, halvings));

/**
 * Returns the uniform variate at `position` in a stream, which is one of a path's sequences of random numbers. It is
 * only computed where `needed` holds.
 */
export const drawUniform = (stream: number, position: Operand, needed: Operand): Node =>
  external(UNIFORM, stream, position, needed);

/** Like `drawUniform`, but from the stream `firstStream + offset`, where the offset may differ between paths. */
export const drawUniformFrom = (firstStream: number, offset: Node, position: Operand, needed: Operand): Node =>
  external(UNIFORM, firstStream, add(firstStream, offset), position, needed);

/** Like `drawUniform`, but returns a standard normal variate. */
export const drawNormal = (stream: number, position: Operand, needed: Operand): Node =>
  external(NORMAL, stream, position, needed);

/** Returns the streams from which `graphs` draw variates, in increasing order. */
export function drawnStreams(graphs: readonly Node[]): number[] {
  const draws = topologicalOrder(graphs).filter(({ family }) => family === UNIFORM || family === NORMAL);
  return [...new Set(draws.map(({ value }) => value))].sort((a, b) => a - b);
}
