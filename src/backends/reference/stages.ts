/** What a program is once it is compiled to JavaScript. */
import type { PathNoise } from '../../noise/brownian-tree.js';
import type { DataLayout } from '../../symbolic/data.js';
import type { Node } from '../../symbolic/node.js';

/** Places in the array of inputs. Numbers go through it because a call would box them. */
export const Input = { time: 0, length: 1, closes: 2, halvings: 3, tol: 4, error: 5, deepest: 6, signals: 7 } as const;

/** What a step says of itself; a positive verdict is a fault's code. */
export const ACCEPT = 0;
export const ERROR_TOO_LARGE = -1;
export const MUST_HALVE = -2;

export type Stage = (slots: Float64Array, out: Float64Array, inputs: Float64Array, noise: PathNoise) => number;

export interface CompiledProgram {
  /** The values of `fixed` go into the inputs from `fixedAt` on. */
  readonly fixed: readonly Node[];
  readonly fixedAt: number;
  readonly inputCount: number;
  /** Its numbers follow the inputs, in the same array. */
  readonly data: DataLayout;
  readonly usesAreas: boolean;
  /** Updates the inputs that depend on the step's length and on the signals. */
  readonly prepare: (inputs: Float64Array) => void;
  readonly start: Stage;
  readonly step: Stage;
  readonly observe: Stage;
}
