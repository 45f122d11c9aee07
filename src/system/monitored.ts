/**
 * Finds the states that extremes and events monitor between the ends of a step. Their path is taken to be a Brownian
 * bridge there, which needs shorter steps than the ends alone would.
 */
import { isExtreme, isWatched, STATE } from '../model/definition.js';
import { ZERO } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import type { System } from './system.js';

const statesIn = (graphs: readonly Node[]): number[] =>
  topologicalOrder(graphs).flatMap(({ family, value }) => (family === STATE ? value : []));

/**
 * Returns the indices of the monitored states. A state that is read at the instant of a watched event counts too, if it
 * shares a noise with that event's condition, because its value then depends on how the path reached the threshold.
 */
export const monitoredStates = (system: System): readonly number[] =>
  once(system, 'monitored states', () => findMonitoredStates(system));

function findMonitoredStates({ instance, components, calculus }: System): number[] {
  const { functionals, events, observables } = instance.definition;
  const extremes = statesIn(functionals.filter(isExtreme).map(({ argument }) => argument));
  const sharesNoise = (i: number, j: number): boolean =>
    calculus.covariance(components[i].diffusion, components[j].diffusion) !== ZERO;
  const atEvents = events.flatMap((event, e) => {
    if (!isWatched(event) || !event.when) return [];
    const watched = statesIn([event.when]);
    const read = statesIn([
      ...event.set.values(),
      ...functionals.filter((call) => call.event === e).map(({ argument }) => argument),
      ...(event.stop ? observables.map(({ expression }) => expression) : []),
    ]);
    return [...watched, ...read.filter((i) => watched.some((j) => sharesNoise(i, j)))];
  });
  return [...new Set([...extremes, ...atEvents])];
}

/** Returns the other states on which the noise of a monitored state depends, such as the factors of its volatility. */
export const driversOfMonitoredNoise = (system: System): number[] =>
  monitoredStates(system).flatMap((i) => statesIn([system.components[i].variance]).filter((j) => j !== i));
