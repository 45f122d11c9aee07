/**
 * Smooths barrier conditions such as `lowest(S) > H`, for sensitivities. The sampled outcome of a barrier jumps when a
 * parameter changes. But given the ends of its steps, a path has stayed clear of the barrier with a probability that is
 * smooth in the parameters (Glasserman, Monte Carlo Methods in Financial Engineering). This file finds the barriers in
 * an observable, computes that probability for one step, and averages the observable over the barriers' outcomes.
 *
 * A functional is a function of the path's history, such as `lowest(S)`. An event is watched if its condition is tested
 * continuously, and not only at dates. `node.families` is a bit mask of the kinds of variable that an expression uses,
 * such as `STATE` or `PARAMETER`.
 */
import { FUNCTIONAL, functional, functionalKind, isWatched, PARAMETER, STATE } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { contains, isCondition, topologicalOrder, type Node } from '../../symbolic/node.js';
import type { System } from '../../system/system.js';
import { Crossing } from '../crossings/crossing.js';
import { StepBridge } from '../crossings/step-bridge.js';
import { noisyStates, piecewise, type Piecewise, type Threshold } from '../crossings/thresholds.js';
import { variablesIn } from '../events/conditions.js';
import type { Layout } from '../layout.js';

/** The most barriers that are smoothed in one observable. It is evaluated for each of their 2^n outcomes. */
const MAX_BARRIERS = 6;

/** A part of an observable that says whether the path has ever met a condition. */
export interface Barrier {
  /** The part of the observable, such as `lowest(S) > H`. */
  readonly test: Node;
  /** The value of `test` for a path that has never met the condition. */
  readonly valueIfClear: 0 | 1;
  /** The condition on the current state, such as `S <= H`. */
  readonly condition: Node;
  /** The functional in `test`. The barriers of one functional are nested, like several thresholds for one minimum. */
  readonly record: Node;
}

/** Returns the opposite of a condition, with the negation moved inwards so that comparisons stay comparisons. */
function negation(test: Node): Node {
  const [a, b] = test.args;
  if (test.op === 'lt') return g.le(b, a);
  if (test.op === 'le') return g.lt(b, a);
  if (test.op === 'and') return g.or(negation(a), negation(b));
  if (test.op === 'or') return g.and(negation(a), negation(b));
  return g.not(test);
}

/** Splits a condition at each `or`. It is met if any of the parts is. */
function alternativesOf(system: System, condition: Node): Piecewise[] {
  const isPart = ({ op }: Node): boolean => op !== 'or';
  return topologicalOrder([piecewise(system, condition).expression], isPart)
    .filter(isPart)
    .map((part) => piecewise(system, part));
}

/**
 * Returns whether the path near a threshold is an unconstrained Brownian bridge. The noise of its states must vanish at
 * their bounds, so that nothing is absorbed or reflected, and the threshold must lie strictly inside those bounds.
 */
function hasFreeBridge(system: System, { quantity, value }: Threshold): boolean {
  const { components, sampler } = system;
  if (!value) return false;
  const comparesStateWithConstant = quantity.family === STATE && !(value.families & ~PARAMETER);
  const position = comparesStateWithConstant ? sampler.constantValue(value) : undefined;
  return noisyStates(system, g.sub(quantity, value)).every(({ value: i }) =>
    components[i].bounds.every(({ location, inward, noiseVanishes }) => {
      if (!noiseVanishes) return false;
      return position === undefined || inward * (position - sampler.constantValue(location)) > 0;
    }),
  );
}

/**
 * Returns whether `stepSurvivalProbability` applies: each alternative has at most one threshold, with a free bridge.
 */
function hasSurvivalProbability(system: System, condition: Node): boolean {
  if (condition.families & FUNCTIONAL) return false;
  return alternativesOf(system, condition).every(
    ({ thresholds, endOnlyTests }) =>
      !endOnlyTests.length &&
      thresholds.length < 2 &&
      thresholds.every((threshold) => hasFreeBridge(system, threshold)),
  );
}

/** Returns the barrier for `highest(C)` or `lowest(C)` of a condition C, or for `count(e)` of a watched event. */
function barrierOfFunctional(system: System, record: Node): Barrier | undefined {
  const { functionals, events } = system.instance.definition;
  const call = functionals[record.value];
  if (call.kind === 'count') {
    const event = events[call.event as number];
    if (!isWatched(event) || !event.when || !isCondition(event.when)) return undefined;
    return { test: record, valueIfClear: 0, condition: event.when, record };
  }
  const { extreme } = functionalKind(call);
  if (!extreme || !isCondition(call.argument)) return undefined;
  if (extreme > 0) return { test: record, valueIfClear: 0, condition: call.argument, record };
  return { test: record, valueIfClear: 1, condition: negation(call.argument), record };
}

/**
 * Returns the barrier for an inequality that is linear in one `highest` or `lowest`, and otherwise uses only
 * parameters.
 */
function barrierOfComparison(system: System, test: Node): Barrier | undefined {
  if ((test.op !== 'lt' && test.op !== 'le') || (test.families & ~PARAMETER) !== FUNCTIONAL) return undefined;
  const records = topologicalOrder([test]).filter(({ family }) => family === FUNCTIONAL);
  const [record] = records;
  const call = system.instance.definition.functionals[record.value];
  const { extreme } = functionalKind(call);
  if (records.length > 1 || !extreme || isCondition(call.argument)) return undefined;

  // The test holds where this margin is positive.
  const margin = g.sub(test.args[1], test.args[0]);
  const isArithmetic = topologicalOrder([margin]).every(
    (node) => !(node.families & FUNCTIONAL) || /^(variable|add|sub|mul|div|neg)$/.test(node.op),
  );
  const slope = derivative(margin, record);
  if (!isArithmetic || slope.families & FUNCTIONAL || !system.sampler.constantValue(slope)) return undefined;
  const threshold = test.args.includes(record)
    ? test.args[1 - test.args.indexOf(record)]
    : g.neg(g.div(g.substitute([margin], [[record, g.ZERO]])[0], slope));
  if (threshold.families & FUNCTIONAL) return undefined;

  const holdsAbove = system.sampler.constantValue(slope) > 0;
  const holdsNow = holdsAbove ? g.apply(test.op, threshold, call.argument) : g.apply(test.op, call.argument, threshold);
  // `lowest(x) > H` and `highest(x) < H` hold until x first breaks them. The other two hold once x first meets them.
  const holdsUntilBroken = holdsAbove === extreme < 0;
  if (holdsUntilBroken) return { test, valueIfClear: 1, condition: negation(holdsNow), record };
  return { test, valueIfClear: 0, condition: holdsNow, record };
}

/**
 * Returns the barriers in an expression that can be smoothed. The sampled outcome of such a barrier must not affect the
 * expression in any other way, because smoothing averages that outcome away.
 */
export function findBarriers(system: System, expression: Node): Barrier[] {
  const { functionals, events } = system.instance.definition;
  // An event that cuts a step short depends on the path between the step's ends, which is then no longer a free bridge.
  if (events.some((event) => isWatched(event) && (event.stop || event.set.size))) return [];
  const candidates = topologicalOrder([expression], ({ families }) => !(families & FUNCTIONAL))
    .flatMap((node) => (node.family === FUNCTIONAL ? barrierOfFunctional : barrierOfComparison)(system, node) ?? [])
    .filter(({ condition }) => hasSurvivalProbability(system, condition));

  // Replacing each barrier by a dummy parameter shows which functionals are still used elsewhere. The negative indices
  // cannot clash with those of real parameters.
  const dummies = candidates.map(({ test }, i) => [test, g.variable(PARAMETER, -1 - i)] as const);
  const [withoutBarriers] = g.substitute([expression], dummies);
  const eventExpressions = events.flatMap(({ when = g.ONE, set }) => [when, ...set.values()]);
  const usedElsewhere = variablesIn(system, [withoutBarriers, ...eventExpressions]);
  const isOutcomeUsed = ({ value: index }: Node): boolean =>
    functionals.some(({ event }, i) => {
      const hasSameOutcome = i === index || (event !== undefined && event === functionals[index].event);
      return hasSameOutcome && usedElsewhere.has(functional(i));
    });
  const barriers = candidates.filter(({ record }) => !isOutcomeUsed(record));
  return barriers.length > MAX_BARRIERS ? [] : barriers;
}

/**
 * Returns the mean of an expression over the outcomes of its barriers. `survivalOf` gives the probability that the path
 * has never met a condition. Barriers of different functionals are treated as independent given the ends of the steps,
 * which becomes exact as the steps shrink.
 */
export function averageOverBarriers(
  expression: Node,
  barriers: readonly Barrier[],
  survivalOf: (condition: Node) => Node,
): Node {
  const present = barriers.filter(({ test }) => contains(expression, test));
  if (!present.length) return expression;
  // This call averages over the barriers of one functional, and the recursion over the rest.
  const nested = present.filter(({ record }) => record === present[0].record);
  const survivals = (chosen: readonly Barrier[]): Node[] => chosen.map(({ condition }) => survivalOf(condition));
  const terms: Node[] = [];
  for (let outcome = 0; outcome < 2 ** nested.length; outcome++) {
    // Bit i of the outcome says whether the path stays clear of barrier i.
    const clear = nested.filter((_, i) => (outcome >> i) & 1);
    const met = nested.filter((barrier) => !clear.includes(barrier));
    const testValues = nested.map((barrier) => {
      const value = clear.includes(barrier) ? barrier.valueIfClear : 1 - barrier.valueIfClear;
      return [barrier.test, g.constant(value)] as const;
    });
    // For nested barriers, the extreme lies between the nearest barrier that is clear and the farthest that is met.
    const probability = g.sub(clear.length ? g.min(...survivals(clear)) : 1, met.length ? g.max(...survivals(met)) : 0);
    const value = averageOverBarriers(g.substitute([expression], testValues)[0], present, survivalOf);
    // The expression need not be defined for an outcome that cannot happen.
    terms.push(g.select(g.lt(0, probability), g.mul(probability, value), 0));
  }
  return g.add(...terms);
}

/**
 * Returns the signed distance from a threshold for the given slots. That is `usualDistance`, except for a logarithmic
 * state and a constant threshold. Such a state is X0 exp(y), and its slot (a number that the path carries between
 * steps) holds y. Their distance, log(X0/value) + y, can be computed with more digits.
 */
export function preciseDistance(
  layout: Layout,
  { quantity, value }: Threshold,
  slots: readonly Node[],
  usualDistance: Node,
): Node {
  const base = quantity.family === STATE ? layout.baseValues.get(layout.system.components[quantity.value]) : undefined;
  if (!base || !value || (base.families | value.families) & ~PARAMETER) return usualDistance;
  // The ratio depends only on parameters, so its logarithm is computed in f64 on the CPU.
  const ratio = g.div(base, value);
  const haveSameSign = layout.system.sampler.constantValue(ratio) > 0;
  if (!haveSameSign) return usualDistance;
  return g.mul(g.apply('sign', base), g.add(g.log(ratio), slots[quantity.value]));
}

/** Returns the probability that a step from the path's slots to `ends` never meets a condition. */
export function stepSurvivalProbability(layout: Layout, condition: Node, ends: readonly Node[]): Node {
  const bridge = new StepBridge(layout, ends);
  const survivals = alternativesOf(layout.system, condition).flatMap(({ expression, thresholds }) =>
    thresholds.map((threshold) => {
      const crossing = new Crossing(bridge, threshold);
      const survival = crossing.survivalProbability(
        preciseDistance(layout, threshold, layout.slots(), crossing.before),
        preciseDistance(layout, threshold, ends, crossing.after),
      );
      // The rest of the condition, such as a window in time, may be false at the threshold.
      const holdsAtThreshold = g.or(...([-1, 0, 1] as const).map((side) => crossing.pointOn(side)(expression)));
      return g.select(g.and(crossing.isReliable(), holdsAtThreshold, g.lt(0, crossing.variance)), survival, 1);
    }),
  );
  const isClearAtEnds = g.and(g.not(bridge.start(condition)), g.not(bridge.end(condition)));
  return g.select(isClearAtEnds, g.mul(...survivals), 0);
}
