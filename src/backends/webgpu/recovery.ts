/**
 * Lets a run survive the loss of its GPU, as happens when an operating system resets a driver. The back end here opens
 * the device again, repeats the calls that were in progress with shorter dispatches, and adds a warning to the result.
 */
import type { Sums } from '../../statistics/sums.js';
import { DeviceError } from '../../util/errors.js';
import type { PhaseTimer } from '../../util/phase-timer.js';
import type { Backend, ChunkResult } from '../backend.js';
import type { Device } from './device.js';
import { gpuBackend } from './gpu-backend.js';
import { tuningFor } from './schedule.js';

/**
 * A run gives up at this many losses on one chunk, which is the paths of one call. It may lose its device more often if
 * it makes progress in between.
 */
const MAX_LOSSES_PER_CHUNK = 3;
/** The likeliest cause of a loss is a watchdog timer, so each loss on a chunk shortens dispatches by this factor. */
const SHORTENING_PER_LOSS = 4;

/**
 * Returns a GPU back end that starts on `firstDevice`, and calls `reopen` whenever its device is lost. `reopen` returns
 * a working device, or the reason why there is none.
 */
export function recoveringBackend(
  firstDevice: Device,
  reopen: () => Promise<Device | string>,
  tuning = tuningFor(firstDevice),
  timer?: PhaseTimer,
): Backend {
  let current = { device: firstDevice, shorteningFactor: 1, backend: gpuBackend(firstDevice, tuning, timer) };
  const { name } = firstDevice.adapter;
  const warnings = [...firstDevice.warnings];

  /** Switches to a new device after a call has lost its device `losses` times, or throws if that is not possible. */
  const recover = async (error: DeviceError, lostDevice: Device, losses: number): Promise<void> => {
    const finalError = (detail: string): DeviceError =>
      new DeviceError(`${error.message}\n${detail}`, { cause: error });
    if (losses === MAX_LOSSES_PER_CHUNK) throw finalError(`The device was lost ${losses} times on the same paths.`);
    const device = await reopen();
    if (typeof device === 'string') throw finalError(`The device could not be opened again. ${device}`);
    // Continuing on a software emulator in place of a GPU could turn hours into weeks.
    if (device.adapter.name !== name) {
      throw finalError(`The device did not come back. Only ${device.adapter.name} is available now.`);
    }
    // A concurrent call may have switched to this device already.
    if (current.device !== device) {
      const shorteningFactor = Math.max(current.shorteningFactor, SHORTENING_PER_LOSS ** losses);
      current = { device, shorteningFactor, backend: gpuBackend(device, { ...tuning, shorteningFactor }, timer) };
    }
    const warning =
      `The device ${name} was lost and opened again, and the interrupted work was repeated in shorter dispatches. ` +
      `No action is needed. The reason given was: ${lostDevice.lossReason || 'none'}`;
    if (!warnings.includes(warning)) warnings.push(warning);
  };

  const withRetries = async <T>(call: (backend: Backend) => Promise<T>): Promise<T> => {
    for (let losses = 1; ; losses++) {
      const { device, backend } = current;
      try {
        return await call(backend);
      } catch (error) {
        if (!(error instanceof DeviceError && device.broken)) throw error;
        await recover(error, device, losses);
      }
    }
  };

  return {
    ...current.backend,
    origin: { ...current.backend.origin, warnings },
    sumSets: (sets, range, request) =>
      withRetries(async (backend) => {
        // After a loss, fewer sets run at a time.
        const results: ChunkResult[] = [];
        const size = Math.ceil(sets.length / current.shorteningFactor);
        for (let first = 0; first < sets.length; first += size)
          results.push(...(await backend.sumSets(sets.slice(first, first + size), range, request)));
        return results;
      }),
    values: (...args) => withRetries((backend) => backend.values(...args)),
    differences: (...args) => withRetries((backend) => backend.differences?.(...args) as Promise<Sums>),
    release: () => current.backend.release(),
  };
}
