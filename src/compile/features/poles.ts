/**
 * The step feature for poles of the drift: states at which a denominator vanishes, such as R = 0 in dR = 1/R dt + dW.
 *
 * Near a pole that repels, a path takes the fallback step, a second version of the step, which `pole-splitting.ts`
 * integrates. An ordinary step that nevertheless comes close to such a pole is halved. A path that crosses any other
 * pole fails.
 *
 * A pole repels if the drift beside it points away from it, and its repulsion is the part of the drift that is infinite
 * there. The denominator behaves like the distance from the pole to the power `multiplicity`. A stage is a point at
 * which the method evaluates the model.
 */
import { NEAR_DEVIATIONS } from '../../methods/boundary-steps.js';
import type { Vector } from '../../methods/method.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { System } from '../../system/system.js';
import { denominatorVariance, dot, integrateBySplitting, poleFaultReason, repellingPoles } from '../pole-splitting.js';
import type { StepFrame } from '../step.js';
import { stepLength } from '../variables.js';
import type { StepFeature } from './feature.js';

/**
 * An ordinary step may divide the distance to a pole by at most this number, and its repulsion may be at most the
 * distance divided by it. The value is a heuristic that trades the step's error against the use of the fallback step.
 */
const MAX_APPROACH_FACTOR = 8;

/**
 * Returns whether a step's noise or drift is large beside its distance to a repelling pole, in the model's variables.
 */
function isNearPole(system: System): Node {
  const tests = repellingPoles(system).flatMap((pole) => {
    // The denominator is a power of the distance, so at its present slope it would reach the pole after this change.
    const margin = g.mul(pole.multiplicity, g.abs(pole.denominator));
    const repulsionSpeed = g.abs(dot(pole.gradient, pole.repulsion));
    const otherSpeed = g.abs(dot(pole.gradient, system.regularDrifts));
    const squaredNoiseReach = g.mul(
      denominatorVariance(system, pole),
      g.mul(NEAR_DEVIATIONS * NEAR_DEVIATIONS, stepLength),
    );
    // The rest of the drift may cover at most half of the margin.
    const driftReach = g.mul(g.add(g.mul(MAX_APPROACH_FACTOR, repulsionSpeed), g.mul(2, otherSpeed)), stepLength);
    return [g.le(g.mul(margin, margin), squaredNoiseReach), g.le(margin, driftReach)];
  });
  return g.or(...tests);
}

/** Halves a step whose stage or end `y` has come close to a repelling pole, although that was unlikely at its start. */
function halveIfCloseToPole(frame: StepFrame, y: Vector, elapsed: g.Operand): void {
  const repelling = repellingPoles(frame.layout.system);
  if (!repelling.length) return;
  const start = frame.at(frame.layout.slots(), 0);
  const stage = frame.at(y, elapsed);
  for (const { denominator, multiplicity } of repelling) {
    const from = start(denominator);
    const to = stage(denominator);
    if (to !== from) frame.halve.push(g.lt(g.div(to, from), MAX_APPROACH_FACTOR ** -multiplicity));
  }
}

/**
 * Halves a step whose stage or end `y` is behind a pole that does not repel. If halving cannot help, the path fails.
 */
function checkPoleCrossings(frame: StepFrame, y: Vector, elapsed: g.Operand): void {
  const { layout } = frame;
  const nonRepelling = layout.system.poles.filter(({ repulsion }) => !repulsion);
  if (!nonRepelling.length) return;
  const start = frame.at(layout.clamped(layout.slots()), 0);
  const stage = frame.at(layout.clamped(y), elapsed);
  for (const pole of nonRepelling) {
    const to = stage(pole.denominator);
    const from = start(pole.denominator);
    if (to === from) continue;
    const hasCrossed = g.lt(g.mul(g.apply('sign', from), to), 0);
    frame.halve.push(hasCrossed);
    frame.faults.addBoundaryFault(hasCrossed, poleFaultReason(layout.system, pole));
  }
}

export const poles: StepFeature = ({ layout }) => {
  /** Whether the fallback step uses splitting. `needsFallback` sets this before any step is built. */
  let splitsFallback = false;
  return {
    needsFallback(frame) {
      const isNear = frame.at(layout.clamped(layout.slots()), 0)(isNearPole(layout.system));
      splitsFallback = isNear !== g.ZERO;
      return isNear;
    },
    checkStage(frame, y, elapsed) {
      halveIfCloseToPole(frame, y, elapsed);
      checkPoleCrossings(frame, y, elapsed);
    },
    integrate: (input) => (input.isFallback && splitsFallback ? integrateBySplitting(input) : undefined),
    afterIntegration(step) {
      // The end of an adaptive step has already been checked as a stage, and a split step may end close to a pole.
      const isSplit = step.isFallback && splitsFallback;
      if (!step.method.adaptive && !isSplit) halveIfCloseToPole(step, step.next, 1);
      checkPoleCrossings(step, step.next, 1);
    },
  };
};
