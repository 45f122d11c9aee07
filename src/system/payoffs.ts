/**
 * Identifies the observables that can be equal on most paths and differ on a few, as a digital option or a call far out
 * of the money can. A small sample of such an observable may show no variance and no bias although both exist, so the
 * pilot (the trial run that chooses the step) and the error estimates treat it with more caution.
 *
 * A functional is a function of a path's history, such as `highest(x)`. A channel is one value that a path reports: an
 * observable, or one of its sensitivities.
 */
import { dependsOnPath, FUNCTIONAL, STATE, type Definition } from '../model/definition.js';
import { ZERO } from '../symbolic/build.js';
import { cachedSearch, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import { dependsOnRandomness } from './dependencies.js';
import { changesWithTime, isDiscontinuous } from './structure.js';

/** The way in which an observable is not smooth. A digital option has a step, and a call has a kink. */
export type Singularity = 'step' | 'kink';

type NodePredicate = (node: Node) => boolean;

/**
 * Returns a function that searches a graph, and the arguments of its functionals, for a node that satisfies `matches`.
 * A functional of an event that has a condition always matches, since the event fires on some paths and not on others.
 */
function searchThroughFunctionals({ functionals, events }: Definition, matches: NodePredicate): NodePredicate {
  const functionalMatches: boolean[] = [];
  const search = cachedSearch((node) => (node.family === FUNCTIONAL ? functionalMatches[node.value] : matches(node)));
  // A functional refers only to earlier functionals, whose answers are already in the list.
  for (const { argument, event } of functionals) {
    const hasEventCondition = event !== undefined && events[event]?.when !== undefined;
    functionalMatches.push(hasEventCondition || search(argument));
  }
  return search;
}

function findSingularities(definition: Definition): (Singularity | undefined)[] {
  const { observables } = definition;
  // A switch that depends only on time acts alike on every path, so it does not count.
  const isRandom = cachedSearch(({ family }) => family === FUNCTIONAL || family === STATE);
  const hasStep = searchThroughFunctionals(definition, (node) => isDiscontinuous(node) && isRandom(node));
  const hasKink = searchThroughFunctionals(
    definition,
    (node) => (node.op === 'max' || node.op === 'min') && isRandom(node),
  );
  return observables.map(({ expression }) => {
    if (!dependsOnRandomness(definition, expression)) return undefined;
    if (hasStep(expression)) return 'step';
    return hasKink(expression) ? 'kink' : undefined;
  });
}

/**
 * Returns the worst singularity of a channel, or undefined if it has none. The first channels are the observables. The
 * remaining channels are their sensitivities, for which the answer is always undefined.
 */
export function payoffSingularity(definition: Definition, channel: number): Singularity | undefined {
  return once(definition, 'singularities', () => findSingularities(definition))[channel];
}

function findRareChanges(definition: Definition): boolean[] {
  const { observables, states, jumps, events } = definition;
  const changesBetweenJumps = cachedSearch(
    ({ family, value }) => family === STATE && (states[value].drift !== ZERO || states[value].diffusion.size > 0),
  );
  const hasIntegratedRate = jumps.map(({ rate }) => changesWithTime(rate) || changesBetweenJumps(rate));
  const conditionalEvents = events.filter(({ when }) => when && dependsOnPath(when));
  const isInterrupted = states.map(
    (state, i) =>
      [...state.jumps.keys()].some((jump) => hasIntegratedRate[jump]) ||
      conditionalEvents.some(({ stop, set }) => stop || set.has(i)),
  );
  if (!isInterrupted.includes(true)) return [];
  const isAffected = searchThroughFunctionals(
    definition,
    ({ family, value }) => family === STATE && isInterrupted[value],
  );
  return observables.map(({ expression }) => isAffected(expression));
}

/**
 * Returns whether an observable depends on a state that is changed by a conditional event, or by jumps whose rate is
 * integrated numerically. A different step size then gives a few paths one event or jump more or fewer, and may leave
 * all other paths unchanged.
 */
export function changesOnFewPaths(definition: Definition, channel: number): boolean {
  return once(definition, 'rare changes', () => findRareChanges(definition))[channel] ?? false;
}
