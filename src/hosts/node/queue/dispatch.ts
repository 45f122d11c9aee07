/** Cuts a run's open batches into tasks. A task counts only while it is out, and so exactly once. */
import type { Batch } from '../../../backends/batch.js';
import { recordBatch, withoutBatch } from '../../../estimators/ledger.js';
import type { Run } from '../../../run/run.js';
import { COUPLING_BLOCK } from '../../../statistics/difference-terms.js';
import { GROUP } from '../../../statistics/sums.js';
import { openSums, type StoredSums } from '../../../stored/stored-sums.js';

/** Long beside the cost of a task to the queue, and short enough that a lost one is no loss. */
const TASK_SECONDS = 4;
/** The steps in a task before any worker's speed is known. */
const OPENING_STEPS = 2 ** 23;
/** Even a short run is cut into this many, so that several workers can share it. */
const FEWEST_TASKS = 16;
/** A task that is a multiple of this fills a software adapter's chunks. */
const FULL = 16 * GROUP;

export class Dispatcher {
  /** For the ensemble's paths and each coupling: paths and seconds of the latest tasks, with older ones fading. */
  private readonly paces = new Map<string | undefined, { paths: number; seconds: number }>();

  constructor(
    private readonly run: Run,
    /** What was handed out and has not counted. */
    public issued: Batch[],
  ) {}

  /** Hands out tasks until each worker has one to run, one fetched and one waiting. Returns the new ones. */
  issue(workers: number): Batch[] {
    const { issued, run } = this;
    const before = issued.length;
    while (issued.length < 3 * Math.max(workers, 1) + 2) {
      const [next] = issued.reduce(withoutBatch, run.ledger.open);
      if (!next) break;
      issued.push({ ...next, count: Math.min(this.sizeOf(next, workers), next.count) });
    }
    return issued.slice(before);
  }

  count(batch: Batch, stored: StoredSums, seconds = 0): void {
    const { ledger, ensemble } = this.run;
    recordBatch(ledger, batch, openSums(ensemble, stored, batch.count, !!batch.coupling));
    this.issued = this.issued.filter((other) => other !== batch);
    const pace = this.paces.get(batch.coupling?.name) ?? { paths: 0, seconds: 0 };
    this.paces.set(batch.coupling?.name, {
      paths: 0.8 * pace.paths + batch.count,
      seconds: 0.8 * pace.seconds + seconds,
    });
  }

  private sizeOf({ count, coupling }: Batch, workers: number): number {
    const { ledger, ensemble } = this.run;
    // A coupling's first batch stays whole, since it sets the anchors of all later ones.
    if (coupling && !ledger.couplings[coupling.name]?.anchors) return count;
    const pace = this.paces.get(coupling?.name);
    const steps = ensemble.job.grid.roots * 2 ** (coupling?.levels.at(-1)?.depth ?? 0);
    const bySpeed = pace?.seconds ? (TASK_SECONDS * pace.paths) / pace.seconds : OPENING_STEPS / steps;
    // Tasks shrink towards the end, so that the workers finish together.
    const byRest = workers > 1 ? Math.max(count / (2 * workers), bySpeed / 8) : Infinity;
    const size = Math.min(bySpeed, byRest, ledger.pathRange.count / FEWEST_TASKS);
    const unit = size >= FULL ? FULL : coupling ? COUPLING_BLOCK : GROUP;
    const rounded = unit * Math.max(1, Math.round(size / unit));
    // A short rest of a coupling would be summed on the host, and so rounded otherwise.
    return coupling && count - rounded < COUPLING_BLOCK ? count : rounded;
  }
}
