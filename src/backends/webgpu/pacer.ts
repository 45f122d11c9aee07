/**
 * Estimates how much work a GPU can do in a tenth of a second, from the time that earlier work took. The estimate
 * decides where dispatches and submits are cut, which affects no result.
 */
import { clamp } from '../../util/numbers.js';
import type { Duration } from './device.js';
import type { Tuning } from './schedule.js';

/**
 * The target duration of a submit. Windows resets a device after a submit of 2 s, and a display stutters long before.
 */
const TARGET_MS = 100;
/** A device that has not been timed yet starts cautiously, at this fraction of its nominal speed. */
const INITIAL_FRACTION = 1 / 8;
/** One measurement may raise the estimate by at most this factor. */
const MAX_GROWTH = 16;
/** A step attempt in the adaptive stepper costs roughly this many steps of the fast stepper. */
export const ADAPTIVE_ATTEMPT_COST = 3;

/**
 * An amount of work, in steps of the fast stepper, which is the kernel that never halves a step. With many lanes, the
 * time is set by the `total` over all of them. With few, the device is not full, and the time is set by the `longest`
 * sequence of steps in one invocation.
 */
export interface Work {
  readonly total: number;
  readonly longest: number;
}

/** The empty amount of work. */
export const NO_WORK: Work = { total: 0, longest: 0 };

/** Returns the work of doing `a` and then `b`. */
export function addWork(a: Work, b: Work): Work {
  return { total: a.total + b.total, longest: a.longest + b.longest };
}

/** Multiplies both measures of work by a factor. */
export function scaleWork({ total, longest }: Work, factor: number): Work {
  return { total: total * factor, longest: longest * factor };
}

/** The running estimate of a device's speed on one program. */
export class Pacer {
  /** The work that takes the target time, either as one dispatch or as a submit of several. */
  budget: Work;
  /** The number of full submits to send before the host waits for the device. */
  submitsPerRoundTrip = 1;
  /** The total steps that the tuning expects the device to take in the target time. */
  private readonly nominalSteps: number;

  /** `attemptCost` is the number of operations in one step attempt. */
  constructor(
    private readonly tuning: Tuning,
    attemptCost: number,
  ) {
    this.nominalSteps = tuning.operationsPerDispatch / tuning.shorteningFactor / attemptCost;
    this.budget = scaleWork(
      { total: this.nominalSteps, longest: this.nominalSteps / tuning.parallelLanes },
      INITIAL_FRACTION,
    );
  }

  /** Returns the fraction of the budget that some work takes. It may exceed 1. */
  fractionOfBudget({ total, longest }: Work): number {
    return Math.max(total / this.budget.total, longest / this.budget.longest);
  }

  /**
   * Updates the estimate with a measurement. The device is at least as fast as it has just been, so any measurement can
   * raise the budget. A short time is mostly latency, so only a time above the target can lower it.
   *
   * Each measure of the budget becomes the work that would have taken the target time at the measured speed. It grows
   * by at most `MAX_GROWTH`, and falls no further than the factor by which the old budget would have overrun the
   * target. Of the times that the work may have taken, the one nearest to the target counts.
   */
  recordTiming(work: Work, { atLeast, atMost }: Duration): void {
    if (!work.total) return;
    const milliseconds = clamp(TARGET_MS / this.tuning.shorteningFactor, atLeast, atMost);
    const timeOverTarget = (Math.max(milliseconds, 1) * this.tuning.shorteningFactor) / TARGET_MS;
    const reduction = timeOverTarget > 1 ? Math.min(this.fractionOfBudget(work) / timeOverTarget, 1) : 1;
    const floor = scaleWork(this.budget, reduction);
    const updated = (measure: keyof Work): number =>
      clamp(work[measure] / timeOverTarget, floor[measure], MAX_GROWTH * this.budget[measure]);
    this.budget = { total: updated('total'), longest: updated('longest') };
    this.submitsPerRoundTrip = clamp(this.nominalSteps / this.budget.total, 1, this.tuning.maxSubmitsPerRoundTrip);
  }
}
