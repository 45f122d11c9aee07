import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { pathToFileURL } from 'node:url';
import type { Piscina } from 'piscina';
import type { Threads } from '../../backends/cpu.js';
import { builtFile } from './package-files.js';
import type { ThreadRequest } from './worker.js';

const IDLE_MS = 5000;

async function startPool(file: string, maxThreads: number): Promise<Piscina> {
  const { Piscina } = await import('piscina');
  const filename = pathToFileURL(file).href;
  return new Piscina({ filename, minThreads: 0, maxThreads, idleTimeout: IDLE_MS, execArgv: [], recordTiming: false });
}

/** Worker threads that start when first needed, and never keep the process alive. None on a single core. */
export function workerThreads(): Threads | undefined {
  const count = availableParallelism();
  const file = builtFile('worker.js');
  // A bundler may have left the worker's file behind.
  if (count < 2 || !existsSync(file)) return undefined;
  let pool: Promise<Piscina> | undefined;
  let inHand = 0;
  return {
    count,
    perform({ instance, spec }, task) {
      pool ??= startPool(file, count);
      const message: ThreadRequest = { source: instance.definition.source, overrides: instance.overrides, spec, task };
      inHand++;
      return pool.then((started) => started.run(message)).finally(() => inHand--);
    },
    async stopIfIdle() {
      if (inHand) return;
      const dismissed = pool;
      pool = undefined;
      await (await dismissed)?.destroy();
    },
  };
}
