import type { Coefficients } from '../model/definition.js';
import type { Node } from '../symbolic/node.js';
import type { Bound } from './state-bounds.js';

/** A state, or an integral that an observable needs. Its expressions are of the model's own variables. */
export interface Component {
  readonly name: string;
  /** How the model's expressions refer to it. */
  readonly variable: Node;
  /** Whether every term is proportional to it, so that it keeps its sign. */
  readonly proportional: boolean;
  /** Whether the coordinate is log(X/X0) instead of X. */
  readonly logarithmic: boolean;
  readonly itoDrift: Node;
  readonly stratonovichDrift: Node;
  readonly diffusion: Coefficients;
  /** The variance that the noise adds in a unit of time. */
  readonly variance: Node;
  readonly bounds: readonly Bound[];
}
