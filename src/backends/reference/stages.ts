/**
 * The calling convention between the path integrator and a compiled program. A program has three stages: it starts a
 * path, attempts a step, and observes the path at an output. The WebAssembly back end uses the same inputs and
 * verdicts.
 */
import type { PathNoise } from '../../noise/brownian-tree.js';
import type { DataLayout } from '../../symbolic/data.js';
import type { Node } from '../../symbolic/node.js';

/** Positions in the array of inputs. Numbers are passed through an array because a call would box each of them. */
export const Input = {
  /** The time at which the step starts, or the time of the output. */
  time: 0,
  /** The length of the step. */
  length: 1,
  /** 1 if the step ends where its root interval (a step of the coarsest grid) ends, and otherwise 0. */
  closes: 2,
  /** The number of times that the planned step has been halved to give this one. */
  halvings: 3,
  tol: 4,
  /** The step's relative error estimate. This is the one entry that a stage writes. */
  error: 5,
  /** 1 if the step is at the bottom of the Brownian tree and cannot be halved, and otherwise 0. */
  deepest: 6,
  /** The first of the program's signals, which are functions of time that are constant within a root interval. */
  signals: 7,
} as const;

/** The verdict that a stage has succeeded. A positive verdict is a fault, as an index into `failureReasons`. */
export const ACCEPT = 0;
/** The verdict that a step's error estimate exceeds the tolerance. */
export const ERROR_TOO_LARGE = -1;
/** The verdict that a step must be halved whatever its error, for example to locate a jump within it. */
export const MUST_HALVE = -2;

/** Reads a path's slots, writes the new slots or the observed channels to `out`, and returns a verdict. */
export type Stage = (slots: Float64Array, out: Float64Array, inputs: Float64Array, noise: PathNoise) => number;

/** A program as functions, with the layout of the array of inputs that they expect. */
export interface CompiledProgram {
  /** The expressions that are constant for a whole job. Their values go into the inputs, starting at `fixedAt`. */
  readonly fixed: readonly Node[];
  readonly fixedAt: number;
  /** The number of inputs, without the table data. */
  readonly inputCount: number;
  /** The layout of the table data, which follows the inputs in the same array. */
  readonly data: DataLayout;
  /** Whether a step needs the space-time areas of the noises as well as their increments. */
  readonly usesAreas: boolean;
  /** Updates the inputs that depend on the step's length and on the signals. Call it when either has changed. */
  readonly prepare: (inputs: Float64Array) => void;
  readonly start: Stage;
  readonly step: Stage;
  readonly observe: Stage;
}
