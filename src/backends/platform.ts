/** What differs between Node and a browser, and the choice of a back end. */
import type { Origin } from '../statistics/sums.js';
import { DeviceError, InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { timePhase, type PhaseTimer } from '../util/phase-timer.js';
import type { Backend } from './backend.js';
import { gpuBackend } from './webgpu/gpu-backend.js';
import { Device } from './webgpu/device.js';
import { recoveringBackend } from './webgpu/recovery.js';
import type { Tuning } from './webgpu/schedule.js';

export interface Platform {
  readonly cpu: Backend;
  /** The shared device, opened when first needed and again after it broke; or why there is none, and what would help. */
  device(adapter?: BackendPreference['adapter']): Promise<Device | string>;
  /** In place of the tuning for the device's kind. */
  readonly tuning?: Tuning;
}

/** What there is to say against running a job in f32. */
export interface Reservations {
  /** Why it cannot run. */
  readonly obstacle?: string;
  /** A doubt about a few early outputs. */
  readonly caveat?: string;
  /** Why the CPU would be done sooner. It counts only where the choice is left to `auto`, device and all. */
  readonly drawback?: string;
}

export interface BackendPreference {
  readonly backend: 'auto' | Origin['backend'];
  readonly device?: GPUDevice;
  readonly adapter?: string | number;
  readonly meter?: PhaseTimer;
}

/** Makes `open` into a platform's `device`. */
export function sharedDevice(open: Platform['device']): Platform['device'] {
  const openings = new Map<BackendPreference['adapter'], Promise<Device | string>>();
  return async (adapter) => {
    const reopen = (): Promise<Device | string> => {
      const opening = open(adapter);
      openings.set(adapter, opening);
      return opening;
    };
    const attempt = openings.get(adapter) ?? reopen();
    const device = await attempt;
    if (typeof device === 'string' || !device.broken) return device;
    if (openings.get(adapter) !== attempt) return openings.get(adapter) as Promise<Device | string>;
    device.gpu.destroy();
    return reopen();
  };
}

/** The device that a run would use, or why there is none. */
export const deviceFor = (
  platform: Platform,
  { device: own, adapter, meter }: BackendPreference,
): Promise<Device | string> =>
  timePhase(meter, 'open', () => (own ? once(own, 'device', () => new Device(own)) : platform.device(adapter)));

export function assertBackendAllowed({ obstacle }: Reservations, { backend }: BackendPreference): void {
  if (obstacle && backend === 'gpu')
    throw new InputError(`This run cannot use --backend gpu: ${obstacle}. Use --backend cpu, which has f64.`);
}

export const withWarning = (backend: Backend, warning?: string): Backend => ({
  ...backend,
  get origin() {
    return { ...backend.origin, warnings: [warning ?? [], backend.origin.warnings].flat() };
  },
});

export const isFullyAutomatic = ({ backend, device, adapter }: BackendPreference): boolean =>
  backend === 'auto' && !device && adapter === undefined;

export async function chooseBackend(platform: Platform, f32: Reservations, wish: BackendPreference): Promise<Backend> {
  const { backend, device: own } = wish;
  assertBackendAllowed(f32, wish);
  if (backend === 'cpu') return platform.cpu;
  const reason = f32.obstacle ?? (isFullyAutomatic(wish) ? f32.drawback : undefined);
  if (reason) return withWarning(platform.cpu, `Running on the CPU in f64, because ${reason}.`);
  const open = (): Promise<Device | string> => deviceFor(platform, wish);
  const device = await open();
  if (typeof device !== 'string') {
    const given = [platform.tuning, wish.meter] as const;
    // A device of the caller's cannot be opened again.
    return withWarning(own ? gpuBackend(device, ...given) : recoveringBackend(device, open, ...given), f32.caveat);
  }
  if (backend === 'gpu') throw new DeviceError(`--backend gpu has no device. ${device}`);
  return withWarning(platform.cpu, `Running on the CPU, which is slower. ${device}`);
}
