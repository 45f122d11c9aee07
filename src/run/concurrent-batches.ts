/**
 * Keeps several batches running at once, so that the device is not idle while one of them waits for the host. Typically
 * one batch has the ensemble's own paths, and another has a coupling, which runs the same paths at several step sizes,
 * as for the bias estimate. A batch is a range of paths.
 */
import type { Batch } from '../backends/batch.js';

/** Identifies the sums that a batch adds to: the name of its coupling, or undefined for the ensemble's own paths. */
type SumsName = string | undefined;

/**
 * Runs batches concurrently, but only one at a time for the same sums, so that they add up in the order of the paths.
 */
export class ConcurrentBatches {
  /** The running batches. Each promise resolves to its own key, which tells `advance` which batch has ended. */
  private readonly running = new Map<SumsName, Promise<SumsName>>();
  private readonly controller = new AbortController();
  private readonly signal: AbortSignal;

  constructor(
    private readonly maxRunning: number,
    callerSignal?: AbortSignal,
  ) {
    this.signal = AbortSignal.any([this.controller.signal, ...(callerSignal ? [callerSignal] : [])]);
  }

  /**
   * Calls `start` for as many of the `open` batches as may run, in order, and waits until one running batch has ended.
   */
  async advance(open: readonly Batch[], start: (batch: Batch, signal: AbortSignal) => Promise<void>): Promise<void> {
    for (const batch of open) {
      const name = batch.coupling?.name;
      if (this.running.size === this.maxRunning || this.running.has(name)) continue;
      const ended = start(batch, this.signal).then(() => name);
      this.running.set(name, ended);
    }
    this.running.delete(await Promise.race(this.running.values()));
  }

  /**
   * Aborts the running batches and waits for them to end. After a failure, this keeps them from changing the run's
   * recorded sums any further. After a success, it waits for the last batch's consumer, which may still be saving a
   * checkpoint.
   */
  async stop(): Promise<void> {
    this.controller.abort();
    await Promise.allSettled(this.running.values());
  }
}
