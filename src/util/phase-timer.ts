/** Where the time of one run goes, for `--timings`. */

/** Seconds in which each phase was under way. Phases overlap, so they do not add up to the run's `seconds`. */
export interface Timings {
  /** Finding the adapter and opening its device. */
  open: number;
  /** The pilot, and all else that comes before the first path. */
  plan: number;
  /** Waiting for kernels. */
  compile: number;
  /** The ensemble's paths. */
  paths: number;
  /** Paths at several resolutions: the bias estimate, and the levels of a multilevel run. */
  levels: number;
  /** The CPU check. */
  check: number;
  /** From each submit to its read-back. */
  device: number;
  /** How many command buffers the device was sent, and how often the host waited for its answer. */
  submits: number;
  readBacks: number;
}

export const PHASES = ['open', 'plan', 'compile', 'paths', 'levels', 'check', 'device'] as const;
type Phase = (typeof PHASES)[number];

export class PhaseTimer {
  submits = 0;
  readBacks = 0;
  private readonly clocks = Object.fromEntries(
    PHASES.map((phase) => [phase, { underWay: 0, since: 0, milliseconds: 0 }]),
  );

  /** Actions of one phase that overlap count once. */
  async during<T>(phase: Phase, action: () => T | Promise<T>): Promise<T> {
    const clock = this.clocks[phase];
    if (!clock.underWay++) clock.since = performance.now();
    try {
      const result = action();
      return result instanceof Promise ? await result : result;
    } finally {
      if (!--clock.underWay) clock.milliseconds += performance.now() - clock.since;
    }
  }

  read(): Timings {
    const seconds = Object.entries(this.clocks).map(([phase, { underWay, since, milliseconds }]) => [
      phase,
      Math.round(milliseconds + (underWay && performance.now() - since)) / 1000,
    ]);
    return { ...Object.fromEntries(seconds), submits: this.submits, readBacks: this.readBacks };
  }
}

/** `action`, timed if there is a meter. */
export const timePhase = async <T>(
  meter: PhaseTimer | undefined,
  phase: Phase,
  action: () => T | Promise<T>,
): Promise<T> => (meter ? meter.during(phase, action) : action());
