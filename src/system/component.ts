/** Defines the description of one equation of a system. `system.ts` builds these from a model. */
import type { Coefficients } from '../model/definition.js';
import type { Node } from '../symbolic/node.js';
import type { Bound } from './state-bounds.js';

/**
 * One quantity that a method integrates: a state of the model, or an integral that an observable needs. Its coordinate
 * y is either the quantity X itself or log(X/X0), and satisfies dy = drift dt + sum_k diffusion[k] dW_k. The drift and
 * the diffusion are those of y, but they are written in the model's own variables.
 */
export interface Component {
  readonly name: string;
  /** The variable that stands for X in the model's expressions. */
  readonly variable: Node;
  /** Whether every term of its equation is proportional to X, so that X never changes sign. */
  readonly proportional: boolean;
  /** Whether the coordinate is log(X/X0) instead of X. */
  readonly logarithmic: boolean;
  readonly itoDrift: Node;
  readonly stratonovichDrift: Node;
  /** The coefficient of each noise that drives it. */
  readonly diffusion: Coefficients;
  /** The variance that the noises add to the coordinate per unit of time. */
  readonly variance: Node;
  /** For a component that is not a state, the amount that each jump process adds to it. */
  readonly jumps?: Coefficients;
  /** Its bounds, if any. A lower bound comes before an upper one. */
  readonly bounds: readonly Bound[];
}
