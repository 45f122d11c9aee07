/** The tolerance that goes with a step. */
import { ACCEPT, HOLDS_JUMP, Input } from '../backends/reference/compile.js';
import { fastIntegrator } from '../backends/wasm/fast-integrator.js';
import { varyJob, type Job } from '../compile/job.js';
import { isReflectedBetweenTwoBounds } from '../compile/features/reflecting-boundaries.js';
import { eventConditionsOf } from '../compile/events/conditions.js';
import { relativeStepCost } from '../model/size.js';
import { percentile, roundUpToNiceNumber } from '../util/numbers.js';

/** For a step without a tolerance: the usual default of ODE solvers. */
export const DEFAULT_TOL = 1e-3;
/** Below this, f32 cannot tell a step's error from rounding. */
export const MIN_F32_TOL = 1e-6;
/** Beyond a tenth of the state, an embedded estimate no longer says how large the error is. */
export const MAX_TOL = 0.1;

export interface StepTolerance {
  /**
   * A tolerance that ordinary steps of this length meet. A step that is chosen from the noise has a bias which falls
   * only slowly with the tolerance, so the step does the work, and the tolerance catches stiff and violent stretches.
   */
  readonly tol: number;
  /** The share of root intervals that even the loosest tolerance rejects, and the tries of a path with it. */
  readonly rejectedFraction: number;
  readonly attemptsPerPath: number;
}

/** Runs a few paths at the job's step. */
export function toleranceForStep(job: Job): StepTolerance {
  // Steps that an event or a wall halves are too long, while a jump halves its step however short that is.
  const { system, instance } = job;
  const isNoisy =
    eventConditionsOf(system).thresholds.some(({ noise }) => noise.size) ||
    system.components.some(isReflectedBetweenTwoBounds);
  const isWatched = isNoisy && !instance.definition.jumps.length;
  if (!job.program.adaptive && !isWatched && job.program.repeatSlot === undefined)
    return { tol: DEFAULT_TOL, rejectedFraction: 0, attemptsPerPath: job.grid.roots };
  const walker = fastIntegrator(varyJob(job, { tol: MAX_TOL }));
  const errors: number[] = [];
  let [paths, tries, rejected] = [0, 0, 0];
  walker.supervisor = (verdict) => {
    tries++;
    if (walker.inputs[Input.halvings] > 0) return verdict;
    errors.push(verdict > 0 ? Infinity : walker.inputs[Input.error]);
    if (verdict !== ACCEPT && (isWatched || verdict !== HOLDS_JUMP)) rejected++;
    return verdict;
  };
  // 4,000 tries put 40 beyond the 99th percentile; 8 paths keep one odd path from deciding it.
  const enough = 4000 / relativeStepCost(job.instance.definition);
  for (; paths < 256 && tries < (paths < 8 ? 2e5 : enough); paths++) {
    if (walker.start(paths)) walker.advance(job.grid.roots);
  }
  // Well under 1% of ordinary steps are then rejected. Where they have no error, the least falls as a local one does.
  const usual = Math.max(8 * percentile(errors, 0.9), 2 * percentile(errors, 0.99));
  const least = Math.max(MIN_F32_TOL, 0.05 * job.grid.roots ** -1.5);
  const tol = usual < MAX_TOL ? roundUpToNiceNumber(Math.max(usual, least)) : MAX_TOL;
  return {
    tol: job.program.adaptive ? tol : DEFAULT_TOL,
    rejectedFraction: rejected / (errors.length || 1),
    attemptsPerPath: tries / paths,
  };
}
