/**
 * Keeps rounding errors from deciding anything about counts and clocks (see `discrete-values.ts`). A test such as
 * `t - last >= 0.3` gives the answer that exact arithmetic would, and a count that should be whole is made so.
 *
 * Both rest on the error scale of an expression: the size of the largest number that it was computed from, weighted by
 * that number's effect on the result. A difference below a small fraction of this scale is a rounding error.
 */
import { dependsOnlyOnParameters, dependsOnPath, time } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { derivative } from '../symbolic/derivative.js';
import { fold, topologicalOrder, type Node } from '../symbolic/node.js';
import { RELATIVE_TOLERANCE } from '../symbolic/rounding-tolerance.js';
import { discreteValuesOf } from './discrete-values.js';
import { isCount } from './state-bounds.js';
import { changesWithTime, isDiscontinuous } from './structure.js';
import type { PointEvaluator, System } from './system.js';

/**
 * The counterpart of `RELATIVE_TOLERANCE` in f32. A time is rounded three times on its way from the grid to the end of
 * a step, so `t - last - wait` has at most seven errors of 2^-24 t.
 */
export const F32_TOLERANCE = 2 ** -21;

/**
 * A clock gains a relative error of up to 2^-54 in each step, so in f64 its tolerance is this many times wider. That
 * covers 65,000 steps whose errors all have one sign. In f32 a clock uses compensated summation instead.
 */
const CLOCK_FACTOR = 256;

/** A count is rounded to a multiple of its unit only where the tolerance is less than this fraction of that unit. */
const MAX_TOLERANCE_IN_UNITS = 1 / 8;

/** The largest rounding error that a number may have in each precision. */
export type Tolerance = readonly [inF64: Node, inF32: Node];

/** Returns the tolerance of a number that is computed from numbers of at most the size `scale`. */
export const toleranceFor = (scale: Node, scaleInF32 = scale): Tolerance => [
  g.mul(RELATIVE_TOLERANCE, scale),
  g.mul(F32_TOLERANCE, scaleInF32),
];

const snap = (x: Node, tolerance: Tolerance): Node => g.apply('snap', x, ...tolerance);
const nearestWhole = (x: Node): Node => g.apply('floor', g.add(x, 0.5));

/** Returns the error scale of an expression at a point. The error of a clock counts `clockFactor` times. */
function errorScale(system: System, expression: Node, point: PointEvaluator, clockFactor: number): Node {
  const { isWhole, timeDependence } = discreteValuesOf(system);
  const size = (node: Node): Node => g.abs(point(node));
  const isLeaf = (node: Node): boolean => node.op === 'variable' || dependsOnlyOnParameters(node) || isWhole(node);

  const scaleOfLeaf = (node: Node): Node => {
    if (node.op === 'data' || isWhole(node)) return g.ZERO;
    const dependence = timeDependence.get(node);
    if (!dependence) return size(node);
    const { speed, isIntegrated } = dependence;
    const travelled = size(g.mul(speed, g.sub(time, system.instance.times[0])));
    const valueScale = isIntegrated ? g.mul(clockFactor, g.max(size(node), travelled)) : size(node);
    return g.max(valueScale, size(g.mul(speed, time)));
  };
  const scaleOf = (node: Node, scales: readonly Node[]): Node => {
    if (isLeaf(node)) return scaleOfLeaf(node);
    const [a, b] = node.args;
    switch (node.op) {
      case 'add':
      case 'sub':
        return g.max(...scales);
      case 'neg':
      case 'abs':
      case 'snap':
      case 'table':
        return scales[0];
      case 'select':
        return g.select(point(a), scales[1], scales[2]);
      case 'min':
      case 'max':
        // The branch that is not taken may be a placeholder such as 1e30.
        return g.select(g.eq(point(node), point(a)), scales[0], scales[1]);
      case 'mul':
        return g.max(g.mul(scales[0], size(b)), g.mul(size(a), scales[1]));
      case 'read':
      case 'locate':
        return size(node);
      default: {
        const effects = node.args.map((_, k) => g.mul(scales[k], size(partialDerivative(node, k))));
        const largest = g.max(size(node), ...effects);
        return g.select(g.finite(largest), largest, 0);
      }
    }
  };
  return fold([expression], scaleOf, isLeaf)[0];
}

/** Returns the derivative of an operation by its argument `k`. */
function partialDerivative(node: Node, k: number): Node {
  // The time stands in for that argument, and variables of the same family stand in for the others.
  const standIns = node.args.map((_, index) => g.variable(time.family, index));
  const slope = derivative(g.rebuild(node, standIns), standIns[k]);
  return g.substitute(
    [slope],
    standIns.map((standIn, index) => [standIn, node.args[index]] as const),
  )[0];
}

/** Returns the largest rounding error of an expression of counts and clocks at a point. */
function toleranceOf(system: System, expression: Node, point: PointEvaluator): Tolerance {
  return toleranceFor(errorScale(system, expression, point, CLOCK_FACTOR), errorScale(system, expression, point, 1));
}

/** Returns whether rounding could make an expression miss zero where it should hit it exactly. */
function mayMissZero(system: System, expression: Node): boolean {
  const { isDiscrete, isWhole, timeDependence } = discreteValuesOf(system);
  if (!dependsOnPath(expression) || !isDiscrete(expression) || isWhole(expression)) return false;
  return expression.op === 'variable' ? timeDependence.has(expression) : expression.op !== 'snap';
}

/**
 * Returns an expression that equals `difference`, but is exactly zero where a difference of counts and clocks is within
 * rounding of zero. Its derivatives are those of `difference`.
 */
export function ignoringRounding(system: System, difference: Node, point: PointEvaluator = (node) => node): Node {
  const value = point(difference);
  return mayMissZero(system, difference) ? snap(value, toleranceOf(system, difference, point)) : value;
}

/**
 * Returns the value of a comparison, `sign`, `floor`, table search or root of counts and clocks at a point, as exact
 * arithmetic would give it. Returns undefined for any other node.
 */
export function decideWithoutRounding(system: System, node: Node, point: PointEvaluator): Node | undefined {
  if (!/^(lt|le|eq|ne|sign|floor|locate|sqrt|pow)$/.test(node.op) || !dependsOnPath(node)) return undefined;
  const [a, b] = node.args;
  const isComparison = b !== undefined && isDiscontinuous(node);
  const operand = node.op === 'locate' ? b : a;
  const argument = isComparison ? g.sub(a, b) : operand;
  const { isDiscrete, isWhole } = discreteValuesOf(system);
  if (!isDiscrete(argument) || isWhole(argument) || argument.op === 'locate') return undefined;

  if (node.op === 'floor') {
    const nearest = nearestWhole(point(a));
    const isJustBelow = g.eq(snap(g.sub(point(a), nearest), toleranceOf(system, a, point)), 0);
    return g.select(isJustBelow, nearest, g.apply('floor', point(a)));
  }
  if (node.op === 'locate') {
    // Moving the argument up by its tolerance puts it on the right side of a knot. The `snap` is 0 only in f64.
    const [inF64, inF32] = toleranceOf(system, b, point);
    return g.rebuild(node, [point(a), g.add(point(b), inF64, snap(inF32, [inF32, g.ZERO]))]);
  }
  if (!mayMissZero(system, argument)) return undefined;
  const exact = ignoringRounding(system, argument, point);
  return g.rebuild(node, [exact, ...(isComparison ? [g.ZERO] : node.args.slice(1).map(point))]);
}

/** Returns whether a rate has a difference of counts, as in `k*(1 - S - I)`, that rounding could make negative. */
export function mayRoundBelowZero(system: System, rate: Node): boolean {
  return topologicalOrder([rate], isDiscontinuous).some((node) => node.op === 'sub' && mayMissZero(system, node));
}

/** Returns whether a formula for the new value of state `i` gives a count that may have a rounding error. */
export function needsRounding(system: System, i: number, formula: Node): boolean {
  const { isDiscrete, isWhole } = discreteValuesOf(system);
  const isInexact = isDiscrete(formula) && !isWhole(formula) && !changesWithTime(formula);
  return isInexact && isCount(system.instance.definition.states[i]);
}

/**
 * Rounds a new value of count `i` to a multiple of the count's unit, or to one of its bounds, if it is that within the
 * tolerance. Rounding errors therefore do not accumulate: ten steps of 0.1 give exactly 1.
 */
export function roundCount(system: System, i: number, value: Node, [inF64, inF32]: Tolerance): Node {
  const denominator = discreteValuesOf(system).denominator(i);
  const ifResolved = (limit: Node): Node => g.select(g.lt(limit, MAX_TOLERANCE_IN_UNITS / denominator), limit, 0);
  const multiples = nearestWhole(g.mul(denominator, value));
  const nearest = denominator === 1 ? multiples : g.apply('quotient', multiples, denominator);
  const targets = [nearest, ...system.components[i].bounds.map(({ location }) => location)];
  return targets.reduce((result, target) => {
    const isOnTarget = g.eq(snap(g.sub(value, target), [ifResolved(inF64), ifResolved(inF32)]), 0);
    return g.select(isOnTarget, target, result);
  }, value);
}

/** Evaluates the formula that an event assigns to state `i`, and rounds the result if it is a count. */
export function assignedValue(system: System, i: number, formula: Node, point: PointEvaluator): Node {
  if (!needsRounding(system, i, formula)) return point(formula);
  return roundCount(system, i, point(formula), toleranceOf(system, formula, point));
}
