/**
 * Barriers by their chances. Given the ends of its steps, a path has stayed clear of a level with a probability that is
 * smooth in the parameters, where the drawn outcome jumps (Glasserman, Monte Carlo Methods in Financial Engineering).
 */
import { FUNCTIONAL, functional, isWatched, PARAMETER, STATE } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { contains, topologicalOrder, isCondition, type Node } from '../../symbolic/node.js';
import type { PointEvaluator, System } from '../../system/system.js';
import { Bridge } from '../crossings/step-bridge.js';
import type { Layout } from '../layout.js';
import { noisyStates, piecewise, type Level, type Piecewise } from '../crossings/thresholds.js';
import { variablesIn } from '../events/conditions.js';

/** An observable is evaluated for every outcome of its barriers. */
const MOST_BARRIERS = 6;

/** A part of an observable that says whether the path has ever met a condition. */
export interface Barrier {
  readonly test: Node;
  /** The value of `test` for a path that has not. */
  readonly clear: 0 | 1;
  readonly touch: Node;
  /** The functional behind it. The barriers of one lie behind each other. */
  readonly record: Node;
}

function negation(test: Node): Node {
  const [a, b] = test.args;
  if (test.op === 'lt' || test.op === 'le') return (test.op === 'lt' ? g.le : g.lt)(b, a);
  if (test.op === 'and' || test.op === 'or') return (test.op === 'and' ? g.or : g.and)(negation(a), negation(b));
  return g.not(test);
}

/** The conditions of which any makes a touch. */
function waysOf(system: System, touch: Node): Piecewise[] {
  const isWhole = ({ op }: Node): boolean => op !== 'or';
  return topologicalOrder([piecewise(system, touch).expression], isWhole)
    .filter(isWhole)
    .map((way) => piecewise(system, way));
}

/** Whether a level's bridge is a free one: no wall turns its states back, and it does not lie on a bound. */
function isFree(system: System, { quantity, threshold }: Level): boolean {
  const { components, sampler: probe } = system;
  if (!threshold) return false;
  const own =
    quantity.family === STATE && !(threshold.families & ~PARAMETER) ? probe.constantValue(threshold) : undefined;
  return noisyStates(system, g.sub(quantity, threshold)).every(({ value }) =>
    components[value].bounds.every(
      ({ location: level, inward, noiseVanishes: quiet }) =>
        quiet && (own === undefined || inward * (own - probe.constantValue(level)) > 0),
    ),
  );
}

const hasChance = (system: System, touch: Node): boolean =>
  !(touch.families & FUNCTIONAL) &&
  waysOf(system, touch).every(
    ({ levels, unwatched }) => !unwatched.length && levels.length < 2 && levels.every((one) => isFree(system, one)),
  );

/** `highest(C)`, `lowest(C)` or `count(e)` itself; or a comparison of an extreme with a fixed level. */
function barrierAt(system: System, test: Node): Barrier | undefined {
  const { functionals, events } = system.instance.definition;
  if (test.family === FUNCTIONAL) {
    const { kind, argument, event } = functionals[test.value];
    const when = kind === 'count' && isWatched(events[event as number]) ? events[event as number].when : undefined;
    if (when && isCondition(when)) return { test, clear: 0, touch: when, record: test };
    if ((kind !== 'highest' && kind !== 'lowest') || !isCondition(argument)) return undefined;
    return {
      test,
      clear: kind === 'lowest' ? 1 : 0,
      touch: kind === 'lowest' ? negation(argument) : argument,
      record: test,
    };
  }
  if ((test.op !== 'lt' && test.op !== 'le') || (test.families & ~PARAMETER) !== FUNCTIONAL) return undefined;
  const [record, another] = topologicalOrder([test]).filter(({ family }) => family === FUNCTIONAL);
  const { kind, argument } = functionals[record.value];
  const gap = g.sub(test.args[1], test.args[0]);
  const isLinear = topologicalOrder([gap]).every(
    (node) => !(node.families & FUNCTIONAL) || /^(variable|add|sub|mul|div|neg)$/.test(node.op),
  );
  const slope = derivative(gap, record);
  if (another || (kind !== 'highest' && kind !== 'lowest') || isCondition(argument)) return undefined;
  if (!isLinear || slope.families & FUNCTIONAL || !system.sampler.constantValue(slope)) return undefined;
  const level = test.args.includes(record)
    ? test.args[1 - test.args.indexOf(record)]
    : g.neg(g.div(g.substitute([gap], [[record, g.ZERO]])[0], slope));
  if (level.families & FUNCTIONAL) return undefined;
  const holdsAbove = system.sampler.constantValue(slope) > 0;
  const holds = holdsAbove ? g.apply(test.op, level, argument) : g.apply(test.op, argument, level);
  const clear = holdsAbove === (kind === 'lowest') ? 1 : 0;
  return { test, clear, touch: clear ? negation(holds) : holds, record };
}

/** Those whose drawn outcome matters to `expression` in no other way, and so can be left out of it. */
export function barriersIn(system: System, expression: Node): Barrier[] {
  const { functionals, events } = system.instance.definition;
  // Such an event cuts a step short, and so tells something of the path between its ends.
  if (events.some((event) => isWatched(event) && (event.stop || event.set.size))) return [];
  const found = topologicalOrder([expression], ({ families }) => !(families & FUNCTIONAL))
    .flatMap((node) => barrierAt(system, node) ?? [])
    .filter(({ touch }) => hasChance(system, touch));
  const [rest] = g.substitute(
    [expression],
    found.map(({ test }, i) => [test, g.variable(PARAMETER, -1 - i)]),
  );
  const read = variablesIn(system, [rest, ...events.flatMap(({ when = g.ONE, set }) => [when, ...set.values()])]);
  const isRead = ({ value: index }: Node): boolean =>
    functionals.some(
      ({ event }, i) =>
        read.has(functional(i)) && (i === index || (event !== undefined && event === functionals[index].event)),
    );
  const free = found.filter(({ record }) => !isRead(record));
  return free.length > MOST_BARRIERS ? [] : free;
}

/**
 * The mean of `expression` over the outcomes of its barriers, where `chanceOf` each is that it stayed clear. Those of
 * different functionals are taken as independent given the ends of the steps, which holds ever better as steps shrink.
 */
export function averaged(expression: Node, barriers: readonly Barrier[], chanceOf: (touch: Node) => Node): Node {
  const present = barriers.filter(({ test }) => contains(expression, test));
  if (!present.length) return expression;
  const nested = present.filter(({ record }) => record === present[0].record);
  const terms: Node[] = [];
  for (let outcome = 0; outcome < 2 ** nested.length; outcome++) {
    const isClear = (_: Barrier, i: number): boolean => ((outcome >> i) & 1) === 1;
    const decided = nested.map(
      (own, i) => [own.test, g.constant(isClear(own, i) ? own.clear : 1 - own.clear)] as const,
    );
    const [kept, lost] = [true, false].map((side) =>
      nested.filter((own, i) => isClear(own, i) === side).map(({ touch }) => chanceOf(touch)),
    );
    const weight = g.sub(kept.length ? g.min(...kept) : 1, lost.length ? g.max(...lost) : 0);
    const value = averaged(g.substitute([expression], decided)[0], present, chanceOf);
    // An outcome that cannot happen need not have a value.
    terms.push(g.select(g.lt(0, weight), g.mul(weight, value), 0));
  }
  return g.add(...terms);
}

/** Between two points, where the same level's distance is `distances` unless it can be had with more digits. */
export function exactDistance(
  layout: Layout,
  { quantity, threshold }: Level,
  slots: readonly Node[],
  usual: Node,
): Node {
  const base = quantity.family === STATE ? layout.bases.get(layout.system.components[quantity.value]) : undefined;
  if (!base || !threshold || (base.families | threshold.families) & ~PARAMETER) return usual;
  // The host takes this logarithm in f64.
  const ratio = g.div(base, threshold);
  if (!(layout.system.sampler.constantValue(ratio) > 0)) return usual;
  return g.mul(g.apply('sign', base), g.add(g.log(ratio), slots[quantity.value]));
}

/** The chance that a step from the lane's slots to `ends` never meets `touch`. */
export function chanceOfStep(layout: Layout, touch: Node, ends: readonly Node[]): Node {
  const bridge = new Bridge(layout, ends);
  const isClear = (point: PointEvaluator): Node => g.not(point(touch));
  const chances = waysOf(layout.system, touch).flatMap(({ expression, levels }) =>
    levels.map((level) => {
      const [{ distances, variance, isKnown, on }] = bridge.crossings(level);
      const [from, to] = [layout.slots(), ends].map((slots, i) => exactDistance(layout, level, slots, distances[i]));
      const stays = g.neg(g.apply('expm1', g.div(g.mul(-2, g.max(g.mul(from, to), 0)), variance)));
      const counts = g.or(...([-1, 0, 1] as const).map((side) => on(side)(expression)));
      return g.select(g.and(isKnown, counts, g.lt(0, variance)), stays, 1);
    }),
  );
  return g.select(g.and(isClear(bridge.start), isClear(bridge.end)), g.mul(...chances), 0);
}
