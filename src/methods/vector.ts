/** Vector arithmetic on expression graphs, in which the methods write their formulas. */
import { add, mul, type Operand } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { Stage, Step, Vector } from './method.js';

/** Builds a weighted sum of vectors. For example, `linearCombination([1, y], [h, f])` is y + h f. */
export function linearCombination(...terms: readonly (readonly [weight: Operand, vector: Vector])[]): Node[] {
  const [[, firstVector]] = terms;
  return firstVector.map((_, i) => add(...terms.map(([weight, vector]) => mul(weight, vector[i]))));
}

/** Builds the sum of vectors. */
export function addVectors(...vectors: readonly Vector[]): Node[] {
  return linearCombination(...vectors.map((vector) => [1, vector] as const));
}

/** Builds f h + g W, with the Stratonovich drift f and the diffusion g evaluated at `stage`. */
export function stratonovichIncrement({ h, increments }: Step, stage: Stage): Node[] {
  return linearCombination([h, stage.stratonovichDrift()], [1, stage.noise(increments)]);
}
