/**
 * Divides a run's pending batches into tasks for the queue's workers, and records their answers in the run's ledger,
 * which holds its sums and its unfinished batches. A batch is a range of paths, and a task is a part of one. A task
 * leaves the list of issued tasks when its answer is recorded. `processAnswer` in `submit.ts` ignores an answer
 * whose task is not on that list, so a repeated answer is never counted twice.
 *
 * A batch holds either paths of the ensemble or paths of a "coupling", which each run at several step sizes on the same
 * noise, to estimate the bias or a multilevel correction. The sizes below are heuristics that affect only how the work
 * is shared.
 */
import type { Batch } from '../../../backends/batch.js';
import { recordBatch, withoutBatch } from '../../../estimators/ledger.js';
import type { Run } from '../../../run/run.js';
import { COUPLING_BLOCK } from '../../../statistics/difference-terms.js';
import { GROUP } from '../../../statistics/sums.js';
import { openSums, type StoredSums } from '../../../stored/stored-sums.js';

/** The target duration of a task. It is long compared with the queue's overhead, yet short enough to repeat if lost. */
const TARGET_TASK_SECONDS = 4;
/** The number of time steps, over all its paths, in a task that is issued before any worker's speed is known. */
const INITIAL_TASK_STEPS = 2 ** 23;
/** Even a short run is divided into about this many tasks, so that several workers can share it. */
const MIN_TASK_COUNT = 16;
/** Large tasks are multiples of this many paths, to fill each call to a software adapter. `GROUP` is 4,096 paths. */
const LARGE_TASK_UNIT = 16 * GROUP;
/** Each worker should have one task running, one fetched and one waiting in the queue. */
const TASKS_PER_WORKER = 3;
/** The number of tasks that are issued beyond those for the known workers. */
const SPARE_TASKS = 2;
/** Tasks shrink towards the end of a batch, but by no more than this factor, so that the overhead stays small. */
const MAX_SHRINK_FACTOR = 8;
/** The weight of the earlier tasks in the moving average of the workers' speed. */
const SPEED_DECAY = 0.8;

/** Keeps track of the issued tasks of one run, and sizes new ones from the speed of the workers. */
export class Dispatcher {
  /**
   * Exponentially weighted totals over recent tasks, whose ratio is the speed of one worker. There is an entry for each
   * coupling, by name, and one under `undefined` for the ensemble's paths.
   */
  private readonly recentWork = new Map<string | undefined, { paths: number; seconds: number }>();

  constructor(
    private readonly run: Run,
    /** The tasks that have been issued and whose answers have not been recorded yet. */
    public issued: Batch[],
  ) {}

  /** Issues tasks until there are enough to keep `workers` workers busy, and returns the new ones. */
  issue(workers: number): Batch[] {
    const { issued, run } = this;
    const previousCount = issued.length;
    while (issued.length < TASKS_PER_WORKER * Math.max(workers, 1) + SPARE_TASKS) {
      // This is the first unfinished batch that remains after the paths of all issued tasks have been taken out.
      const [unissued] = issued.reduce(withoutBatch, run.ledger.open);
      if (!unissued) break;
      issued.push({ ...unissued, count: Math.min(this.taskSize(unissued, workers), unissued.count) });
    }
    return issued.slice(previousCount);
  }

  /** Adds the sums of an issued task to the ledger. Throws an `InputError` if they do not fit the run. */
  recordAnswer(task: Batch, sums: StoredSums, seconds = 0): void {
    const { ledger, ensemble } = this.run;
    // `openSums` deserialises the worker's sums, and checks that they fit the run and cover the task's number of paths.
    recordBatch(ledger, task, openSums(ensemble, sums, task.count, !!task.coupling));
    this.issued = this.issued.filter((other) => other !== task);
    const recent = this.recentWork.get(task.coupling?.name) ?? { paths: 0, seconds: 0 };
    this.recentWork.set(task.coupling?.name, {
      paths: SPEED_DECAY * recent.paths + task.count,
      seconds: SPEED_DECAY * recent.seconds + seconds,
    });
  }

  /**
   * Returns the number of paths for the next task, which is cut from the start of a batch that is not issued yet. It is
   * the smallest of three sizes, rounded to whole blocks: the size that takes `TARGET_TASK_SECONDS`, the size that
   * balances the workers, and the run's paths divided by `MIN_TASK_COUNT`.
   */
  private taskSize({ count, coupling }: Batch, workers: number): number {
    const { ledger, ensemble } = this.run;
    // A coupling's first batch is not divided, because it sets the `anchors`. Those are the centres and units that the
    // sums are taken in, so all later tasks must share them.
    if (coupling && !ledger.couplings[coupling.name]?.anchors) return count;
    const recent = this.recentWork.get(coupling?.name);
    // The coarsest time grid has `roots` steps, and a coupling's finest level halves each of them `depth` times.
    const stepsPerPath = ensemble.job.grid.roots * 2 ** (coupling?.levels.at(-1)?.depth ?? 0);
    const sizeForDuration = recent?.seconds
      ? (TARGET_TASK_SECONDS * recent.paths) / recent.seconds
      : INITIAL_TASK_STEPS / stepsPerPath;
    // So that the workers finish together, a task takes half of one worker's part of the remainder. Near the end of the
    // batch that would be tiny, so this size has a floor, which `MAX_SHRINK_FACTOR` sets.
    const sizeForBalance =
      workers > 1 ? Math.max(count / (2 * workers), sizeForDuration / MAX_SHRINK_FACTOR) : Infinity;
    const size = Math.min(sizeForDuration, sizeForBalance, ledger.pathRange.count / MIN_TASK_COUNT);

    // Cutting only between the blocks that a device sums keeps the rounding of the sums the same as in a local run.
    const blockSize = coupling ? COUPLING_BLOCK : GROUP;
    const unit = size >= LARGE_TASK_UNIT ? LARGE_TASK_UNIT : blockSize;
    const rounded = unit * Math.max(1, Math.round(size / unit));
    // A remainder of less than a block of a coupling would be summed on the host, which rounds differently.
    return coupling && count - rounded < COUPLING_BLOCK ? count : rounded;
  }
}
