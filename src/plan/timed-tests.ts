/**
 * Decides whether f32 can resolve a model's timed tests, such as `t - last >= 0.3`. Such a test treats a difference
 * within rounding of the time as zero (see `system/rounding.ts`). Late in a long run, that tolerance may hide a real
 * difference in f32.
 */
import { unsupportedOnGpu, type GpuLimitation } from '../backends/gpu-limitation.js';
import { dependsOnlyOnParameters, dependsOnPath, isWatched, time } from '../model/definition.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { RELATIVE_TOLERANCE } from '../symbolic/rounding-tolerance.js';
import { discreteValuesOf } from '../system/discrete-values.js';
import { F32_TOLERANCE } from '../system/rounding.js';
import { isDiscontinuous } from '../system/structure.js';
import type { System } from '../system/system.js';
import { largest } from '../util/numbers.js';

/**
 * The tolerance must stay below these fractions of every waiting time. If all events have dates, it need only tell one
 * date from the next. Otherwise it shortens the wait, and the limit is a heuristic: the CPU check guards against less.
 */
const MAX_TOLERANCE_PER_WAIT = { onDates: 0.25, atAnyTime: 0.01 };

/** Returns the constants that the model's timed tests, and the timers that they read, add to a time or compare it with. */
function waitingTimes(system: System): number[] {
  const { states, events, jumps, observables, functionals } = system.instance.definition;
  const { isDiscrete, timeDependence } = discreteValuesOf(system);
  const isSum = ({ op }: Node): boolean => /^(add|sub|neg)$/.test(op);
  const termsOf = (sums: readonly Node[]): Node[] =>
    topologicalOrder(sums, (node) => !isSum(node) || dependsOnlyOnParameters(node));
  const isTime = (term: Node): boolean => term === time || timeDependence.has(term);

  const expressions = [
    ...events.flatMap(({ when, set }) => [...(when ? [when] : []), ...set.values()]),
    ...states.flatMap((equation) => [equation.drift, ...equation.jumps.values()]),
    ...jumps.map(({ rate }) => rate),
    ...functionals.map(({ argument }) => argument),
    ...observables.map(({ expression }) => expression),
  ];
  const tests = topologicalOrder(expressions)
    .filter((node) => isDiscontinuous(node) && dependsOnPath(node) && node.args.every(isDiscrete))
    .map(({ args }) => termsOf(args))
    .filter((terms) => terms.some(isTime));
  const tested = new Set(tests.flat());
  const timers = system.components.flatMap(({ variable }, i) =>
    tested.has(variable) && i < states.length
      ? [...states[i].jumps.values(), ...events.flatMap(({ set }) => set.get(i) ?? [])].map((value) => termsOf([value]))
      : [],
  );
  return [...tests, ...timers.filter((terms) => terms.includes(time))]
    .flat()
    .filter(dependsOnlyOnParameters)
    .map((term) => Math.abs(system.sampler.constantValue(term)))
    .filter((wait) => wait > 0);
}

/** Returns a limitation if the tolerance of f32 could change the outcome of a timed test. */
export function timedTestLimitation(system: System): GpuLimitation | undefined {
  const { times, eventTimes, definition } = system.instance;
  const latest = largest(times.map(Math.abs));
  const tolerance = F32_TOLERANCE * latest;
  const spacings = eventTimes.flatMap((dates) => (dates.length > 1 ? dates[1] - dates[0] : []));
  // A wait such as 0.3 + 1e-6 misses a date by little, and f32 would take it to end on that date. Rounding errors may
  // be as large as the tolerance, so the margin must be twice as large.
  const narrowlyMissesDate = (wait: number): boolean =>
    spacings.some((spacing) => {
      const margin = Math.abs(wait - spacing * Math.round(wait / spacing));
      return wait < latest && margin > RELATIVE_TOLERANCE * latest && margin < 2 * tolerance;
    });
  const isOnDates = !definition.jumps.length && !definition.events.some(isWatched);
  const shortestResolved = tolerance / MAX_TOLERANCE_PER_WAIT[isOnDates ? 'onDates' : 'atAnyTime'];
  const wait = waitingTimes(system).find((length) => length < shortestResolved || narrowlyMissesDate(length));
  if (wait === undefined) return undefined;
  return unsupportedOnGpu(`f32 cannot resolve a waiting time of ${Number(wait.toPrecision(12))} at t = ${latest}`);
}
