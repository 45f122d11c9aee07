/**
 * The CPU back end. It turns each chunk (the range of paths in one call) into a task for each parameter set. The tasks
 * of one chunk run together, on the calling thread or on a worker thread.
 */
import type { Job, PathValues } from '../compile/job.js';
import type { Sums } from '../statistics/sums.js';
import { yieldToEvents } from '../util/clock.js';
import { powerOfTwoWithin } from '../util/numbers.js';
import type { Backend } from './backend.js';
import { pathWork, stepNodeCount } from './cpu-work.js';
import { hostServices } from './host-services.js';
import type { JobTask } from './reference/tasks.js';
import { performTask } from './wasm/run-task.js';

/** A pool of worker threads that can perform tasks. */
export interface Threads {
  readonly count: number;
  /** Performs some tasks on one thread. Their jobs must be of one instance, or of instances with one template. */
  perform(tasks: readonly JobTask[]): Promise<(PathValues | Sums)[]>;
  /** Ends the threads, unless a task is under way. A later task starts new ones. */
  stopIfIdle(): Promise<void>;
}

/**
 * The operations in one task, and about how long they take. That is long compared with a message to a thread, and short
 * enough for a prompt response to Ctrl-C.
 */
const WORK_PER_TASK = 2 ** 30;
const MS_PER_TASK = 150;
/** The limits on the paths in one task. The lower one keeps an antithetic pair together. */
const PATHS_PER_TASK = { min: 2, max: 2 ** 14 };
/**
 * The work, in operations, that each parameter set costs beyond its paths: building its job, and returning its sums. It
 * is a rough estimate, whose only use is to keep a task from holding thousands of sets with a few paths each.
 */
const WORK_PER_SET = 2 ** 20;
/** After computing for this long, the calling thread lets the event loop run, so that signals and messages arrive. */
const MS_BETWEEN_YIELDS = 30;
/**
 * An estimate of the time that a thread takes to start, and then to build and compile each node of the step's graph.
 */
const THREAD_STARTUP_MS = { fixed: 350, perNode: 0.15 };

/** Returns the amount of work T, in milliseconds, above which n threads are faster than one: T = startup + T / n. */
function breakEvenMs({ program }: Job, { count }: Threads): number {
  const startup = THREAD_STARTUP_MS.fixed + THREAD_STARTUP_MS.perNode * stepNodeCount(program);
  return (startup * count) / (count - 1);
}

/** Creates a CPU back end, which results will call `name`. Without `threads` it uses only the calling thread. */
export function cpuBackend(name: string, threads?: Threads): Backend {
  let msOnThisThread = 0;
  let msSinceYield = 0;

  async function run(tasks: JobTask[], signal?: AbortSignal, ensemblePaths = 0): Promise<(PathValues | Sums)[]> {
    const [{ job }] = tasks;
    if (msSinceYield > MS_BETWEEN_YIELDS) {
      await yieldToEvents();
      msSinceYield = 0;
    }
    signal?.throwIfAborted();
    // Threads start once this thread has done enough work to repay them, or once twice that much work is expected.
    const expectedMs = (MS_PER_TASK * ensemblePaths * pathWork(job)) / WORK_PER_TASK;
    if (threads && Math.max(msOnThisThread, expectedMs / 2) > breakEvenMs(job, threads)) return threads.perform(tasks);

    const start = performance.now();
    const result = tasks.map(({ job, task }) => performTask(job, task));
    const elapsed = performance.now() - start;
    msOnThisThread += elapsed;
    msSinceYield += elapsed;
    return result;
  }

  return {
    ...hostServices,
    origin: { backend: 'cpu', precision: 'f64', device: { name, software: true }, warnings: [] },
    concurrency: threads ? threads.count + 1 : 1,
    chunkPaths: (job) => powerOfTwoWithin(WORK_PER_TASK / pathWork(job), PATHS_PER_TASK.min, PATHS_PER_TASK.max),
    chunkSets: (job, paths) => Math.max(1, Math.floor(WORK_PER_TASK / (paths * pathWork(job) + WORK_PER_SET))),
    async sumSets(sets, range, { statistics: { options }, keepGoing, paths, totalSets, signal }) {
      const tasks = sets.map(({ job, standardisation }): JobTask => ({
        job,
        task: { kind: 'sum', range, options, standardisation, keepGoing },
      }));
      const results = await run(tasks, signal, paths * totalSets);
      return results.map((sums) => ({ sums: sums as Sums, traces: [], audits: [] }));
    },
    values: async (job, range, signal) =>
      (await run([{ job, task: { kind: 'values', range } }], signal))[0] as PathValues,
    release() {},
    async stopIdleThreads() {
      msOnThisThread = 0;
      await threads?.stopIfIdle();
    },
  };
}
