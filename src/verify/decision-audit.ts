/**
 * The part of the CPU check that tests a GPU lane's decisions to accept or reject its steps. A replay integrates a few
 * of the lane's steps again in f64, and a perturbed replay adds errors of the size of f32 rounding (`lane-replay.ts`).
 *
 * Each decision is judged on its own. Where a state has come to rest, its error estimate consists of rounding errors, so
 * no single replay makes all of the lane's decisions, although rounding explains every one of them.
 */
import { ACCEPT, ERROR_TOO_LARGE } from '../backends/reference/stages.js';
import type { Job } from '../compile/job.js';
import { F32_SPACING } from '../util/numbers.js';
import type { ReplayedAttempt } from './lane-replay.js';

/** A decision is marginal, and may differ in f32, if the error estimate is within this fraction of the tolerance. */
const MARGINAL_ERROR = 0.1;

/** The decisions of one stretch of a lane that rounding has not yet explained. */
export class DecisionAudit {
  /** The indices of those decisions. */
  private unexplained: number[];

  /**
   * @param accepted For each attempt, whether the lane accepted it.
   * @param reference The attempts of the replay without perturbations.
   * @param margin The factor by which the lane's error estimate may deviate more than that of a perturbed replay.
   */
  constructor(
    private readonly job: Job,
    private readonly accepted: readonly boolean[],
    private readonly reference: readonly ReplayedAttempt[],
    private readonly margin: number,
  ) {
    this.unexplained = [...reference.keys()].filter((i) => !this.explains(reference[i], i));
  }

  get allExplained(): boolean {
    return this.unexplained.length === 0;
  }

  addPerturbedReplay(attempts: readonly ReplayedAttempt[]): void {
    this.unexplained = this.unexplained.filter((i) => i >= attempts.length || !this.explains(attempts[i], i));
  }

  /** Returns whether a replay made decision `i` too, or shows that rounding can take the error across the tolerance. */
  private explains({ verdict, error }: ReplayedAttempt, i: number): boolean {
    if (this.accepted[i] === (verdict === ACCEPT)) return true;
    const { program, spec } = this.job;
    const wasDecidedByError = program.adaptive && (verdict === ACCEPT || verdict === ERROR_TOO_LARGE);
    const effectOfRounding = this.margin * Math.abs(error - this.reference[i].error);
    const uncertainty = MARGINAL_ERROR * spec.tol + 4 * F32_SPACING + effectOfRounding;
    return wasDecidedByError && Math.abs(error - spec.tol) < uncertainty;
  }
}
