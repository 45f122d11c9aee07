/**
 * Warns of an event that fires only once, where the model counts its firings and it would have fired again. An event
 * with a condition alone, and neither `set` nor `stop`, fires once, so its count is 0 or 1. To see whether that
 * matters, a few paths are run with such events free to fire again.
 */
import type { HostServices } from '../backends/backend.js';
import { endlessFiringReason } from '../compile/events/triggers.js';
import { makeJob, type Job } from '../compile/job.js';
import {
  dependsOnlyOnParameters,
  dependsOnPath,
  functional,
  FUNCTIONAL,
  isWatched,
  state,
  type Instance,
} from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { contains, fold, isCondition, type Node } from '../symbolic/node.js';
import type { System } from '../system/system.js';
import { upTo } from '../util/numbers.js';

/**
 * The numbers of paths in a quick trial and in a longer one. The longer one finds, with a probability of 95%, a second
 * firing that happens on 0.3% of the paths.
 */
const TRIAL_PATHS = [8, 1024];
/** The limit on the step attempts of a trial. It is a heuristic, which keeps the trial to a fraction of a second. */
const MAX_TRIAL_ATTEMPTS = 300_000;
/** An expression that has one value for all these counts only asks whether the event has fired. */
const POSITIVE_COUNTS = [...upTo(100).map((n) => n + 1), 1e9];

/** An event that fires once, and the variable of its `count`. */
interface CountedEvent {
  readonly event: number;
  readonly count: Node;
}

/**
 * Returns whether a model uses the size of a count. It does not in `count(e) > 0`, `min(count(e), 1)`, `1 - count(e)`
 * or `count(e)*payoff`, where the count stands for whether the event has fired.
 */
function usesSizeOf({ instance, sampler }: System, count: Node): boolean {
  const { observables, events, functionals } = instance.definition;
  const asksOnlyIfPositive = (node: Node): boolean => {
    const withCount = (n: number): Node => g.substitute([node], [[count, g.constant(n)]])[0];
    if (!isCondition(node) && node.op !== 'min' && node.op !== 'sign') return false;
    if (!dependsOnlyOnParameters(withCount(1))) return false;
    return new Set(POSITIVE_COUNTS.map((n) => sampler.constantValue(withCount(n)))).size === 1;
  };
  const isPayoff = (factor: Node): boolean => dependsOnPath(factor) && !contains(factor, count);
  const usesSize = (node: Node, argumentsUseSize: readonly boolean[]): boolean => {
    if (node === count) return true;
    if (node.family === FUNCTIONAL) return fold([functionals[node.value].argument], usesSize)[0];
    if (!argumentsUseSize.includes(true) || node === g.sub(1, count)) return false;
    return node.op === 'mul' ? !node.args.some(isPayoff) : !asksOnlyIfPositive(node);
  };
  const uses = [
    ...observables.map(({ expression }) => expression),
    ...events.flatMap(({ when = g.ONE, set }) => [when, ...set.values()]),
  ];
  return fold(uses, usesSize, ({ families }) => !(families & FUNCTIONAL)).includes(true);
}

/** Returns the model with the given events free to fire again, and with their counts as its last observables. */
function withRepeatedFirings(instance: Instance, counted: readonly CountedEvent[]): Instance {
  const { definition } = instance;
  // Any assignment lets an event fire again, even one that changes nothing.
  const set = new Map([[0, state(0)]]);
  const events = definition.events.map((event, e) => (counted.some((c) => c.event === e) ? { ...event, set } : event));
  const counts = counted.map(({ event, count }) => ({ ...events[event], expression: count }));
  return { ...instance, definition: { ...definition, events, observables: [...definition.observables, ...counts] } };
}

function describeRepetition(name: string, isEndless: boolean): string {
  const advice = isEndless
    ? 'Noise takes a path across a threshold infinitely often, so count returns from a second threshold instead: add ' +
      'a state that this event sets to 1 and that another event sets back to 0 at that threshold, and require it to be 0.'
    : 'To count every crossing, add "n: 0" to "initial" and "set: {n: n + 1}" to the event.';
  return (
    `The event ${name} has neither "set" nor "stop", so it fires only once and count(${name}) is at most 1, but its ` +
    `condition becomes true again on some paths. ${advice} ` +
    `For the probability that it happens at all, write count(${name}) > 0.`
  );
}

/** Returns a warning about the first counted event that fires once and would have fired again, if there is one. */
export function repeatedFiringWarnings(host: HostServices, job: Job): string[] {
  const { events, functionals, observables } = job.instance.definition;
  const counted = functionals.flatMap(({ kind, event }, i): CountedEvent[] => {
    if (kind !== 'count' || event === undefined) return [];
    const firesOnce = isWatched(events[event]) && !events[event].stop && !events[event].set.size;
    return firesOnce && usesSizeOf(job.system, functional(i)) ? [{ event, count: functional(i) }] : [];
  });
  if (!counted.length) return [];

  const trial = makeJob(withRepeatedFirings(job.instance, counted), { ...job.spec, bumps: [], noise: 'independent' });
  for (const paths of TRIAL_PATHS) {
    const request = { paths, maxAttempts: MAX_TRIAL_ATTEMPTS, stopAfter: [{ paths: 1, attempts: MAX_TRIAL_ATTEMPTS }] };
    const probed = host.probe(trial, { ...request, observe: true }).paths;
    for (const [k, { event }] of counted.entries()) {
      const isEndless = probed.some(({ failure }) => failure?.reason === endlessFiringReason(events[event]));
      const isCountAboveOne = (value: number, cell: number): boolean =>
        cell % trial.channels === observables.length + k && value > 1;
      if (isEndless || probed.some(({ channels }) => channels.some(isCountAboveOne)))
        return [describeRepetition(events[event].name, isEndless)];
    }
  }
  return [];
}
