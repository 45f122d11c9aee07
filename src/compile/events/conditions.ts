/** What it takes to watch the conditions of events between the ends of a step: their levels, and who waits at each. */
import { FUNCTIONAL, functional, isWatched, state, time, type Coefficients } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { topologicalOrder, OPERATIONS, type Node } from '../../symbolic/node.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import type { System } from '../../system/system.js';
import { once } from '../../util/memo.js';
import { withLiveRecords } from '../crossings/extremes.js';
import { distance, isStill, piecewise } from '../crossings/thresholds.js';

/** An event's condition with the tests of one level decided: below it, on it, and above it. */
export interface Waiter {
  readonly event: number;
  readonly sides: readonly [below: Node, on: Node, above: Node];
}

/** All of the model's variables. */
export interface WatchedThreshold {
  readonly quantity: Node;
  readonly value: Node;
  /** Positive above the level. */
  readonly distance: Node;
  readonly noise: Coefficients;
  /** How fast a gap without noise changes. */
  readonly speed?: Node;
  /** The component that is the quantity itself, or -1. */
  readonly component: number;
  readonly waiters: Waiter[];
}

export interface EventConditions {
  readonly thresholds: readonly WatchedThreshold[];
  /** By event: the tests of its condition that have no level, so that only the ends of steps see them. */
  readonly unwatched: readonly (readonly Node[])[];
  /** By event: the states and functionals that it reads, and those that it changes. */
  readonly reads: readonly ReadonlySet<Node>[];
  readonly changes: readonly ReadonlySet<Node>[];
}

/** With the variables behind a functional, which is its argument until it has a record. */
export function variablesIn({ instance }: System, graphs: readonly Node[]): Set<Node> {
  const found = new Set(topologicalOrder(graphs).filter(({ op }) => op === 'variable'));
  for (const { family, value } of found) {
    const inner = family === FUNCTIONAL ? topologicalOrder([instance.definition.functionals[value].argument]) : [];
    for (const node of inner) if (node.op === 'variable') found.add(node);
  }
  return found;
}

export const overlap = (a: ReadonlySet<Node>, b: ReadonlySet<Node>): boolean => [...a].some((node) => b.has(node));

function speedOf(system: System, gap: Node): Node {
  const used = variablesIn(system, [gap]);
  const moving = system.components.filter(({ variable }) => used.has(variable));
  return g.add(derivative(gap, time), ...moving.map((own) => g.mul(derivativeByCoordinate(gap, own), own.itoDrift)));
}

function findWatch(system: System): EventConditions {
  const { events, functionals } = system.instance.definition;
  const counts = new Map(functionals.flatMap(({ kind }, i) => (kind === 'count' ? [[functional(i), g.ONE]] : [])));
  const levels = new Map<Node, WatchedThreshold>();
  const unwatched = events.map((own, event): Node[] => {
    if (!isWatched(own)) return [];
    const parts = piecewise(system, withLiveRecords(system, own.when as Node));
    for (const { quantity, threshold, tests } of parts.levels) {
      if (!threshold || isStill(system, g.replace(g.sub(quantity, threshold), counts))) continue;
      const gap = distance(system, quantity, threshold);
      const noise = system.calculus.diffusionOf(gap);
      const component = quantity.op === 'variable' ? system.components.findIndex((c) => c.variable === quantity) : -1;
      const speed = noise.size ? undefined : speedOf(system, gap);
      const level = levels.get(gap) ?? {
        quantity,
        value: threshold,
        distance: gap,
        noise,
        speed,
        component,
        waiters: [],
      };
      const on = (side: number): Node => {
        const decided = tests.map((test) => {
          const [a, b] = test.args[0] === quantity ? [side, 0] : [0, side];
          return [test, g.constant(OPERATIONS[test.op as 'lt' | 'le' | 'eq' | 'ne' | 'sign'](a, b))] as const;
        });
        return g.substitute([parts.expression], decided)[0];
      };
      level.waiters.push({ event, sides: [on(-1), on(0), on(1)] });
      levels.set(gap, level);
    }
    return [...parts.unwatched, ...parts.levels.flatMap(({ threshold, tests }) => (threshold ? [] : tests))];
  });
  const changes = events.map(({ set }) => new Set([...set.keys()].map(state)));
  functionals.forEach(({ event }, i) => event === undefined || changes[event].add(functional(i)));
  return {
    thresholds: [...levels.values()],
    unwatched,
    reads: events.map(({ when, set }) => variablesIn(system, [when ?? g.ONE, ...set.values()])),
    changes,
  };
}

export const eventConditionsOf = (system: System): EventConditions => once(system, 'watch', () => findWatch(system));
