/**
 * A simplified Taylor step of weak order two (Kloeden and Platen, sections 14.2 and 15.1) that draws only increments.
 * The drift takes the trapezoidal rule, so it need not be smooth. The noise is expanded halfway along the drift.
 *
 * A step that is chosen from the noise to come has a bias, so the error has each increment at its usual size. The
 * increments count only where the drift bends under them, which is half an order smaller.
 */
import { STATE } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { hasMoreVariablesThan, type Node } from '../symbolic/node.js';
import { weightedNoiseSum } from '../system/calculus.js';
import { hasAdditiveNoise } from '../system/structure.js';
import type { PointEvaluator } from '../system/system.js';
import { expandNoise, mapCoefficients, sumOfMagnitudes, finiteOrZero } from './noise-expansion.js';
import type { Method, Stage, Step } from './method.js';
import { addVectors, linearCombination } from './vector.js';

/** A drift that feels more states is tested as it comes, since its slopes would cost more than the step. */
const MOST_FELT = 6;

/** The size of `change`, that of a drift over the step, with its part that is linear in the increments as it usually is. */
function usualChange({ system, h, increments }: Step, start: PointEvaluator, drift: Node, change: Node): Node {
  if (hasMoreVariablesThan(MOST_FELT, drift, STATE)) return g.abs(change);
  const slopes = mapCoefficients(system.calculus.diffusionOf(drift), (slope) => finiteOrZero(start, slope));
  return g.add(
    g.abs(g.sub(change, weightedNoiseSum(slopes, increments))),
    g.mul(g.sqrt(h), sumOfMagnitudes(slopes.values())),
  );
}

export const taylor: Method = {
  name: 'taylor',
  form: 'stratonovich',
  adaptive: true,
  placesJumps: true,
  usesLogarithms: true,
  orders: { additive: [1, 2], commuting: [1, 2], general: [0.5, 2] },
  needsSmoothNoise: true,
  step(step) {
    const { system, y, h } = step;
    const half = g.mul(0.5, h);
    const start = step.stage(y, 0);
    const halfway = (): Stage => step.stage(linearCombination([1, y], [half, start.stratonovichDrift()]), 0.5);
    const noise = expandNoise(step, start.at, (hasAdditiveNoise(system) ? start : halfway()).at);
    const moves = linearCombination([h, start.itoDrift()], [1, noise.leading], [1, noise.higherOrder]);
    const later = linearCombination([1, step.stage(addVectors(y, moves), 1).itoDrift()], [-1, start.itoDrift()]);
    const errors = system.components.map(({ itoDrift }, i) =>
      g.add(g.mul(half, usualChange(step, start.at, itoDrift, later[i])), noise.errors[i]),
    );
    return { changes: linearCombination([1, moves], [half, later]), errors };
  },
};
