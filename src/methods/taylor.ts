/**
 * A simplified Taylor method of weak order 2 (Kloeden and Platen, sections 14.2 and 15.1) that needs only the Brownian
 * increments. With the Itô drift f, and the noise terms N from `noise-expansion.ts`, the step is
 *
 *     predictor = f(y) h + N,
 *     change = predictor + (f(y + predictor) - f(y)) h/2.
 *
 * The drift is integrated by the trapezoidal rule, so it need not be differentiable.
 *
 * A step size that depends on the step's own noise causes a bias. The error estimate therefore replaces each increment
 * by its typical size, sqrt(h). The actual increments enter only through the curvature of the drift, which is half an
 * order smaller.
 */
import { STATE } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { hasMoreVariablesThan, type Node } from '../symbolic/node.js';
import { weightedNoiseSum } from '../system/calculus.js';
import { hasAdditiveNoise } from '../system/structure.js';
import type { PointEvaluator } from '../system/system.js';
import type { Method, Step } from './method.js';
import { expandNoise, finiteOrZero, mapCoefficients, sumOfMagnitudes } from './noise-expansion.js';
import { addVectors, linearCombination } from './vector.js';

/**
 * For a drift that depends on more states than this, the derivatives in the error estimate would cost more than the
 * step.
 */
const MAX_DIFFERENTIATED_STATES = 6;

/**
 * Builds the magnitude of a drift's change over the step, with the part that is linear in the increments replaced by
 * its typical size: |change - sum_k (L_k f) W_k| + sqrt(h) sum_k |L_k f|.
 */
function typicalDriftChange({ system, h, increments }: Step, start: PointEvaluator, drift: Node, change: Node): Node {
  if (hasMoreVariablesThan(MAX_DIFFERENTIATED_STATES, drift, STATE)) return g.abs(change);
  const derivatives = mapCoefficients(system.calculus.diffusionOf(drift), (term) => finiteOrZero(start, term));
  const remainder = g.abs(g.sub(change, weightedNoiseSum(derivatives, increments)));
  return g.add(remainder, g.mul(g.sqrt(h), sumOfMagnitudes(derivatives.values())));
}

/** The method that `auto` prefers for smooth noise. */
export const taylor: Method = {
  name: 'taylor',
  form: 'stratonovich',
  adaptive: true,
  placesJumps: true,
  usesLogarithms: true,
  orders: { additive: [1, 2], commuting: [1, 2], general: [0.5, 2] },
  driftOrder: 2,
  needsSmoothNoise: true,
  step(step) {
    const { system, y, h } = step;
    const halfStep = g.mul(0.5, h);
    const start = step.stage(y, 0);
    // The noise is expanded half a step along the drift. Additive noise is the same everywhere, and needs no such
    // stage.
    const middle = hasAdditiveNoise(system)
      ? start
      : step.stage(linearCombination([1, y], [halfStep, start.stratonovichDrift()]), 0.5);
    const noise = expandNoise(step, start.at, middle.at);
    const predictor = linearCombination([h, start.itoDrift()], [1, noise.leading], [1, noise.higherOrder]);
    const end = step.stage(addVectors(y, predictor), 1);
    const driftChanges = linearCombination([1, end.itoDrift()], [-1, start.itoDrift()]);
    const errors = system.components.map(({ itoDrift }, i) =>
      g.add(g.mul(halfStep, typicalDriftChange(step, start.at, itoDrift, driftChanges[i])), noise.errors[i]),
    );
    return { changes: linearCombination([1, predictor], [halfStep, driftChanges]), errors };
  },
};
