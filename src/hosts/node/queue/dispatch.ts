/**
 * Divides the pending batches of a group of runs into tasks for the queue's workers, and records their answers in the
 * runs' ledgers, which hold their sums and their unfinished batches. The runs are those of parameter sets that share a
 * program, and a single run is a group of one. A batch is a range of paths, and a task is a part of one, for one or
 * more of the runs. A task leaves the list of issued tasks when its answer is recorded. `processAnswer` in
 * `submission.ts` ignores an answer whose task is not on that list, so a repeated answer is never counted twice.
 *
 * A batch holds either paths of the ensemble or paths of a "coupling", which each run at several step sizes on the same
 * noise, to estimate the bias or a multilevel correction. The sizes below are heuristics that affect only how the work
 * is shared.
 */
import type { Batch } from '../../../backends/batch.js';
import { recordBatch, withoutBatch } from '../../../estimators/ledger.js';
import { sharedBatches, type SetGroup, type SetRun } from '../../../sets/executor.js';
import { COUPLING_BLOCK } from '../../../statistics/difference-terms.js';
import { GROUP } from '../../../statistics/sums.js';
import { assertIntact } from '../../../stored/sealed-json.js';
import { openSums, type StoredSums } from '../../../stored/stored-sums.js';
import { estimateLedgerBytes } from '../../../stored/sweep-size.js';
import { clamp, total } from '../../../util/numbers.js';
import { endOf } from '../../../util/path-ranges.js';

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
/** A task's plans and sums take at most about this many bytes, which Redis passes on in milliseconds. */
const MAX_TASK_BYTES = 4e6;

/** A batch, and the runs that are to take it together. A coupling always has one run. */
export interface Assignment {
  readonly batch: Batch;
  readonly runs: readonly SetRun[];
}

/** An issued task as it is saved, with the keys of its runs. */
export interface SavedAssignment {
  readonly batch: Batch;
  readonly keys: readonly string[];
}

/** Returns whether a run is waiting for all the paths of `batch`. */
const isOpenIn = ({ run }: SetRun, batch: Batch): boolean =>
  run.ledger.open.some(
    (open) => open.coupling?.name === batch.coupling?.name && open.first <= batch.first && endOf(batch) <= endOf(open),
  );

/** Keeps track of the issued tasks of a group of runs, and sizes new ones from the speed of the workers. */
export class Dispatcher {
  /**
   * Exponentially weighted totals over recent tasks, whose ratio is the speed of one worker. There is an entry for each
   * coupling, by name, and one under `undefined` for the ensemble's paths.
   */
  private readonly recentWork = new Map<string | undefined, { paths: number; seconds: number }>();
  /** The tasks that have been issued and whose answers have not been recorded yet. */
  issued: Assignment[];

  /** `saved` lists the tasks of an earlier session. Those that the runs are waiting for count as issued. */
  constructor(
    readonly group: SetGroup,
    saved: readonly SavedAssignment[],
  ) {
    const runByKey = new Map(group.runs.map((setRun) => [setRun.key, setRun]));
    this.issued = saved.flatMap(({ batch, keys }) => {
      const runs = keys.flatMap((key) => runByKey.get(key) ?? []);
      return runs.length === keys.length && runs.every((setRun) => isOpenIn(setRun, batch)) ? { batch, runs } : [];
    });
  }

  /** Issues tasks until there are enough to keep `workers` workers busy, and returns the new ones. */
  issue(workers: number): Assignment[] {
    const { issued } = this;
    const previousCount = issued.length;
    const wantedCount = TASKS_PER_WORKER * Math.max(workers, 1) + SPARE_TASKS;
    if (previousCount >= wantedCount) return [];
    // These are the unfinished batches that remain after the paths of all issued tasks have been taken out.
    const unissued = new Map(this.group.runs.map((setRun) => [setRun, setRun.run.ledger.open]));
    const unissuedOf = (setRun: SetRun): Batch[] => unissued.get(setRun) as Batch[];
    const takeOut = ({ batch, runs }: Assignment): void => {
      for (const setRun of runs) unissued.set(setRun, withoutBatch(unissuedOf(setRun), batch));
    };
    issued.forEach(takeOut);
    while (issued.length < wantedCount) {
      const pending = this.nextPending(unissuedOf);
      if (!pending) break;
      const task = this.cutTask(pending, workers);
      issued.push(task);
      takeOut(task);
    }
    return issued.slice(previousCount);
  }

  /** Adds the sums of an issued task to the ledgers. Throws an `InputError`, and adds none, if any does not fit. */
  recordAnswer(task: Assignment, work: readonly StoredSums[], seconds = 0): void {
    const { batch, runs } = task;
    assertIntact(work.length === runs.length, `it holds ${work.length} parameter sets, not ${runs.length}`);
    // `openSums` deserialises the worker's sums, and checks that they fit the run and cover the task's number of paths.
    const sums = runs.map(({ run }, i) => openSums(run.ensemble, work[i], batch.count, !!batch.coupling));
    for (const [i, { run }] of runs.entries()) recordBatch(run.ledger, batch, sums[i]);
    this.issued = this.issued.filter((other) => other !== task);
    const recent = this.recentWork.get(batch.coupling?.name) ?? { paths: 0, seconds: 0 };
    this.recentWork.set(batch.coupling?.name, {
      paths: SPEED_DECAY * recent.paths + batch.count * runs.length,
      seconds: SPEED_DECAY * recent.seconds + seconds,
    });
  }

  /** Returns the work from which to cut the next task. Couplings go first, because they may lead to further batches. */
  private nextPending(unissuedOf: (setRun: SetRun) => readonly Batch[]): Assignment | undefined {
    const { runs } = this.group;
    const coupled = runs.find((setRun) => unissuedOf(setRun)[0]?.coupling);
    if (coupled) return { batch: unissuedOf(coupled)[0], runs: [coupled] };
    const [shared] = sharedBatches(runs, unissuedOf);
    return shared && { batch: shared.range, runs: shared.runs };
  }

  /** Cuts a task from the start of some pending work: the whole batch for several runs, or part of it for one. */
  private cutTask(pending: Assignment, workers: number): Assignment {
    const { batch, runs } = pending;
    const { ledger, ensemble } = runs[0].run;
    // A coupling's first batch is not divided, because it sets the `anchors`. Those are the centres and units that the
    // sums are taken in, so all later tasks must share them.
    if (batch.coupling && !ledger.couplings[batch.coupling.name]?.anchors) return pending;
    const size = this.taskSize(pending, workers);
    const count = Math.min(roundToBlocks(size, batch), batch.count);
    if (count < batch.count) return { batch: { ...batch, count }, runs: [runs[0]] };
    const maxRuns = Math.ceil(MAX_TASK_BYTES / estimateLedgerBytes(ensemble.job, ensemble.statistics, count));
    return { batch, runs: runs.slice(0, clamp(Math.round(size / count), 1, maxRuns)) };
  }

  /**
   * Returns the number of paths for the next task, over all its runs. It is the smallest of three sizes: the size that
   * takes `TARGET_TASK_SECONDS`, the size that balances the workers, and the group's paths divided by `MIN_TASK_COUNT`.
   */
  private taskSize({ batch: { count, coupling }, runs }: Assignment, workers: number): number {
    const { ensemble } = runs[0].run;
    const recent = this.recentWork.get(coupling?.name);
    // The coarsest time grid has `roots` steps, and a coupling's finest level halves each of them `depth` times.
    const stepsPerPath = ensemble.job.grid.roots * 2 ** (coupling?.levels.at(-1)?.depth ?? 0);
    const sizeForDuration = recent?.seconds
      ? (TARGET_TASK_SECONDS * recent.paths) / recent.seconds
      : INITIAL_TASK_STEPS / stepsPerPath;
    // So that the workers finish together, a task takes half of one worker's part of the remainder. Near the end of the
    // batch that would be tiny, so this size has a floor, which `MAX_SHRINK_FACTOR` sets.
    const sizeForBalance =
      workers > 1 ? Math.max((count * runs.length) / (2 * workers), sizeForDuration / MAX_SHRINK_FACTOR) : Infinity;
    // A run that measures a set's bias has few paths of its own, but its couplings are sized for all those of its plan.
    const groupPaths = total(
      this.group.runs.map(({ run: { ledger } }) => Math.max(ledger.pathRange.count, ledger.plan.paths)),
    );
    return Math.min(sizeForDuration, sizeForBalance, groupPaths / MIN_TASK_COUNT);
  }
}

/** Rounds the size of a task that is cut from the start of a batch to a whole number of blocks. */
function roundToBlocks(size: number, { count, coupling }: Batch): number {
  // Cutting only between the blocks that a device sums keeps the rounding of the sums the same as in a local run.
  const blockSize = coupling ? COUPLING_BLOCK : GROUP;
  const unit = size >= LARGE_TASK_UNIT ? LARGE_TASK_UNIT : blockSize;
  const rounded = unit * Math.max(1, Math.round(size / unit));
  // A remainder of less than a block of a coupling would be summed on the host, which rounds differently.
  return coupling && count - rounded < COUPLING_BLOCK ? count : rounded;
}
