/** A back end's part in a run: before the plan is made, and after. */
import type { Job } from '../compile/job.js';
import type { Backend } from './backend.js';
import {
  chooseBackend,
  deviceFor,
  isFullyAutomatic,
  withWarning,
  type BackendPreference,
  type Platform,
  type Reservations,
} from './platform.js';
import { KernelCompileError } from './webgpu/device.js';
import { compileCostLimitation } from './webgpu/compile-cost.js';
import { compileAhead } from './webgpu/kernel-cache.js';
import { tuningFor, type Workload } from './webgpu/schedule.js';

/** Told of a job whose resolution is still to be chosen. */
export type Precompiler = (job: Job, workload: Pick<Workload, 'paths' | 'statistics'>) => void;

/**
 * Opens the device, and gives what sets its driver compiling while the host plans. Dawn opens a device on the calling
 * thread, so that much cannot overlap with planning.
 */
export async function openDeviceEarly(platform: Platform, wish: BackendPreference): Promise<Precompiler | undefined> {
  const device = wish.backend === 'cpu' ? '' : await deviceFor(platform, wish);
  if (typeof device === 'string') return undefined;
  return (job, workload) => {
    if (isFullyAutomatic(wish) && compileCostLimitation(job, workload.paths)) return;
    compileAhead(device, platform.tuning ?? tuningFor(device), job, { ...workload, halvedShare: 0, inspected: [] });
  };
}

/** Why an error is one that the CPU would not meet, if it is. */
type Excuse = (error: unknown) => string | undefined;

/** What `auto` goes on with after an error, if the driver only refuses a kernel, or there is another `excuse`. */
export function fallbackAfter(
  error: unknown,
  platform: Platform,
  { backend }: BackendPreference,
  excuse?: Excuse,
): Backend {
  const reason = error instanceof KernelCompileError ? error.reason : excuse?.(error);
  if (!reason || backend !== 'auto') throw error;
  return withWarning(platform.cpu, `Running on the CPU in f64, because ${reason}.`);
}

/** Does `work` with the chosen back end. It is called again with the fallback, to go on from where it was. */
export async function withBackend<T>(
  platform: Platform,
  f32: Reservations,
  wish: BackendPreference,
  work: (backend: Backend) => Promise<T>,
  excuse?: Excuse,
): Promise<T> {
  const attempt = (backend: Backend): Promise<T> => work(backend).finally(backend.release);
  const chosen = await chooseBackend(platform, f32, wish);
  return attempt(chosen).catch((error: unknown) => attempt(fallbackAfter(error, platform, wish, excuse)));
}
