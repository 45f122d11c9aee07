/** Describes the hardware that Node or a browser provides, and chooses the back end of a run from it. */
import type { Origin } from '../statistics/sums.js';
import { DeviceError, InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { timePhase, type PhaseTimer } from '../util/phase-timer.js';
import type { Backend } from './backend.js';
import { limitationReason, type GpuLimitation } from './gpu-limitation.js';
import { Device } from './webgpu/device.js';
import { gpuBackend } from './webgpu/gpu-backend.js';
import { recoveringBackend } from './webgpu/recovery.js';
import type { Tuning } from './webgpu/schedule.js';

/** The hardware on which paths can run. Node and browsers each have their own implementation. */
export interface Platform {
  readonly cpu: Backend;
  /**
   * Returns the GPU device that all runs share. It is opened when first needed, and again after it has been lost. If
   * there is no device, returns a message that says why and what would help.
   */
  device(adapter?: BackendPreference['adapter']): Promise<Device | string>;
  /** Replaces the default tuning for the device's kind. */
  readonly tuning?: Tuning;
}

/** The user's settings that bear on the choice of a back end. */
export interface BackendPreference {
  readonly backend: 'auto' | Origin['backend'];
  /** A device of the caller's, to use in place of the platform's. */
  readonly device?: GPUDevice;
  /** The name or the index of the adapter to open. */
  readonly adapter?: string | number;
  readonly meter?: PhaseTimer;
}

/** Wraps a function that opens a device, so that each adapter is opened once, and again only after a loss. */
export function sharedDevice(open: Platform['device']): Platform['device'] {
  const openings = new Map<BackendPreference['adapter'], Promise<Device | string>>();
  return async (adapter) => {
    const startOpening = (): Promise<Device | string> => {
      const started = open(adapter);
      openings.set(adapter, started);
      return started;
    };
    const opening = openings.get(adapter) ?? startOpening();
    const device = await opening;
    if (typeof device === 'string' || !device.broken) return device;
    // Another caller may have replaced the lost device while this one was waiting.
    if (openings.get(adapter) !== opening) return openings.get(adapter) as Promise<Device | string>;
    device.gpu.destroy();
    return startOpening();
  };
}

/** Returns the device that a run would use, or a message that says why there is none. */
export function deviceFor(platform: Platform, preference: BackendPreference): Promise<Device | string> {
  const { device: userDevice, adapter, meter } = preference;
  return timePhase(meter, 'open', () =>
    userDevice ? once(userDevice, 'device', () => new Device(userDevice)) : platform.device(adapter),
  );
}

/** Throws an `InputError` if the user insists on the GPU for a job that the GPU cannot run. */
export function assertBackendAllowed(limitations: readonly GpuLimitation[], { backend }: BackendPreference): void {
  const reason = limitationReason(limitations, 'unsupported');
  if (reason && backend === 'gpu')
    throw new InputError(`This run cannot use --backend gpu: ${reason}. Use --backend cpu, which computes in f64.`);
}

/** Returns the same back end with one more warning, which results will report. */
export function withWarning(backend: Backend, warning?: string): Backend {
  return {
    ...backend,
    // This is a getter because a back end can gain warnings during a run, for example when its device is lost.
    get origin() {
      return { ...backend.origin, warnings: [warning ?? [], backend.origin.warnings].flat() };
    },
  };
}

/** Returns whether the user has chosen no back end, no device and no adapter. */
export const isFullyAutomatic = ({ backend, device, adapter }: BackendPreference): boolean =>
  backend === 'auto' && !device && adapter === undefined;

/**
 * Returns the back end for a job with the given limitations. `auto` takes the GPU if there is one and no limitation
 * speaks against it. Otherwise it takes the CPU, with a warning that gives the reason.
 */
export async function chooseBackend(
  platform: Platform,
  limitations: readonly GpuLimitation[],
  preference: BackendPreference,
): Promise<Backend> {
  assertBackendAllowed(limitations, preference);
  if (preference.backend === 'cpu') return platform.cpu;
  const reasonForCpu =
    limitationReason(limitations, 'unsupported') ??
    (isFullyAutomatic(preference) ? limitationReason(limitations, 'slower') : undefined);
  if (reasonForCpu) return withWarning(platform.cpu, `Running on the CPU in f64, because ${reasonForCpu}.`);

  const open = (): Promise<Device | string> => deviceFor(platform, preference);
  const device = await open();
  if (typeof device === 'string') {
    if (preference.backend === 'gpu') throw new DeviceError(`--backend gpu has no device. ${device}`);
    return withWarning(platform.cpu, `Running on the CPU, which is slower. ${device}`);
  }
  // A device that the caller supplied cannot be opened again after a loss.
  const backend = preference.device
    ? gpuBackend(device, platform.tuning, preference.meter)
    : recoveringBackend(device, open, platform.tuning, preference.meter);
  return withWarning(backend, limitationReason(limitations, 'imprecise'));
}
