import { FUNCTIONAL, STATE } from '../model/definition.js';
import { mul, ZERO } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { changesWithTime } from '../system/structure.js';
import type { System } from '../system/system.js';
import type { Method } from './method.js';
import { linearCombination } from './vector.js';

/** Why a path is not known exactly from one jump to the next. */
function objection({ components, instance }: System): string | undefined {
  const { jumps, events, functionals, states } = instance.definition;
  if (!jumps.length) return 'there are no jumps';
  const noisy = components.find(({ diffusion }) => diffusion.size);
  if (noisy) return `${noisy.name} has Wiener noise`;
  const isMoving = ({ family, value }: Node): boolean =>
    family === STATE ? states[value].drift !== ZERO : family === FUNCTIONAL && functionals[value].kind !== 'count';
  const moves = (graph: Node): boolean => topologicalOrder([graph]).some(isMoving);
  const rate = jumps.find((jump) => moves(jump.rate));
  if (rate) return `the rate of ${rate.name} depends on a state that drifts`;
  const curved = components.find(({ itoDrift, bounds }) => moves(itoDrift) || (itoDrift !== ZERO && bounds.length));
  if (curved) return `the drift of ${curved.name} is not set by the jumps alone`;
  const watched = events.find(({ when, dates }) => when && !dates && (moves(when) || changesWithTime(when)));
  if (watched) return `the condition of ${watched.name} changes between jumps`;
  const isExtreme = ({ kind }: { kind: string }): boolean => kind === 'highest' || kind === 'lowest';
  const isStraight = (graph: Node): boolean =>
    graph.family === STATE ? !changesWithTime(states[graph.value].drift) : !moves(graph) && !changesWithTime(graph);
  if (functionals.some((own) => isExtreme(own) && !isStraight(own.argument))) return 'an extreme may lie between jumps';
  const terms = [...jumps.map((jump) => jump.rate), ...components.map(({ itoDrift }) => itoDrift)];
  const divides = ({ op, args }: Node): boolean =>
    op === 'div' ? changesWithTime(args[1]) : /^(log|sqrt|pow|tan)/.test(op) && changesWithTime(args[0]);
  return topologicalOrder(terms).some(divides) ? 'a rate or a drift may be infinite at some time' : undefined;
}

/**
 * Goes from one jump to the next, by the next reaction method (Gibson and Bruck, 2000; Anderson, 2007). That is in
 * `compile/features/reactions.ts`; this step only sums what drifts in between, by Simpson's rule.
 */
export const gillespie: Method = {
  name: 'gillespie',
  form: 'ito',
  adaptive: false,
  usesLogarithms: false,
  orders: {},
  endsAtJumps: { objection },
  step(step) {
    const [first, middle, last] = [0, 0.5, 1].map((elapsed) => step.clampedStage(step.y, elapsed).itoDrift());
    const simpson = linearCombination([1 / 6, first], [2 / 3, middle], [1 / 6, last]);
    return { changes: first.map((drift, i) => mul(step.h, drift === last[i] ? drift : simpson[i])) };
  },
};
