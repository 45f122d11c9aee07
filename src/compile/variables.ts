/** The variables that a step has beside those of the model. */
import { PARAMETER } from '../model/definition.js';
import { add, external, mul, pow, variable, type Operand } from '../symbolic/build.js';
import { type Node, topologicalOrder } from '../symbolic/node.js';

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
const DEPTH = 1 << 15;
/** Stands in a graph for a value that is put in before any back end sees it. */
export const PLACEHOLDER = 1 << 16;

/** What stays the same through a run. The host computes all that depends on nothing else, in f64. */
export const FIXED = PARAMETER | SCALE | DEPTH;

/** One of the numbers that a lane carries from step to step. */
export const slot = (index: number): Node => variable(SLOT, index);
/** W and H of an independent noise over the step. */
export const increment = (noise: number): Node => variable(INCREMENT, noise);
export const area = (noise: number): Node => variable(AREA, noise);
export const signal = (index: number): Node => variable(SIGNAL, index);
export const scale = (component: number): Node => variable(SCALE, component);
export const stepLength: Node = variable(STEP_LENGTH);
/** How many steps the run takes for one at depth 0. */
export const refinement: Node = variable(DEPTH);
/** 1 if the step ends where its root interval does. */
export const closesRoot: Node = variable(CLOSES_ROOT);
/** How often the step has been halved beyond the depth that the run starts at. */
export const halvings: Node = variable(HALVINGS);

/** The length of the step before those halvings. */
export const plannedLength: Node = mul(stepLength, pow(2, halvings));

/** Variate number `position` of a stream. It is only drawn where `needed` holds. */
export const drawUniform = (stream: number, position: Operand, needed: Operand): Node =>
  external(UNIFORM, stream, position, needed);
/** Likewise from a stream that differs between paths: `offset` beyond `first`. */
export const drawUniformFrom = (first: number, offset: Node, position: Operand, needed: Operand): Node =>
  external(UNIFORM, first, add(first, offset), position, needed);
export const drawNormal = (stream: number, position: Operand, needed: Operand): Node =>
  external(NORMAL, stream, position, needed);

/** The streams of the variates that `graphs` draw, in rising order. */
export function drawnStreams(graphs: readonly Node[]): number[] {
  const draws = topologicalOrder(graphs).filter(({ family }) => family === UNIFORM || family === NORMAL);
  return [...new Set(draws.map(({ value }) => value))].sort((a, b) => a - b);
}
