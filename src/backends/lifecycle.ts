/**
 * Manages a back end over the course of a run. It opens the device before planning, falls back to the CPU if the GPU
 * fails, and releases the back end at the end.
 */
import type { Job } from '../compile/job.js';
import type { Backend } from './backend.js';
import type { GpuLimitation } from './gpu-limitation.js';
import {
  chooseBackend,
  deviceFor,
  isFullyAutomatic,
  withWarning,
  type BackendPreference,
  type Platform,
} from './platform.js';
import { compileCostLimitation } from './webgpu/compile-cost.js';
import { RejectedWorkError } from './webgpu/device.js';
import { compileAhead } from './webgpu/kernel-cache.js';
import { tuningFor, type Workload } from './webgpu/schedule.js';

/**
 * Starts compiling the kernels of a job whose step and tolerance have not been chosen yet. `isShort` says that the CPU
 * is likely to finish the run before a device would be ready.
 */
export type Precompiler = (
  job: Job,
  workload: Pick<Workload, 'paths' | 'statistics'>,
  isShort: boolean,
) => Promise<void>;

/**
 * Returns a function that opens the device, and lets its driver compile while the host plans. The opening itself cannot
 * overlap with planning, because Dawn opens a device on the calling thread.
 */
export function precompilerFor(platform: Platform, preference: BackendPreference): Precompiler {
  return async (job, workload, isShort) => {
    // Nothing is compiled if the user has named no back end, device or adapter, and the CPU would finish these paths
    // sooner than the GPU's kernel compiles.
    const prefersCpu = isFullyAutomatic(preference) && (isShort || compileCostLimitation(job, workload.paths));
    if (preference.backend === 'cpu' || prefersCpu) return;
    const device = await deviceFor(platform, preference);
    // A string in place of a device is the reason why there is none.
    if (typeof device === 'string') return;
    // There is no plan yet, so assume that no path halves a step (`halvedShare`), and that there is no output at which
    // paths are read back to be checked on the CPU (`inspected`).
    compileAhead(device, platform.tuning ?? tuningFor(device), job, { ...workload, halvedShare: 0, inspected: [] });
  };
}

/** If an error would not occur on the CPU, returns the reason as a clause that can follow "because". */
type GpuErrorDiagnosis = (error: unknown) => string | undefined;

/**
 * Returns the CPU back end with which `--backend auto` continues after an error. That is possible if the device
 * rejected the work, or if `diagnose` attributes the error to the GPU. In every other case the error is rethrown.
 */
export function fallbackAfter(
  error: unknown,
  platform: Platform,
  { backend }: BackendPreference,
  diagnose?: GpuErrorDiagnosis,
): Backend {
  const reason = error instanceof RejectedWorkError ? error.reason : diagnose?.(error);
  if (!reason || backend !== 'auto') throw error;
  return withWarning(platform.cpu, `Running on the CPU in f64, because ${reason}.`);
}

/**
 * Chooses a back end, calls `work` with it, and releases it. After an error that allows a fallback, `work` is called a
 * second time with the CPU, and must continue from where it stopped.
 */
export async function withBackend<T>(
  platform: Platform,
  limitations: readonly GpuLimitation[],
  preference: BackendPreference,
  work: (backend: Backend) => Promise<T>,
  diagnose?: GpuErrorDiagnosis,
): Promise<T> {
  const workAndRelease = (backend: Backend): Promise<T> => work(backend).finally(backend.release);
  const chosen = await chooseBackend(platform, limitations, preference);
  return workAndRelease(chosen).catch((error: unknown) =>
    workAndRelease(fallbackAfter(error, platform, preference, diagnose)),
  );
}
