import { availableParallelism } from 'node:os';
import { sharedDevice } from '../../backends/platform.js';
import { cpuBackend } from '../../backends/cpu.js';
import { HARDWARE_TUNING, SOFTWARE_TUNING } from '../../backends/webgpu/schedule.js';
import type { Host } from '../library.js';
import { type StderrSilencer, AdapterSearch } from './adapter-search.js';
import { workerThreads } from './threads.js';

/** Nothing is started until a run needs it. */
export function nodePlatform(hush: StderrSilencer = (action) => action()): Host {
  const threads = availableParallelism();
  return {
    cpu: cpuBackend(`CPU, ${threads} thread${threads > 1 ? 's' : ''}`, workerThreads()),
    device: sharedDevice((adapter) => new AdapterSearch(hush, adapter).open()),
    get tuning() {
      return { hardware: HARDWARE_TUNING, software: SOFTWARE_TUNING }[process.env.SDEGPU_TUNING ?? ''];
    },
    // Each is loaded only by a run that uses it.
    checkpoint: async (...run) => (await import('./checkpoint.js')).runWithCheckpoint(...run),
    queue: async (...run) => (await import('./queue/submit.js')).runOnQueue(...run),
  };
}
