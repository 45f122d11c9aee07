/** Which observables can be the same on most paths and differ on a few, so that a small sample shows nothing. */
import { FUNCTIONAL, STATE, type Definition } from '../model/definition.js';
import { ZERO } from '../symbolic/build.js';
import { cachedSearch, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import { changesWithTime, isDiscontinuous } from './structure.js';

/** A digital has a step, and a call a kink. */
export type Singularity = 'step' | 'kink';

type Test = (graph: Node) => boolean;

/** Whether a graph has an edge, also within its functionals. An event with a condition is one. */
function holding({ functionals, events }: Definition, isEdge: Test): Test {
  const inFunctionals: boolean[] = [];
  const within = cachedSearch((node) => (node.family === FUNCTIONAL ? inFunctionals[node.value] : isEdge(node)));
  for (const { argument, event = -1 } of functionals) inFunctionals.push(!!events[event]?.when || within(argument));
  return within;
}

function findEdges(definition: Definition): (Singularity | undefined)[] {
  const { observables, noises, jumps } = definition;
  if (!noises.length && !jumps.length) return [];
  // A switch in time alone is thrown on every path alike.
  const isRandom = cachedSearch(({ family }) => family === FUNCTIONAL || family === STATE);
  const hasStep = holding(definition, (node) => isDiscontinuous(node) && isRandom(node));
  const hasKink = holding(definition, (node) => (node.op === 'max' || node.op === 'min') && isRandom(node));
  return observables.map(({ expression }) => (hasStep(expression) ? 'step' : hasKink(expression) ? 'kink' : undefined));
}

/** A channel past the observables has none. */
export const payoffSingularity = (definition: Definition, channel: number): Singularity | undefined =>
  once(definition, 'edges', () => findEdges(definition))[channel];

function findCounts(definition: Definition): boolean[] {
  const { observables, states, jumps } = definition;
  const flows = cachedSearch(
    ({ family, value }) => family === STATE && (states[value].drift !== ZERO || states[value].diffusion.size > 0),
  );
  const isIntegrated = jumps.map(({ rate }) => changesWithTime(rate) || flows(rate));
  if (!isIntegrated.includes(true)) return [];
  const counts = holding(
    definition,
    ({ family, value }) => family === STATE && [...states[value].jumps.keys()].some((jump) => isIntegrated[jump]),
  );
  return observables.map(({ expression }) => counts(expression));
}

/** Whether it counts jumps whose rate the steps integrate. Another step then gives a few paths one jump more or less. */
export const countsJumps = (definition: Definition, channel: number): boolean =>
  !!once(definition, 'counts', () => findCounts(definition))[channel];
