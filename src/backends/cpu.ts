/** The CPU back end: tasks of a bounded size, on the calling thread or on others. */
import type { Job, PathValues } from '../compile/job.js';
import type { Sums } from '../statistics/sums.js';
import { yieldToEvents } from '../util/clock.js';
import { powerOfTwoWithin } from '../util/numbers.js';
import type { Backend } from './backend.js';
import type { Task } from './reference/tasks.js';
import { performTask } from './wasm/run-task.js';
import { pathWork, stepNodeCount } from './cpu-work.js';

/** Other threads that can perform tasks. */
export interface Threads {
  readonly count: number;
  perform(job: Job, task: Task): Promise<PathValues | Sums>;
  /** Ends them, unless a task is in hand. A later task starts new ones. */
  stopIfIdle(): Promise<void>;
}

/** A tenth or two of a second: long beside a message to a thread, and short enough for Ctrl-C. */
const WORK_PER_TASK = 2 ** 30;
const MS_PER_TASK = 150;

/** The work that repays threads. Each must start, and build and compile the job's program for itself, before any is saved. */
const repayingMs = ({ program }: Job, { count }: Threads): number =>
  ((350 + 0.15 * stepNodeCount(program)) * count) / (count - 1);

export function cpuBackend(name: string, threads?: Threads): Backend {
  let worked = 0;
  let sinceYield = 0;
  const run = async (job: Job, task: Task, signal?: AbortSignal, paths = 0): Promise<PathValues | Sums> => {
    if (sinceYield > 30) await yieldToEvents().then(() => (sinceYield = 0));
    signal?.throwIfAborted();
    // Threads are left alone until the calling one has done that much, or is sure to.
    const expected = (MS_PER_TASK * paths * pathWork(job)) / WORK_PER_TASK;
    if (threads && Math.max(worked, expected / 2) > repayingMs(job, threads)) return threads.perform(job, task);
    const start = performance.now();
    const done = performTask(job, task);
    worked += performance.now() - start;
    sinceYield += performance.now() - start;
    return done;
  };
  return {
    origin: { backend: 'cpu', precision: 'f64', device: { name, software: true }, warnings: [] },
    concurrency: threads ? threads.count + 1 : 1,
    chunkPaths: (job) => powerOfTwoWithin(WORK_PER_TASK / pathWork(job), 2, 2 ** 14),
    async sum(job, range, { statistics: { options }, standardisation, keepGoing, paths, signal }) {
      const task = { kind: 'sum', range, options, standardisation, keepGoing } as const;
      const sums = await run(job, task, signal, paths);
      return { sums: sums as Sums, traces: [], audits: [] };
    },
    values: (job, range, signal) => run(job, { kind: 'values', range }, signal) as Promise<PathValues>,
    release() {},
    async stopIdleThreads() {
      worked = 0;
      await threads?.stopIfIdle();
    },
  };
}
