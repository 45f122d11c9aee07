/**
 * Computes the channels, which are the observables and their sensitivities, at the first output of a model whose
 * initial values are not random. A result reports these f64 values in place of the ensemble's, which may have f32
 * rounding.
 */
import { probe } from '../backends/probe.js';
import { isSensitivity, varyJob, type Job } from '../compile/job.js';
import { scaleBump } from '../compile/sensitivities/stencil.js';
import { parameterLookup } from '../model/instance.js';
import { upTo } from '../util/numbers.js';

/**
 * A bump is the change of a parameter over which a sensitivity is computed. With a bump this many times narrower, a
 * finite difference across a discontinuity is at least as many times larger.
 */
const NARROWING = 4;
/**
 * The fraction of an observable that rounding may leave in a difference of its bumped values. It has room for the
 * narrowing that `compile/sensitivities/bumped-program.ts` applies.
 */
const ROUNDING = 1e-7;

/** Returns the channels at the first output, or NaN for all of them if the path fails there. */
function observeStart(job: Job): number[] {
  const [{ channels, failure }] = probe(job, { paths: 1, lastOutput: 0, observe: true }).paths;
  return failure ? upTo(job.channels).map(() => NaN) : [...channels];
}

/**
 * Returns the channels at the first output. A sensitivity is NaN if it is infinite there, as a gamma is at the strike.
 */
export function initialChannelValues(job: Job): number[] {
  const { spec, instance } = job;
  const values = observeStart(job);
  if (!spec.bumps.some(({ smoothed }) => smoothed)) return values;

  // A sensitivity is infinite if its finite difference keeps growing as the bump narrows.
  const narrowBumps = spec.bumps.map((bump) => scaleBump(bump, 1 / NARROWING, parameterLookup(instance)));
  const withNarrowBumps = observeStart(varyJob(job, { bumps: narrowBumps }));
  const observables = instance.definition.observables.length;
  return values.map((value, channel) => {
    // With n observables, channel (b + 1) n + c is the sensitivity of observable c for bump b.
    if (!isSensitivity(job, channel)) return value;
    const { up, down, second } = spec.bumps[Math.floor(channel / observables) - 1];
    const width = (up - down) * (second ? second.up - second.down : 1);
    const exceedsRounding = Math.abs(value * width) > ROUNDING * Math.abs(values[channel % observables]);
    return exceedsRounding && withNarrowBumps[channel] / value > NARROWING / 2 ? NaN : value;
  });
}
