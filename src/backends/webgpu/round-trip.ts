/**
 * Tracks one round trip to the GPU, which is all the commands that the host sends before it waits for a read-back.
 *
 * The commands are recorded ahead, from a guess at how much the adaptive stepper, the kernel that can halve steps, will
 * have to do. If the guess was too low, the device halts at a marker (see `shaders/prepare-pass.wgsl`). Everything that
 * was recorded after that marker then has no effect, and the caller must record it again in the next round trip.
 */
import { ADAPTIVE_ATTEMPT_COST, addWork, NO_WORK, scaleWork, type Pacer, type Work } from './pacer.js';
import { COUNTER_SPANS, decodeCounters, type Counters } from './queue-counters.js';
import type { Span, Workspace } from './workspace.js';

/** A round trip takes no further dispatch once it transfers this many words to and from the device, which is 4 MB. */
const MAX_TRANSFER_WORDS = 2 ** 20;
/**
 * Dispatches seldom add up to exactly the budget, so a round trip counts as full within this fraction of one submit.
 */
const FULLNESS_MARGIN = 0.25;

/** One of the two kernels that advance paths in time. The fast one never halves a step, so its work is known ahead. */
export type Stepper = 'fast' | 'adaptive';

/**
 * A point from which recording can resume: a window (a stretch of the time grid), and a pass (one dispatch of the
 * adaptive stepper) within it.
 */
export interface ResumePoint {
  readonly window: number;
  readonly pass: number;
}

/** What happened on the device during a round trip. */
export interface RoundTripResult {
  readonly counters: Counters;
  /** The point at which the device halted, if it did. */
  readonly haltedAt?: ResumePoint;
  /** The mean work of the passes that ran, if there were any. */
  readonly workPerPass?: Work;
}

/** The amounts that had been recorded up to some point of a round trip. */
interface Progress {
  readonly fastWork: Work;
  readonly passes: number;
  readonly readBacks: number;
}

/** The bookkeeping for the commands of one round trip. The commands themselves are recorded in the workspace. */
export class RoundTrip {
  private readonly listeners: ((words: Uint32Array) => void)[] = [];
  private readonly markers: (Progress & { readonly point: ResumePoint })[] = [];
  private fastWork = NO_WORK;
  private passes = 0;
  /**
   * The expected work of the whole round trip, and of its current submit, in units of the pacer's budget, which is the
   * work that one submit should take.
   */
  private totalLoad = 0;
  private submitLoad = 0;

  constructor(
    private readonly workspace: Workspace,
    private readonly pacer: Pacer,
  ) {
    workspace.clear(COUNTER_SPANS.perRoundTrip);
  }

  /** Whether enough has been recorded that it should be sent. */
  get isFull(): boolean {
    const hasEnoughWork = this.totalLoad > this.pacer.submitsPerRoundTrip - FULLNESS_MARGIN;
    return hasEnoughWork || this.workspace.transferWords >= MAX_TRANSFER_WORDS;
  }

  /**
   * Accounts for a dispatch of a stepper that is about to be recorded, and starts a new submit if the current one has
   * no room for it. For the adaptive stepper, `work` is a guess.
   */
  planDispatch(stepper: Stepper, work: Work): void {
    const load = Math.min(this.pacer.fractionOfBudget(work), 1);
    if (this.submitLoad + load > 1) {
      this.workspace.startNewSubmit();
      this.workspace.clear(COUNTER_SPANS.perSubmit);
      this.submitLoad = 0;
    }
    this.submitLoad += load;
    this.totalLoad += load;
    if (stepper === 'fast') this.fastWork = addWork(this.fastWork, work);
    else this.passes++;
  }

  /** Records a read-back. `listener` gets the contents that the spans have here, unless the device halts earlier. */
  readBack(spans: readonly Span[], listener: (words: Uint32Array) => void): void {
    this.workspace.recordReadBack(spans);
    this.listeners.push(listener);
  }

  /**
   * Registers a point at which the device may halt. Returns the marker, from 1 upwards, that the device then reports.
   */
  addHaltMarker(point: ResumePoint): number {
    this.markers.push({ ...this.progress(), point });
    return this.markers.length;
  }

  /** Sends the commands and waits for the device. It then updates the pacer, and calls the read-backs' listeners. */
  async send(signal?: AbortSignal): Promise<RoundTripResult> {
    this.workspace.recordReadBack([COUNTER_SPANS.all]);
    const { readBacks, duration } = await this.workspace.send(signal);
    signal?.throwIfAborted();
    const counters = decodeCounters(readBacks[readBacks.length - 1]);
    const marker = counters.halted ? this.markers[counters.halted - 1] : undefined;
    const completed = marker ?? this.progress();
    const adaptiveWork = scaleWork(counters.attempts, ADAPTIVE_ATTEMPT_COST);
    this.pacer.recordTiming(addWork(completed.fastWork, adaptiveWork), duration);
    this.listeners.slice(0, completed.readBacks).forEach((listener, i) => listener(readBacks[i]));
    const workPerPass = completed.passes ? scaleWork(adaptiveWork, 1 / completed.passes) : undefined;
    return { counters, haltedAt: marker?.point, workPerPass };
  }

  private progress(): Progress {
    return { fastWork: this.fastWork, passes: this.passes, readBacks: this.listeners.length };
  }
}
