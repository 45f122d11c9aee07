/**
 * Runs a few paths with bumps, which are the small changes of parameters over which finite differences are taken. The
 * trials show how the observables respond, and whether the bumped paths can be solved at all.
 */
import type { HostServices } from '../backends/backend.js';
import { varyJob, type Job } from '../compile/job.js';
import type { Bump } from '../compile/sensitivities/stencil.js';
import { independent } from '../noise/sources.js';
import { clamp, evenlySpacedIntegers } from '../util/numbers.js';
import { isExact } from './exactness.js';
import { timeSpan } from './scales.js';

/** These paths give a mean slope to within a tenth, unless only a few of them respond to the bump. */
const TRIAL_PATHS = 256;
/**
 * The search for a bump's bias uses more paths, up to `MAX_TRIAL_PATHS`, as long as paths × steps × (numbers in a
 * path's state) is within `MAX_TRIAL_WORK`. That takes some tens of milliseconds.
 */
export const MAX_TRIAL_PATHS = 8192;
const MAX_TRIAL_WORK = 1e6;
/** The resolution of a trial. It can be coarse, because only orders of magnitude matter. */
const TRIAL_RESOLUTION = { outputs: 4, steps: 32, tol: 0.01 };

/**
 * The values of some trial paths. Each path has several values, called channels, at each output. With n observables,
 * channel c is observable c, and channel (b + 1) n + c is its slope for bump b.
 */
export interface BumpTrial {
  readonly outputs: number;
  /** The fraction of the paths that failed. */
  readonly failedShare: number;
  /** Returns the finite values of all paths in one channel at one output. */
  valuesAt(output: number, channel: number): number[];
}

/** Runs a trial with the given bumps, on at most `maxPaths` paths. */
export function runTrial(host: HostServices, unbumped: Job, bumps: readonly Bump[], maxPaths = TRIAL_PATHS): BumpTrial {
  const outputs = [0, ...evenlySpacedIntegers(unbumped.times.length - 1, TRIAL_RESOLUTION.outputs)];
  const times = outputs.map((output) => unbumped.times[output]);
  const step = isExact(unbumped) ? Infinity : timeSpan(unbumped) / TRIAL_RESOLUTION.steps;
  const job = varyJob(unbumped, { bumps, times, step, tol: TRIAL_RESOLUTION.tol, seed: 0, noise: independent.name });
  const count = Math.floor(clamp(MAX_TRIAL_WORK / job.grid.roots / job.program.initial.length, TRIAL_PATHS, maxPaths));
  const { values, failures } = host.valuesSync(job, { first: 0, count });
  return {
    outputs: times.length,
    failedShare: failures.length / count,
    valuesAt(output, channel) {
      const cell = output * job.channels + channel;
      const finite: number[] = [];
      for (let at = cell * count; at < (cell + 1) * count; at++)
        if (Number.isFinite(values[at])) finite.push(values[at]);
      return finite;
    },
  };
}
