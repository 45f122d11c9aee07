/**
 * The method for models without Wiener noise, such as chemical reaction networks. It goes directly from one jump to the
 * next by the next reaction method (Gibson and Bruck, 2000; Anderson, 2007).
 *
 * `compile/features/reactions.ts` chooses and applies the jumps. This file decides whether a model is suitable, and
 * integrates any drift between two jumps.
 */
import { FUNCTIONAL, isExtreme, STATE } from '../model/definition.js';
import { mul, ZERO } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { changesWithTime } from '../system/structure.js';
import type { System } from '../system/system.js';
import type { Method } from './method.js';
import { linearCombination } from './vector.js';

/** Returns whether a node divides by a function of time, or applies a function with a singularity to one. */
function mayBeSingularInTime({ op, args }: Node): boolean {
  if (op === 'div') return changesWithTime(args[1]);
  return /^(log|log10|log1p|sqrt|pow|tan)$/.test(op) && changesWithTime(args[0]);
}

/** Returns the reason why a path cannot be followed exactly from one jump to the next, or undefined if it can. */
function unsupportedReason({ components, instance }: System): string | undefined {
  const { jumps, events, functionals, states } = instance.definition;
  if (!jumps.length) return 'the model has no jumps';
  const noisy = components.find(({ diffusion }) => diffusion.size);
  if (noisy) return `${noisy.name} has Wiener noise`;

  // A state with a drift changes between jumps. So may any functional (a function of the path's history) except the
  // count of an event.
  const isDriftingVariable = ({ family, value }: Node): boolean =>
    family === STATE ? states[value].drift !== ZERO : family === FUNCTIONAL && functionals[value].kind !== 'count';
  const drifts = (graph: Node): boolean => topologicalOrder([graph]).some(isDriftingVariable);
  const changesBetweenJumps = (graph: Node): boolean => drifts(graph) || changesWithTime(graph);

  const jump = jumps.find(({ rate }) => drifts(rate));
  if (jump) return `the rate of ${jump.name} depends on a state that has a drift`;
  const component = components.find(({ itoDrift, bounds }) => drifts(itoDrift) || (itoDrift !== ZERO && bounds.length));
  if (component) return `${component.name} has a drift and bounds, or a drift that depends on a drifting state`;
  const event = events.find(({ when, dates }) => when && !dates && changesBetweenJumps(when));
  if (event) return `the condition of ${event.name} changes between jumps`;

  // An extreme is found only at the ends of steps, so its argument must be linear in time between them.
  const isLinearBetweenJumps = (graph: Node): boolean =>
    graph.family === STATE ? !changesWithTime(states[graph.value].drift) : !changesBetweenJumps(graph);
  const extremes = functionals.filter(isExtreme);
  if (!extremes.every(({ argument }) => isLinearBetweenJumps(argument))) {
    return 'a highest or lowest value may occur between jumps';
  }

  const ratesAndDrifts = [...jumps.map(({ rate }) => rate), ...components.map(({ itoDrift }) => itoDrift)];
  if (topologicalOrder(ratesAndDrifts).some(mayBeSingularInTime))
    return 'a rate or a drift may be infinite at some time';
  return undefined;
}

/** Between jumps, a supported drift can change only with time, so the step integrates it by Simpson's rule. */
export const gillespie: Method = {
  name: 'gillespie',
  form: 'ito',
  adaptive: false,
  usesLogarithms: false,
  orders: {},
  driftOrder: 1,
  endsAtJumps: { unsupportedReason },
  step(step) {
    const [first, middle, last] = [0, 0.5, 1].map((elapsed) => step.clampedStage(step.y, elapsed).itoDrift());
    const simpsonAverage = linearCombination([1 / 6, first], [2 / 3, middle], [1 / 6, last]);
    // A drift that is the same graph at both ends is constant, and needs no quadrature.
    return { changes: first.map((drift, i) => mul(step.h, drift === last[i] ? drift : simpsonAverage[i])) };
  },
};
