/** Measures how long each phase of a run takes, for the `--timings` option. */

/**
 * The number of seconds for which each phase of a run was in progress, and two counts of GPU traffic. Phases overlap,
 * so their times do not add up to the run's `seconds`.
 */
export interface Timings {
  /** The time spent finding the GPU adapter and opening its device. */
  open: number;
  /** The time spent on the pilot run and on all other work before the first path. */
  plan: number;
  /** The time spent waiting for kernels to compile. */
  compile: number;
  /** The time spent simulating the paths of the ensemble. */
  paths: number;
  /** The time spent on paths at several resolutions, for the bias estimate and for the levels of a multilevel run. */
  levels: number;
  /** The time spent on the CPU check of the GPU's results. */
  check: number;
  /** The time between submitting work to the GPU and reading back its results. */
  device: number;
  /** The number of command buffers that were submitted to the GPU. */
  submits: number;
  /** The number of times that the host waited for results from the GPU. */
  readBacks: number;
}

/** The fields of `Timings` that are measured in seconds. */
export const PHASES = ['open', 'plan', 'compile', 'paths', 'levels', 'check', 'device'] as const;
type Phase = (typeof PHASES)[number];

/** Accumulates the `Timings` of one run. */
export class PhaseTimer {
  submits = 0;
  readBacks = 0;
  private readonly clocks = Object.fromEntries(
    PHASES.map((phase) => [phase, { activeCount: 0, activeSince: 0, milliseconds: 0 }]),
  );

  /** Runs `action` and adds its duration to `phase`. Time in which several actions of one phase overlap counts once. */
  async during<T>(phase: Phase, action: () => T | Promise<T>): Promise<T> {
    const clock = this.clocks[phase];
    if (clock.activeCount === 0) clock.activeSince = performance.now();
    clock.activeCount++;
    try {
      // Awaiting a synchronous result would let other work run before the clock stops.
      const result = action();
      return result instanceof Promise ? await result : result;
    } finally {
      clock.activeCount--;
      if (clock.activeCount === 0) clock.milliseconds += performance.now() - clock.activeSince;
    }
  }

  /** Returns a function that gives the timings from now until it is called, divided equally among `shares` results. */
  interval(): (shares?: number) => Timings {
    const before = this.read();
    return (shares = 1) => {
      const changes = Object.entries(this.read()).map(([name, value]) => {
        const change = value - before[name as keyof Timings];
        return [name, Number((change / shares).toPrecision(6))];
      });
      return Object.fromEntries(changes);
    };
  }

  /** Returns the timings so far, including the phases that are still in progress. */
  read(): Timings {
    const seconds = Object.entries(this.clocks).map(([phase, { activeCount, activeSince, milliseconds }]) => {
      const inProgress = activeCount ? performance.now() - activeSince : 0;
      return [phase, Math.round(milliseconds + inProgress) / 1000];
    });
    return { ...Object.fromEntries(seconds), submits: this.submits, readBacks: this.readBacks };
  }
}

/** Runs `action`, and adds its duration to `phase` if there is a timer. */
export async function timePhase<T>(
  timer: PhaseTimer | undefined,
  phase: Phase,
  action: () => T | Promise<T>,
): Promise<T> {
  return timer ? timer.during(phase, action) : action();
}
