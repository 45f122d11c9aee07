/**
 * The commands between two waits of the host. They are recorded ahead, on a guess at how much the walk will have to
 * do. Where the guess was too low the device halts at a mark, and what was recorded after that does not count.
 */
import { NO_WORK, plus, times, WALK_COST, type Pace, type Work } from './pacer.js';
import { COUNTERS, decodeCounters, type Counters } from './queue-counters.js';
import type { Span, Workspace } from './workspace.js';

/** The words that may go to the device and back, beyond which a trip takes no further dispatch: 4 MB. */
const MOST_LOAD = 2 ** 20;

/** A leg of the walk, in a window of the schedule. */
export interface Place {
  readonly window: number;
  readonly leg: number;
}

export interface Outcome {
  readonly counters: Counters;
  readonly haltedAt?: Place;
  /** The mean work of the legs before that, if there were any. */
  readonly legWork?: Work;
}

export class Trip {
  private readonly listeners: ((words: Uint32Array) => void)[] = [];
  private readonly marks: (Trip['soFar'] & { place: Place; answers: number })[] = [];
  private soFar = { strided: NO_WORK, legs: 0 };
  /** In full dispatches. */
  private planned = 0;
  private inSubmit = 0;

  constructor(
    private readonly workspace: Workspace,
    private readonly pace: Pace,
  ) {
    workspace.clear(COUNTERS.trip);
  }

  get isFull(): boolean {
    // Whole roots and legs seldom add up to a full dispatch exactly.
    return this.planned > this.pace.submits - 0.25 || this.workspace.load >= MOST_LOAD;
  }

  /** Comes before a dispatch of a stepper. The walk's work is a guess. */
  expect(stepper: 'stride' | 'walk', work: Work): void {
    const share = Math.min(this.pace.share(work), 1);
    if (this.inSubmit + share > 1) {
      this.workspace.cut();
      this.workspace.clear(COUNTERS.submit);
      this.inSubmit = 0;
    }
    this.inSubmit += share;
    this.planned += share;
    const { strided, legs } = this.soFar;
    this.soFar = stepper === 'stride' ? { strided: plus(strided, work), legs } : { strided, legs: legs + 1 };
  }

  /** `listener` gets the spans as they are at this point, unless the device has halted before. */
  ask(spans: readonly Span[], listener: (words: Uint32Array) => void): void {
    this.workspace.ask(spans);
    this.listeners.push(listener);
  }

  /** A number for the device to halt with. */
  mark(place: Place): number {
    return this.marks.push({ ...this.soFar, place, answers: this.listeners.length });
  }

  async send(signal?: AbortSignal): Promise<Outcome> {
    this.workspace.ask([COUNTERS.all]);
    const { answers, milliseconds } = await this.workspace.send(signal);
    signal?.throwIfAborted();
    const counters = decodeCounters(answers[answers.length - 1]);
    const halt = counters.halted ? this.marks[counters.halted - 1] : undefined;
    const { strided, legs } = halt ?? this.soFar;
    const walked = times(counters.tries, WALK_COST);
    this.pace.record(plus(strided, walked), milliseconds);
    this.listeners.slice(0, halt?.answers).forEach((listener, i) => listener(answers[i]));
    return { counters, haltedAt: halt?.place, legWork: legs ? times(walked, 1 / legs) : undefined };
  }
}
