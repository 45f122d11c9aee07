/** How much work takes a device a tenth of a second, from the time that earlier work took. */
import { clamp } from '../../util/numbers.js';
import type { Tuning } from './schedule.js';

/** Windows resets a device after a submit of 2 s, and a display stutters long before. */
const TARGET_MS = 100;
/** Nothing is known of a device until it has been timed. */
const FIRST_SHARE = 1 / 8;
const MOST_GROWTH = 16;
/** A try in the general stepper costs roughly this many steps of the fast one. */
export const WALK_COST = 3;

/** In steps of the fast stepper. Many lanes take the time of `all` their steps, and few that of the `longest` run. */
export interface Work {
  readonly all: number;
  readonly longest: number;
}

export const NO_WORK: Work = { all: 0, longest: 0 };
export const plus = (a: Work, b: Work): Work => ({ all: a.all + b.all, longest: a.longest + b.longest });
export const times = ({ all, longest }: Work, by: number): Work => ({ all: all * by, longest: longest * by });

export class Pace {
  /** What fills a dispatch, or a submit of several. */
  full: Work;
  /** How many full submits to send before the host waits. */
  submits = 1;
  private readonly nominal: number;

  constructor(
    private readonly tuning: Tuning,
    tryCost: number,
  ) {
    this.nominal = tuning.operationsPerDispatch / tuning.shorteningFactor / tryCost;
    this.full = times({ all: this.nominal, longest: this.nominal / (tuning.maxChunkLanes / 64) }, FIRST_SHARE);
  }

  /** The share of a full dispatch. */
  share({ all, longest }: Work): number {
    return Math.max(all / this.full.all, longest / this.full.longest);
  }

  /** The device is at least as fast as it has just been. A short wait is mostly latency, so only a long one slows it. */
  record(work: Work, milliseconds: number): void {
    if (!work.all) return;
    const taken = (Math.max(milliseconds, 1) * this.tuning.shorteningFactor) / TARGET_MS;
    const kept = times(this.full, taken > 1 ? Math.min(this.share(work) / taken, 1) : 1);
    const next = (of: keyof Work): number => clamp(work[of] / taken, kept[of], MOST_GROWTH * this.full[of]);
    this.full = { all: next('all'), longest: next('longest') };
    this.submits = clamp(this.nominal / this.full.all, 1, this.tuning.submits);
  }
}
