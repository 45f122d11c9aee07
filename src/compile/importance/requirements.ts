/**
 * Reads from a model's formulas what a path must do for one of its tests to come out a certain way, and how far it is
 * from doing so. Importance sampling steers paths by these distances.
 *
 * A test is a comparison, the kink of a `max` or a `min`, or the count of an event. It can often come out in several
 * ways, as `abs(X) > 5` can, and each way is a list of requirements that must all be met. Steering towards each way
 * separately keeps a method from finding one of them and missing the others.
 */
import {
  dependsOnPath,
  functional,
  FUNCTIONAL,
  functionalKind,
  PARAMETER,
  STATE,
  type Definition,
  type Instance,
} from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { evaluate } from '../../symbolic/evaluate.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { PLACEHOLDER } from '../variables.js';

/** Something that a path must do. Its graphs are expressions of the model. */
export interface Requirement {
  /** How far the path is from it at present. It is negative once the path is beyond it. */
  readonly gap: Node;
  /** When the gap must be closed: at the end, at any time, or at all times. */
  readonly when: 'end' | 'ever' | 'always';
  /** For `ever`, the condition that it has been met. For `always`, the condition that it has been broken. */
  readonly isDecided?: Node;
}

/** Alternatives, each of which is a list of things that must all hold. */
export type Alternatives<T> = readonly (readonly T[])[];

/** The most ways that a run steers towards. Each adds its own control to every step. */
export const MAX_WAYS = 16;

/** Returns the ways for any of several things to happen. Any beyond `MAX_WAYS` + 1 are dropped, as too many anyway. */
export const anyOf = <T>(options: readonly Alternatives<T>[]): Alternatives<T> => options.flat().slice(0, MAX_WAYS + 1);

/** Returns the ways for all of several things to happen. */
export const allOf = <T>(parts: readonly Alternatives<T>[]): Alternatives<T> =>
  parts.reduce((ways, part) => anyOf(ways.map((way) => part.map((other) => [...way, ...other]))), [[]]);

/** Stands for the part of a margin whose effect on it is being examined. */
const PIVOT = g.variable(PLACEHOLDER);
/** The operations that are monotone in one argument while the others are fixed. */
const MONOTONE_OPERATIONS: ReadonlySet<Node['op']> = new Set(['add', 'sub', 'mul', 'div', 'neg', 'log', 'exp', 'sqrt']);

/** Returns the arguments of which a node is the largest (`direction` 1) or the smallest (-1), if it is such a node. */
function branchesOf({ op, args: [a, b] }: Node): { branches: Node[]; direction: number } | undefined {
  if (op === 'max' || op === 'min') return { branches: [a, b], direction: op === 'max' ? 1 : -1 };
  if (op === 'abs') return { branches: [a, g.neg(a)], direction: 1 };
  const isSquare = (op === 'mul' && a === b) || (op === 'pow' && b === g.constant(2));
  return isSquare ? { branches: [a, g.neg(a)].map((x) => g.mul(x, g.abs(a))), direction: 1 } : undefined;
}

/** Returns one gap for several requirements. Several are closed together when the sum of their positive parts is 0. */
const jointGap = (way: readonly Requirement[]): Node =>
  way.length === 1 ? way[0].gap : g.add(...way.map(({ gap }) => g.max(gap, 0)));

class RequirementReader {
  private readonly definition: Definition;
  /** The events whose conditions are being read, since a condition may refer to its own event. */
  private readonly openEvents = new Set<number>();

  constructor(private readonly instance: Instance) {
    this.definition = instance.definition;
  }

  /** Returns the ways for a condition to be true, or with `holds` false, for it to be false. */
  waysOfCondition(condition: Node, holds: boolean): Alternatives<Requirement> {
    const { op, args } = condition;
    if (!dependsOnPath(condition)) return [[]];
    if (op === 'not') return this.waysOfCondition(args[0], !holds);
    if (op === 'and' || op === 'or')
      return ((op === 'and') === holds ? allOf : anyOf)(args.map((part) => this.waysOfCondition(part, holds)));
    if (op === 'lt' || op === 'le') {
      const [lower, higher] = holds ? args : args.toReversed();
      return this.waysOfMargin(g.sub(higher, lower), (op === 'lt') === holds);
    }
    // Any other number counts as true unless it is 0.
    const difference = op === 'eq' || op === 'ne' ? g.sub(args[0], args[1]) : condition;
    const size = this.callOf(difference)?.kind === 'count' ? difference : g.abs(difference);
    return (op === 'eq') === holds ? this.waysOfMargin(g.neg(size), false) : this.waysOfMargin(size, true);
  }

  /** Returns the ways for `margin` to be positive, or unless `isStrict`, to be at least 0. */
  waysOfMargin(margin: Node, isStrict: boolean): Alternatives<Requirement> {
    if (!dependsOnPath(margin)) return [[]];
    const isPositive = (value: Node): Node => (isStrict ? g.lt : g.le)(0, value);
    const atEnd: Requirement = { gap: g.neg(margin), when: 'end' };
    const pivot = this.pivotOf(margin);
    if (!pivot) return [[atEnd]];
    const { node, direction } = pivot;
    const marginWith = (replacement: Node): Node => g.substitute([margin], [[node, replacement]])[0];

    const split = branchesOf(node);
    if (split) {
      const ways = split.branches.map((branch) => this.waysOfMargin(marginWith(branch), isStrict));
      return (split.direction === direction ? anyOf : allOf)(ways);
    }
    const call = this.definition.functionals[node.value];
    const { extreme } = functionalKind(call);
    if (extreme) {
      const ways = this.waysOfMargin(marginWith(call.argument), isStrict);
      if (extreme === direction)
        return ways.map((way) => [{ gap: jointGap(way), when: 'ever', isDecided: isPositive(margin) }]);
      // Each side of a corridor keeps a gap of its own, so that a control can tell which way to push.
      const gaps = ways.length === 1 ? ways[0].map(({ gap }) => gap) : [g.neg(marginWith(call.argument))];
      return [gaps.map((gap) => ({ gap, when: 'always', isDecided: g.not(isPositive(margin)) }))];
    }
    if (call.event === undefined) return [[atEnd]];

    // Until its event fires, `at(x, event)` is x itself. So it can only make an early time or another value by firing.
    if (call.kind !== 'count')
      return call.argument.families & STATE || direction < 0
        ? allOf([this.waysOfFiring(call.event), [[atEnd]]])
        : [[atEnd]];
    const [withoutFiring, withOne] = [g.ZERO, g.ONE].map((count) => this.typicalValue(isPositive(marginWith(count))));
    return withOne === withoutFiring ? [[atEnd]] : this.waysOfEvent(call.event, !!withOne);
  }

  /** Returns the ways for an event to fire, or with `fires` false, for it never to fire. */
  waysOfEvent(event: number, fires: boolean): Alternatives<Requirement> {
    const firings = this.waysOfFiring(event);
    if (fires) return firings;
    const isDecided = g.lt(0, firingCount(this.definition, event));
    return [firings.map((way) => ({ gap: g.neg(jointGap(way)), when: 'always', isDecided }))];
  }

  /** Returns the ways for an event to fire at least once. */
  private waysOfFiring(event: number): Alternatives<Requirement> {
    const { when } = this.definition.events[event];
    if (!when || this.openEvents.has(event)) return [[]];
    this.openEvents.add(event);
    const ways = this.waysOfCondition(when, true);
    this.openEvents.delete(event);
    return ways.map((way) => [
      { gap: jointGap(way), when: 'ever', isDecided: g.lt(0, firingCount(this.definition, event)) },
    ]);
  }

  private callOf(node: Node): Definition['functionals'][number] | undefined {
    return node.family === FUNCTIONAL ? this.definition.functionals[node.value] : undefined;
  }

  /**
   * Returns the outermost extreme, absolute value, square or functional through which alone a margin depends on the
   * path, and whether the margin rises (1) or falls (-1) with it. The margin is assumed to be monotone in it.
   */
  private pivotOf(margin: Node): { node: Node; direction: number } | undefined {
    let node = margin;
    // The node must be the only argument of each enclosing one that depends on the path.
    while (!branchesOf(node) && !this.callOf(node)) {
      const inner = node.args.filter(dependsOnPath);
      if (inner.length !== 1 || !MONOTONE_OPERATIONS.has(node.op)) return undefined;
      [node] = inner;
    }
    const [outer] = g.substitute([margin], [[node, PIVOT]]);
    const direction = Math.sign(this.typicalValue(derivative(outer, PIVOT)));
    return direction ? { node, direction } : undefined;
  }

  /** Evaluates a graph that does not depend on the path, at the end time and with the pivot at 1. */
  private typicalValue(graph: Node): number {
    const { values, times } = this.instance;
    return evaluate(graph, (variable) => {
      if (variable === PIVOT) return 1;
      return variable.family === PARAMETER ? values[variable.value] : times[times.length - 1];
    });
  }
}

/**
 * Returns a variable for the number of firings of an event. The model need not call `count`, so this is a functional
 * beyond those that it has, which `features/steering.ts` knows.
 */
export const firingCount = ({ functionals }: Definition, event: number): Node => functional(functionals.length + event);

/** Returns whether a node is a test. A functional of an event is one, since the event may or may not fire. */
export function isTest({ functionals }: Definition, node: Node): boolean {
  if (node.family === FUNCTIONAL) return functionals[node.value].event !== undefined;
  return dependsOnPath(node) && /^(lt|le|eq|ne|max|min)$/.test(node.op);
}

/**
 * Returns the tests in the observables, and in the arguments of their functionals. Stored plans refer to this order.
 */
export function testsOf(definition: Definition): Node[] {
  const { observables, functionals } = definition;
  const graphs = [...observables.map(({ expression }) => expression), ...functionals.map(({ argument }) => argument)];
  return once(definition, 'tests', () => topologicalOrder(graphs).filter((node) => isTest(definition, node)));
}

/**
 * Returns the ways for a test to have an outcome. The outcome true means that a comparison holds, that the first
 * argument of a `max` or a `min` is the larger one, or that an event fires.
 */
export function waysOfTest(instance: Instance, test: Node, outcome: boolean): Alternatives<Requirement> {
  const reader = new RequirementReader(instance);
  const { definition } = instance;
  if (test.op === 'max' || test.op === 'min') return reader.waysOfCondition(g.lt(test.args[1], test.args[0]), outcome);
  if (test.family !== FUNCTIONAL) return reader.waysOfCondition(test, outcome);
  return reader.waysOfEvent(definition.functionals[test.value].event as number, outcome);
}
