/** Keeps the ensemble's paths and those of a coupling under way together, so that neither leaves a device idle. */
import type { Batch } from '../backends/batch.js';

export class ConcurrentBatches {
  /** By the name of the coupling. Batches of one name take turns, so that their sums add up in the order of the paths. */
  private readonly running = new Map<string | undefined, Promise<string | undefined>>();
  private readonly stopper = new AbortController();
  private readonly signal: AbortSignal;

  constructor(
    private readonly most: number,
    given?: AbortSignal,
  ) {
    this.signal = AbortSignal.any([this.stopper.signal, ...(given ? [given] : [])]);
  }

  /** Starts the first of `open` for which there is room, and waits until a batch has ended. */
  async advance(open: readonly Batch[], start: (batch: Batch, signal: AbortSignal) => Promise<void>): Promise<void> {
    for (const batch of open) {
      const name = batch.coupling?.name;
      if (this.running.size === this.most || this.running.has(name)) continue;
      this.running.set(
        name,
        start(batch, this.signal).then(() => name),
      );
    }
    this.running.delete(await Promise.race(this.running.values()));
  }

  /** After a failure, nothing may go on adding to the ledger. After the last batch, its absorber may still be at work. */
  async stop(): Promise<void> {
    this.stopper.abort();
    await Promise.allSettled(this.running.values());
  }
}
