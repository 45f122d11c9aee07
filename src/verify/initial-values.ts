/** The channels at the first output of a model whose start is not random. */
import { fastIntegrator } from '../backends/wasm/fast-integrator.js';
import { scaleBump } from '../compile/sensitivities/stencil.js';
import { varyJob, type Job } from '../compile/job.js';
import { parameterLookup } from '../model/instance.js';

/** With a bump this much narrower, a difference across an edge is at least as much larger. */
const NARROWER = 4;
/** What rounding may leave of an observable in a difference, with room for the narrowing that `compile/sensitivities/bumped-program.ts` does. */
const ROUNDING = 1e-7;

function channelsOf(job: Job): number[] {
  const walker = fastIntegrator(job);
  return Array.from(walker.start(0) && walker.observe(0) ? walker.observed : walker.observed.fill(NaN));
}

/** NaN for a sensitivity that is infinite there, as a gamma is on its strike. */
export function initialChannelValues(job: Job): number[] {
  const { spec, instance } = job;
  const start = channelsOf(job);
  if (!spec.bumps.some(({ smoothed }) => smoothed)) return start;
  const bumps = spec.bumps.map((bump) => scaleBump(bump, 1 / NARROWER, parameterLookup(instance)));
  const closer = channelsOf(varyJob(job, { bumps }));
  const observables = instance.definition.observables.length;
  return start.map((value, channel) => {
    const bump = spec.bumps[Math.floor(channel / observables) - 1];
    if (!bump) return value;
    const width = (bump.up - bump.down) * (bump.second ? bump.second.up - bump.second.down : 1);
    const isReal = Math.abs(value * width) > ROUNDING * Math.abs(start[channel % observables]);
    return isReal && closer[channel] / value > NARROWER / 2 ? NaN : value;
  });
}
