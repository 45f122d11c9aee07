/**
 * The minimum or maximum over one step of an expression that is discontinuous in the path, as in `highest(X > 1)` or
 * `lowest(if(X > 1, 2, 5))`. The extreme is found among the values that the expression takes beside each threshold that
 * the path meets, and at the extremes of its smooth pieces.
 *
 * A threshold is a value of a continuous quantity at which the expression jumps, and its tests are the comparisons that
 * change there. Between the ends of a step, the path is treated as a Brownian bridge.
 */
import { FUNCTIONAL, functionalKind, isWatched } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { fold, isCondition, topologicalOrder, type Node } from '../../symbolic/node.js';
import type { PointEvaluator, System } from '../../system/system.js';
import { Crossing } from './crossing.js';
import { isDefined, type Direction, type StepBridge } from './step-bridge.js';
import { isConstantInStep, noisyStates, piecewise, type Piecewise } from './thresholds.js';

/** A value that the path takes within the step, on the condition `when`. */
interface Candidate {
  readonly when: Node;
  readonly value: Node;
}

/**
 * Rewrites `highest(X) > a` as `max(highest(X), X) > a`, and likewise for `lowest`. Within a step the stored running
 * extreme still has its value from the start of the step, so a comparison with it must also look at X itself.
 */
export function withCurrentExtremes(system: System, expression: Node): Node {
  const current = (side: Node, otherSide: Node): Node => {
    if (side.family !== FUNCTIONAL) return side;
    const call = system.instance.definition.functionals[side.value];
    const { extreme } = functionalKind(call);
    if (!extreme || !isConstantInStep(system, otherSide)) return side;
    return extreme > 0 ? g.max(side, call.argument) : g.min(side, call.argument);
  };
  return fold<Node>([expression], (node, args) => {
    const isInequality = node.op === 'lt' || node.op === 'le';
    return g.rebuild(node, isInequality ? [current(args[0], args[1]), current(args[1], args[0])] : args);
  })[0];
}

/**
 * Splits an argument into parts whose extremes can be found separately. The maximum of `a or b` is the larger of their
 * maxima, and the minimum of `a and b` is the smaller of their minima.
 */
function separableParts(system: System, argument: Node, direction: Direction): Piecewise[] {
  const separator = direction > 0 ? 'or' : 'and';
  const isPart = ({ op }: Node): boolean => op !== separator;
  const { expression } = piecewise(system, withCurrentExtremes(system, argument));
  return topologicalOrder([expression], isPart)
    .filter(isPart)
    .map((part) => piecewise(system, part));
}

/** Returns whether an expression can jump within a step although the states in it are continuous. */
export function isDiscontinuousWithinStep(system: System, expression: Node): boolean {
  const { thresholds, endOnlyTests } = piecewise(system, expression);
  return thresholds.length + endOnlyTests.length > 0;
}

function candidateAt(point: PointEvaluator, expression: Node, when: Node): Candidate {
  return { when: g.and(when, isDefined(point, expression)), value: point(expression) };
}

/** Returns the values of an expression just below, just above and exactly on a threshold that the path may meet. */
function candidatesAtCrossing(crossing: Crossing, expression: Node): Candidate[] {
  const onThreshold = crossing.pointOn(0);
  const isMet = g.and(crossing.isReliable(), crossing.reaches(-1), crossing.reaches(1));
  const sides = ([-1, 1] as const).map((side) =>
    candidateAt(crossing.pointOn(side), expression, g.and(isMet, crossing.passes(side))),
  );
  // A side that has the same value as the threshold itself adds nothing.
  const distinctSides = sides.filter(({ value }) => value !== onThreshold(expression));
  return [...distinctSides, candidateAt(onThreshold, expression, isMet)];
}

/** Returns the extreme of the expression's own bridge, which is valid where the path stays within one smooth piece. */
function candidateWithinPiece(
  bridge: StepBridge,
  { expression, thresholds, endOnlyTests }: Piecewise,
  crossings: readonly Crossing[],
  direction: Direction,
): Candidate {
  const allTests = [...thresholds.flatMap(({ tests }) => tests), ...endOnlyTests];
  const leavesPiece = g.or(
    ...crossings.map((crossing) => g.and(crossing.isReliable(), crossing.passes(-1), crossing.passes(1))),
    ...allTests.map((test) => g.apply('ne', bridge.start(test), bridge.end(test))),
  );
  const value = bridge.extreme(expression, direction);
  return { when: g.and(g.not(leavesPiece), bridge.isReliable(expression, value)), value };
}

/** Returns the values within a step among which the extreme of one part lies. */
function candidatesOf(bridge: StepBridge, part: Piecewise, direction: Direction): Candidate[] {
  const { expression, thresholds } = part;
  const crossings = thresholds.flatMap((threshold) => Crossing.allOf(bridge, threshold));
  const candidates = crossings.flatMap((crossing) => candidatesAtCrossing(crossing, expression));
  const hasNoisyPieces = bridge.layout.system.calculus.diffusionOf(expression).size > 0;
  if (hasNoisyPieces) candidates.push(candidateWithinPiece(bridge, part, crossings, direction));
  // The extremes of the compared quantities give the peak of a piece that the step enters. They also give the right
  // value where two thresholds happen to be equal.
  if (hasNoisyPieces || thresholds.length > 1) {
    for (const { quantity } of thresholds) {
      for (const quantityDirection of [-1, 1] as const) {
        const { isReliable, point } = bridge.atExtreme(quantity, quantityDirection);
        candidates.push(candidateAt(point, expression, isReliable));
      }
    }
  }
  // "False" cannot raise the maximum of a condition, and "true" cannot lower its minimum.
  const neutral = isCondition(expression) ? g.constant(direction < 0 ? 1 : 0) : undefined;
  return candidates.filter(({ value }) => value !== neutral);
}

/**
 * Returns the extreme over a step of an expression that `isDiscontinuousWithinStep`. The result does not include the
 * value at the end of the step, which the caller must add.
 */
export function extremeAcrossThresholds(bridge: StepBridge, argument: Node, direction: Direction): Node {
  const atStart = bridge.start(argument);
  const parts = separableParts(bridge.layout.system, argument, direction);
  const candidates = parts.flatMap((part) => candidatesOf(bridge, part, direction));
  const values = new Set(candidates.map(({ when, value }) => g.select(when, value, atStart)));
  return direction > 0 ? g.max(atStart, ...values) : g.min(atStart, ...values);
}

/**
 * Returns whether the bias of some `highest`, `lowest` or watched event falls more slowly than the step length. That
 * happens if a test is only seen at the ends of steps, or if two noisy quantities matter at once, as they do at the
 * corner of `X > 1 and Y > 1`.
 */
export function hasSlowlyConvergingExtremes(system: System): boolean {
  const convergesSlowly = ({ expression, thresholds, endOnlyTests }: Piecewise): boolean => {
    const relevant = thresholds.map(({ tests }) => tests[0]);
    if (thresholds.length && system.calculus.diffusionOf(expression).size) relevant.push(expression);
    const stateSets = relevant.map((node) => noisyStates(system, node).map(({ value }) => value));
    const distinctSets = new Set(stateSets.filter((states) => states.length).map((states) => String(states.sort())));
    return endOnlyTests.length > 0 || distinctSets.size > 1;
  };
  const hasSlowPart = (argument: Node, direction?: Direction): boolean =>
    direction !== undefined && separableParts(system, argument, direction).some(convergesSlowly);
  const { events, functionals } = system.instance.definition;
  return (
    functionals.some((call) => hasSlowPart(call.argument, functionalKind(call).extreme)) ||
    // A watched event fires when the maximum of its condition becomes 1.
    events.filter(isWatched).some(({ when = g.ONE }) => hasSlowPart(when, 1))
  );
}
