/**
 * Finds the thresholds at which an expression of the path is discontinuous. For example, `if(abs(X) > 1, 2, 5)` jumps
 * where X equals 1 or -1. Extremes, events, occupation times and smoothed sensitivities all start from this analysis,
 * and then ask a `Crossing` whether the path meets each threshold between the ends of a step.
 */
import { FUNCTIONAL, STATE, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { fold, isCondition, OPERATIONS, topologicalOrder, type Node } from '../../symbolic/node.js';
import { solveInequality } from '../../symbolic/solve-inequality.js';
import { ignoringRounding } from '../../system/rounding.js';
import { isDiscontinuous } from '../../system/structure.js';
import type { System } from '../../system/system.js';
import { isTimeSwitch, type KnownValues } from '../layout.js';

/** Below a threshold (-1), exactly on it (0), or above it (1). */
export type Side = -1 | 0 | 1;

/**
 * The places at which a continuous `quantity` equals `value`. Without a value, they are the places at which it equals
 * any whole number.
 */
export interface Threshold {
  readonly quantity: Node;
  readonly value?: Node;
  /** The nodes that change there: comparisons and `sign`, or a single `floor` where there is no value. */
  readonly tests: Node[];
}

/** An expression together with its discontinuities. */
export interface Piecewise {
  /** The same function as the original, with its comparisons rewritten to compare smooth quantities where possible. */
  readonly expression: Node;
  readonly thresholds: readonly Threshold[];
  /** The tests that can change within a step but have no threshold, so that they are only seen at the ends of steps. */
  readonly endOnlyTests: readonly Node[];
}

/** The most kinks and tests inside one comparison that are split into cases. Each doubles the number of cases. */
const MAX_CASE_SPLITS = 3;
/**
 * The most thresholds of one expression. It is evaluated again at each, so a kernel grows with their number squared.
 */
const MAX_THRESHOLDS = 32;

const isComparison = ({ op }: Node): boolean => /^(lt|le|eq|ne|sign)$/.test(op);
const isKink = ({ op }: Node): boolean => /^(abs|min|max)$/.test(op);

/** Returns the states in an expression that have a diffusion term. */
export function noisyStates({ components }: System, expression: Node): Node[] {
  return topologicalOrder([expression]).filter(
    ({ family, value }) => family === STATE && components[value].diffusion.size > 0,
  );
}

/**
 * Returns the nodes of `graphs` that can change within a step other than by a jump, with arguments before their users.
 */
export function varyingParts({ components }: System, graphs: readonly Node[]): Node[] {
  const varying = new Set<Node>();
  const varies = (node: Node): boolean => {
    if (node.family === STATE) {
      const { diffusion, itoDrift } = components[node.value];
      return diffusion.size > 0 || itoDrift !== g.ZERO;
    }
    return node === time || node.family === FUNCTIONAL || node.args.some((arg) => varying.has(arg));
  };
  // A step ends wherever a time switch (a test such as t > 1) changes, so such a switch is constant within a step.
  for (const node of topologicalOrder(graphs, isTimeSwitch)) {
    if (varies(node) && !isTimeSwitch(node)) varying.add(node);
  }
  return [...varying];
}

/** Returns whether only a jump or an event can change an expression within a step. */
export const isConstantInStep = (system: System, expression: Node): boolean =>
  varyingParts(system, [expression]).length === 0;

/** Returns the value that each test of a threshold has on one side of it. The threshold must have a `value`. */
export function testsOnSide({ quantity, tests }: Threshold, side: Side): KnownValues {
  return tests.map((test) => {
    const compare = OPERATIONS[test.op as 'lt' | 'le' | 'eq' | 'ne' | 'sign'];
    const isQuantityFirst = test.args[0] === quantity;
    return [test, g.constant(isQuantityFirst ? compare(side, 0) : compare(0, side))];
  });
}

/** Returns a kink or a test as a choice between two simpler expressions. */
function asCases(node: Node): [condition: Node, ifTrue: Node, ifFalse: Node] {
  const [a, b] = node.args;
  if (node.op === 'abs') return [g.lt(a, 0), g.neg(a), a];
  if (node.op === 'sign') return [g.lt(0, a), g.ONE, g.neg(g.lt(a, 0))];
  if (isCondition(node)) return [node, g.ONE, g.ZERO];
  return node.op === 'min' ? [g.lt(a, b), a, b] : [g.lt(a, b), b, a];
}

/**
 * Rewrites a comparison in terms of quantities that are as linear in the noise as possible, because a Brownian bridge
 * describes those best. So `abs(X) > a` becomes `X > a or -X > a`, and `log(X) > a` becomes `X > exp(a)`.
 */
function splitComparison(system: System, test: Node): Node {
  if (!isComparison(test) || isConstantInStep(system, test)) return test;
  const isDeterministic = (part: Node): boolean => !(part.families & FUNCTIONAL) && !noisyStates(system, part).length;
  const solved = solveInequality(test, isDeterministic);
  if (solved !== test) return splitComparisons(system, solved);

  const nonSmooth = varyingParts(system, test.args).filter((part) => isKink(part) || isDiscontinuous(part));
  const kinkIndex = test.args.findIndex((arg) => isKink(arg) && nonSmooth.includes(arg));
  if (kinkIndex >= 0 && (test.op === 'lt' || test.op === 'le') && nonSmooth.length < MAX_THRESHOLDS) {
    // min(a, b) < c is (a < c or b < c), and max(a, b) < c is (a < c and b < c). abs(a) is max(a, -a).
    const { op, args } = test.args[kinkIndex];
    const branches = [args[0], args[1] ?? g.neg(args[0])];
    const branchTests = branches.map((branch) => g.rebuild(test, test.args.with(kinkIndex, branch)));
    const join = (op === 'min') === (kinkIndex === 0) ? g.or : g.and;
    return join(...branchTests.map((branchTest) => splitComparison(system, branchTest)));
  }

  if (!nonSmooth.length || nonSmooth.length > MAX_CASE_SPLITS || nonSmooth.some(({ op }) => op === 'floor'))
    return test;
  const [innermost] = nonSmooth;
  const [condition, ...cases] = asCases(innermost);
  const [ifTrue, ifFalse] = cases.map((value) =>
    splitComparison(system, g.substitute([test], [[innermost, value]])[0]),
  );
  if (!isCondition(test)) return g.select(condition, ifTrue, ifFalse);
  return g.or(g.and(condition, ifTrue), g.and(g.not(condition), ifFalse));
}

function splitComparisons(system: System, graph: Node): Node {
  return fold<Node>([graph], (node, args) => splitComparison(system, g.rebuild(node, args)))[0];
}

/** Ranks how an expression changes within a step: 0 not at all, 1 smoothly, 2 with noise. */
function roughness(system: System, expression: Node): number {
  if (noisyStates(system, expression).length) return 2;
  return isConstantInStep(system, expression) ? 0 : 1;
}

/** Analyses the discontinuities of one of the model's expressions. */
export function piecewise(system: System, original: Node): Piecewise {
  const expression = splitComparisons(system, original);
  const thresholds: Threshold[] = [];
  const endOnlyTests: Node[] = [];
  for (const test of varyingParts(system, [expression])) {
    if (!isComparison(test) && test.op !== 'floor') continue;
    // `sign(a)` compares a with 0, and `floor(a)` has no second side.
    const a = test.args[0];
    const b = test.op === 'floor' ? undefined : (test.args[1] ?? g.ZERO);
    const existing = thresholds.find(({ quantity, value }) => [a, b].includes(quantity) && [a, b].includes(value));
    if (existing) {
      existing.tests.push(test);
    } else if (
      thresholds.length === MAX_THRESHOLDS ||
      a.op === 'locate' ||
      varyingParts(system, test.args).some(isDiscontinuous)
    ) {
      // There is no room for another threshold, or the test is the lookup of a table (`locate`), or its own arguments
      // are discontinuous.
      endOnlyTests.push(test);
    } else if (b && roughness(system, b) > roughness(system, a)) {
      // The side that changes more roughly is the quantity, and the other side is the value.
      thresholds.push({ quantity: b, value: a, tests: [test] });
    } else {
      thresholds.push({ quantity: a, value: b, tests: [test] });
    }
  }
  return { expression, thresholds, endOnlyTests };
}

/** Returns whether an expression is a product of geometric states (such as prices) and of factors without noise. */
function isGeometric(system: System, expression: Node): boolean {
  const isProduct = ({ op }: Node): boolean => /^(mul|div|neg|sqrt)$/.test(op);
  return topologicalOrder([expression], (node) => !isProduct(node)).every(
    (node) =>
      isProduct(node) ||
      (node.family === STATE && system.components[node.value].proportional) ||
      !noisyStates(system, node).length,
  );
}

/**
 * Returns a distance that has the sign of `quantity - value`. For geometric quantities it is the logarithm of their
 * ratio, because the Brownian bridge of that logarithm is exact.
 */
export function signedDistance(system: System, quantity: Node, value: Node): Node {
  const difference = g.sub(quantity, value);
  const usesLogarithm =
    noisyStates(system, quantity).length > 0 && isGeometric(system, quantity) && isGeometric(system, value);
  if (!usesLogarithm) return ignoringRounding(system, difference);
  // A geometric state never changes sign, so it stays a constant distance from a threshold of another sign.
  const side = g.apply('sign', difference);
  if (value === g.ZERO) return side;
  const ratio = g.div(quantity, value);
  const haveSameSign = g.and(g.lt(0, ratio), g.finite(ratio));
  return g.select(haveSameSign, g.mul(g.apply('sign', quantity), g.log(ratio)), side);
}
