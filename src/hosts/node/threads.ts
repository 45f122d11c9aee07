/** The pool of worker threads over which the CPU back end spreads its tasks in Node. Each thread runs worker.ts. */
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { pathToFileURL } from 'node:url';
import type { Piscina } from 'piscina';
import type { Threads } from '../../backends/cpu.js';
import { builtFile } from './package-files.js';
import type { ThreadRequest } from './worker.js';

/** A thread exits after this long without a task. The value trades its memory against the cost of restarting it. */
const IDLE_TIMEOUT_MS = 5000;

async function startPool(workerFile: string, maxThreads: number): Promise<Piscina> {
  const { Piscina } = await import('piscina');
  return new Piscina({
    filename: pathToFileURL(workerFile).href,
    minThreads: 0,
    maxThreads,
    idleTimeout: IDLE_TIMEOUT_MS,
    execArgv: [],
    recordTiming: false,
  });
}

/**
 * Returns a pool with one thread for each core. The threads start with the first task, and never keep the process
 * alive. Returns undefined if there is only one core, or if a user's bundler has omitted the worker's script. The back
 * end then computes on the calling thread.
 */
export function workerThreads(): Threads | undefined {
  const count = availableParallelism();
  const workerFile = builtFile('worker.js');
  if (count < 2 || !existsSync(workerFile)) return undefined;
  let pool: Promise<Piscina> | undefined;
  let pendingTasks = 0;
  return {
    count,
    perform(tasks) {
      pool ??= startPool(workerFile, count);
      const [{ job: first }] = tasks;
      const { definition, overrides } = first.instance.template ?? first.instance;
      const request: ThreadRequest = {
        source: definition.source,
        overrides,
        tasks: tasks.map(({ job: { instance, spec }, task }) => ({ set: instance.overrides.set, spec, task })),
      };
      pendingTasks++;
      return pool.then((threads) => threads.run(request)).finally(() => pendingTasks--);
    },
    async stopIfIdle() {
      if (pendingTasks) return;
      const idlePool = pool;
      pool = undefined;
      await (await idlePool)?.destroy();
    },
  };
}
