/**
 * Analyses the conditions of a model's events: the thresholds at which a watched condition can change between the ends
 * of a step, and the variables that each event reads and changes.
 *
 * An event is watched if its condition is tested continuously, and not only at dates. A threshold is a value at which a
 * comparison in a condition changes. A functional is a function of the path's history, such as `highest(x)` or
 * `count(e)`.
 */
import { FUNCTIONAL, functional, isWatched, state, type Coefficients } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import type { System } from '../../system/system.js';
import { once } from '../../util/memo.js';
import { withCurrentExtremes } from '../crossings/extremes.js';
import { timeDerivative } from '../crossings/smooth-motion.js';
import { isConstantInStep, piecewise, signedDistance, testsOnSide, type Side } from '../crossings/thresholds.js';

/** An event whose condition depends on a threshold. */
export interface Listener {
  /** The index of the event. */
  readonly event: number;
  /** The event's condition for a path just below the threshold, exactly on it, and just above it. */
  readonly sides: readonly [below: Node, on: Node, above: Node];
}

/** A threshold, `quantity = value`, at which some events may fire. Its expressions use the model's variables. */
export interface WatchedThreshold {
  readonly quantity: Node;
  readonly value: Node;
  /** The signed distance from the threshold, which is positive above it. */
  readonly distance: Node;
  /** The diffusion coefficients of the distance. */
  readonly noise: Coefficients;
  /** The time derivative of the distance, if the distance has no noise. */
  readonly speed?: Node;
  /**
   * The index of the component (a state or an integral) that is the quantity itself, or -1 if the quantity is another
   * expression.
   */
  readonly component: number;
  readonly listeners: Listener[];
}

/** The result of the analysis, for all events of a model. */
export interface EventConditions {
  readonly thresholds: readonly WatchedThreshold[];
  /** For each event, the tests in its condition that have no threshold, and so are only seen at the ends of steps. */
  readonly endOnlyTests: readonly (readonly Node[])[];
  /** For each event, the variables that its condition and its assignments read. */
  readonly reads: readonly ReadonlySet<Node>[];
  /** For each event, the states and functionals that it changes. */
  readonly changes: readonly ReadonlySet<Node>[];
}

/**
 * Returns the variables in `graphs` and in the arguments of their functionals, since a functional may equal its
 * argument.
 */
export function variablesIn({ instance }: System, graphs: readonly Node[]): Set<Node> {
  const variablesOf = (roots: readonly Node[]): Node[] => topologicalOrder(roots).filter(({ op }) => op === 'variable');
  const variables = new Set(variablesOf(graphs));
  // The loop also visits the variables that it adds, and so reaches nested functionals.
  for (const { family, value } of variables) {
    if (family !== FUNCTIONAL) continue;
    for (const inner of variablesOf([instance.definition.functionals[value].argument])) variables.add(inner);
  }
  return variables;
}

/** Returns whether two sets have a node in common. */
export const intersects = (a: ReadonlySet<Node>, b: ReadonlySet<Node>): boolean => [...a].some((node) => b.has(node));

function newThreshold(system: System, quantity: Node, value: Node, distance: Node): WatchedThreshold {
  const noise = system.calculus.diffusionOf(distance);
  const component = quantity.op === 'variable' ? system.components.findIndex((c) => c.variable === quantity) : -1;
  const speed = noise.size ? undefined : timeDerivative(system, distance);
  return { quantity, value, distance, noise, speed, component, listeners: [] };
}

function analyseConditions(system: System): EventConditions {
  const { events, functionals } = system.instance.definition;
  // A count changes only when its event fires. Replacing each by a constant keeps it from counting as a varying part.
  const countsAsOne = new Map(functionals.flatMap(({ kind }, i) => (kind === 'count' ? [[functional(i), g.ONE]] : [])));
  const thresholdsByDistance = new Map<Node, WatchedThreshold>();

  const endOnlyTests = events.map((event, eventIndex): Node[] => {
    if (!isWatched(event)) return [];
    const condition = piecewise(system, withCurrentExtremes(system, event.when as Node));
    for (const threshold of condition.thresholds) {
      const { quantity, value } = threshold;
      if (!value || isConstantInStep(system, g.replace(g.sub(quantity, value), countsAsOne))) continue;
      const distance = signedDistance(system, quantity, value);
      const watched = thresholdsByDistance.get(distance) ?? newThreshold(system, quantity, value, distance);
      thresholdsByDistance.set(distance, watched);
      const conditionOn = (side: Side): Node => g.substitute([condition.expression], testsOnSide(threshold, side))[0];
      watched.listeners.push({ event: eventIndex, sides: [conditionOn(-1), conditionOn(0), conditionOn(1)] });
    }
    const floorTests = condition.thresholds.flatMap(({ value, tests }) => (value ? [] : tests));
    return [...condition.endOnlyTests, ...floorTests];
  });

  const changes = events.map(({ set }) => new Set([...set.keys()].map(state)));
  functionals.forEach(({ event }, i) => {
    if (event !== undefined) changes[event].add(functional(i));
  });
  return {
    thresholds: [...thresholdsByDistance.values()],
    endOnlyTests,
    reads: events.map(({ when, set }) => variablesIn(system, [when ?? g.ONE, ...set.values()])),
    changes,
  };
}

/** Returns the analysis of a system's events. It is computed once for each system. */
export const eventConditionsOf = (system: System): EventConditions =>
  once(system, 'event conditions', () => analyseConditions(system));
