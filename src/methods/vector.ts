import { add, mul, type Operand } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { Stage, Step, Vector } from './method.js';

/** A weighted sum of vectors. */
export function linearCombination(...terms: readonly (readonly [weight: Operand, vector: Vector])[]): Node[] {
  return terms[0][1].map((_, i) => add(...terms.map(([weight, vector]) => mul(weight, vector[i]))));
}

export function addVectors(...vectors: readonly Vector[]): Node[] {
  return linearCombination(...vectors.map((vector) => [1, vector] as const));
}

/** f h + g W, with Stratonovich's drift f. */
export function stratonovichIncrement({ h, increments }: Step, stage: Stage): Node[] {
  return linearCombination([h, stage.stratonovichDrift()], [1, stage.noise(increments)]);
}
