/**
 * The path that a model takes without its noises, jumps and events. `pulses.ts` samples the coefficients along it, for
 * the states that move much as they do on this path.
 */
import type { HostServices } from '../backends/backend.js';
import { makeJob } from '../compile/job.js';
import { state, type Instance } from '../model/definition.js';
import type { System } from '../system/system.js';
import { largest, upTo } from '../util/numbers.js';
import { BASE_SPEC, timeSpan } from './scales.js';

/** A state is at rest once it stays within this fraction of its range, which is about the precision of f32. */
const REST_FRACTION = 1e-7;

/** A stretch of time that begins at the start of the model, divided into equal intervals. */
export interface SampledSpan {
  readonly duration: number;
  readonly intervals: number;
}

/** The states at the ends of a span's intervals, indexed by time and then by state. */
export type NoiseFreePath = readonly Float64Array[];

/** Returns the path over a span. If it fails, the states keep their last values. */
export function noiseFreePath(
  host: HostServices,
  instance: Instance,
  { duration, intervals }: SampledSpan,
): NoiseFreePath {
  const { definition, times } = instance;
  const place = definition.time.places.start;
  const states = definition.states.map((original) => ({ ...original, diffusion: new Map(), jumps: new Map() }));
  const deterministic = {
    ...definition,
    states,
    observables: states.map(({ name }, i) => ({ name, expression: state(i), place })),
    noises: [],
    correlations: [],
    jumps: [],
    marks: [],
    functionals: [],
    events: [],
  };
  const job = makeJob(
    { ...instance, definition: deterministic, fixings: [], eventTimes: [] },
    { ...BASE_SPEC, times: upTo(intervals + 1).map((i) => times[0] + (duration * i) / intervals) },
  );
  const [{ channels, outputsReached }] = host.probe(job, { paths: 1, observe: true }).paths;
  return job.times.map((_, output) => {
    if (!outputsReached) return new Float64Array(states.length);
    const start = Math.min(output, outputsReached - 1) * job.channels;
    return channels.subarray(start, start + job.channels);
  });
}

/** Returns whether a state is a phase: its noise-free path goes further than its noise does, and does not chatter. */
export function isPhase({ instance, calculus, sampler }: System, path: NoiseFreePath, i: number): boolean {
  const { diffusion } = instance.definition.states[i];
  const values = path.map((states) => states[i]);
  const range = largest(values.map((x) => Math.abs(x - values[0])));
  const noiseVariance = diffusion.size ? sampler.sample(calculus.covariance(diffusion, diffusion))[0] : 0;
  const moves = values.slice(1).map((x, k) => (Math.abs(x - values[k]) > 1e-9 * range ? x - values[k] : 0));
  // A state chatters if it reverses its direction twice in a row.
  const chatters = moves.some((move, k) => move * moves[k + 1] < 0 && moves[k + 1] * moves[k + 2] < 0);
  return range * range > noiseVariance * timeSpan(instance) && !chatters;
}

/** Returns the number of intervals after which a state stays at its last value. */
export function intervalsUntilRest(path: NoiseFreePath, i: number): number {
  const distances = path.map((states) => Math.abs(states[i] - path[path.length - 1][i]));
  const range = largest(distances);
  return 1 + distances.findLastIndex((distance) => distance > REST_FRACTION * range);
}
