/** The platform in Node: a device from Dawn, a CPU back end with worker threads, checkpoints, and the Redis queue. */
import { availableParallelism } from 'node:os';
import { cpuBackend } from '../../backends/cpu.js';
import { sharedDevice } from '../../backends/platform.js';
import { HARDWARE_TUNING, SOFTWARE_TUNING } from '../../backends/webgpu/schedule.js';
import type { Host } from '../library.js';
import { AdapterSearch, type StderrSilencer } from './adapter-search.js';
import { workerThreads } from './threads.js';

/**
 * Creates the platform. No device is opened and no thread is started until a run needs one. By default, Dawn's
 * messages are not silenced, because a library should not redirect the standard error of its caller's process.
 */
export function nodePlatform(silenceStderr: StderrSilencer = (action) => action()): Host {
  const threadCount = availableParallelism();
  return {
    cpu: cpuBackend(`CPU, ${threadCount} thread${threadCount > 1 ? 's' : ''}`, workerThreads()),
    device: sharedDevice((adapter) => new AdapterSearch(silenceStderr, adapter).open()),
    // `SDEGPU_TUNING` forces the GPU settings that suit hardware or software adapters, whatever the adapter really is.
    get tuning() {
      return { hardware: HARDWARE_TUNING, software: SOFTWARE_TUNING }[process.env.SDEGPU_TUNING ?? ''];
    },
    // These are imported on first use, because their dependencies would slow down the start of every command.
    checkpoint: async (...args) => (await import('./checkpoint.js')).runWithCheckpoint(...args),
    queue: async (...args) => (await import('./queue/submit.js')).runOnQueue(...args),
    sweeps: {
      checkpoint: async (...args) => (await import('./sweep-checkpoint.js')).openSweepCheckpoint(...args),
      queue: async (...args) => (await import('./queue/submit-sweep.js')).openSweepQueue(...args),
    },
  };
}
