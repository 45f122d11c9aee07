/**
 * Chooses the error tolerance that goes with a given step.
 *
 * When steps are chosen from the noise, their bias falls only slowly with the tolerance. So the step is what controls
 * the bias, and the tolerance is set loose enough for ordinary steps to pass. It only catches stiff or violent
 * stretches.
 *
 * The tolerance comes from a probe, which runs a few paths on the CPU and records the error estimate of each root
 * interval. A root interval is one step of the coarsest time grid, before any halving, and `grid.roots` counts them.
 */
import type { HostServices } from '../backends/backend.js';
import { eventConditionsOf } from '../compile/events/conditions.js';
import { isReflectedBetweenTwoBounds } from '../compile/features/reflecting-boundaries.js';
import { varyJob, type Job } from '../compile/job.js';
import { relativeStepCost } from '../model/size.js';
import { ZERO } from '../symbolic/build.js';
import { percentile, roundUpToNiceNumber, total } from '../util/numbers.js';

/** The tolerance when the user gives only a step. It is the usual default of ODE solvers. */
export const DEFAULT_TOL = 1e-3;
/** Below this tolerance, f32 cannot tell the error of a step from rounding. */
export const MIN_F32_TOL = 1e-6;
/** Beyond a tenth of the state, an embedded error estimate no longer says how large the error is. */
export const MAX_TOL = 0.1;

/**
 * The size of the probe. 4,000 attempts put 40 errors beyond the 99th percentile, and 8 paths keep one unusual path
 * from deciding the result. Long paths stop at `maxAttempts`, even if there are fewer than 8.
 */
const PROBE_SIZE = { attempts: 4000, minPaths: 8, maxPaths: 256, maxAttempts: 2e5 };

/** The tolerance for a step, and the work that paths take at that step. */
export interface StepTolerance {
  /** A tolerance that ordinary steps of this length meet. */
  readonly tol: number;
  /** The fraction of root intervals that are rejected even at `MAX_TOL`. */
  readonly rejectedFraction: number;
  /** The mean number of attempts on a path at `MAX_TOL`. A path that stops at the start counts as one. */
  readonly attemptsPerPath: number;
}

/**
 * Returns whether a step that is halved regardless of its error shows that the step is too long. That is so if a noisy
 * event or a pair of reflecting boundaries causes the halving. A jump halves its step however short the step is.
 */
function halvingMeansTooLong({ system, instance }: Job): boolean {
  const hasNoisyThreshold =
    eventConditionsOf(system).thresholds.some(({ noise }) => noise.size) ||
    system.components.some(isReflectedBetweenTwoBounds);
  return hasNoisyThreshold && !instance.definition.jumps.length;
}

/** Returns a tolerance that well under 1% of the given error estimates exceed. The factors are heuristic margins. */
function toleranceAbove(errors: readonly number[], roots: number): number {
  const aboveOrdinary = Math.max(8 * percentile(errors, 0.9), 2 * percentile(errors, 0.99));
  // For steps that have no error at all, a lower limit applies, which falls like a local error: as h^1.5.
  const lowerLimit = Math.max(MIN_F32_TOL, 0.05 * roots ** -1.5);
  return aboveOrdinary < MAX_TOL ? roundUpToNiceNumber(Math.max(aboveOrdinary, lowerLimit)) : MAX_TOL;
}

/** Probes a few paths at the job's step, and returns the tolerance to use with that step. */
export function toleranceForStep(host: HostServices, job: Job): StepTolerance {
  const { program, grid } = job;
  const countsForcedHalvings = halvingMeansTooLong(job);
  // Fixed steps need no probe, unless they can be halved or are split at jumps (which `repeatSlot` indicates).
  if (!program.adaptive && program.step.halve === ZERO && program.repeatSlot === undefined)
    return { tol: DEFAULT_TOL, rejectedFraction: 0, attemptsPerPath: grid.roots };

  const { paths } = host.probe(varyJob(job, { tol: MAX_TOL }), {
    paths: PROBE_SIZE.maxPaths,
    stopAfter: [
      { paths: PROBE_SIZE.minPaths, attempts: PROBE_SIZE.attempts / relativeStepCost(job.instance.definition) },
      { paths: 1, attempts: PROBE_SIZE.maxAttempts },
    ],
    recordErrors: true,
  });
  const errors = paths.flatMap(({ rootErrors }) => rootErrors);
  const rejections = paths
    .flatMap(({ rootRejections }) => rootRejections)
    .filter(({ isForced }) => countsForcedHalvings || !isForced);
  return {
    tol: program.adaptive ? toleranceAbove(errors, grid.roots) : DEFAULT_TOL,
    rejectedFraction: rejections.length / (errors.length || 1),
    attemptsPerPath: Math.max(total(paths.map(({ attempts }) => attempts)) / paths.length, 1),
  };
}
