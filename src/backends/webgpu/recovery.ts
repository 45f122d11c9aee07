/** A GPU back end that outlives its device. */
import type { Sums } from '../../statistics/sums.js';
import { DeviceError } from '../../util/errors.js';
import type { PhaseTimer } from '../../util/phase-timer.js';
import type { Backend } from '../backend.js';
import { gpuBackend } from './gpu-backend.js';
import type { Device } from './device.js';
import { tuningFor } from './schedule.js';

/** On one chunk. A long run may lose its device more often, as long as it gets on in between. */
const MOST_LOSSES = 3;
/** A watchdog is the likeliest cause of a loss, so each one on the same paths cuts dispatches this much shorter. */
const SHORTENING = 4;

/** Opens a lost device again, repeats the calls that were under way, and says so in its warnings. */
export function recoveringBackend(
  first: Device,
  reopen: () => Promise<Device | string>,
  tuning = tuningFor(first),
  meter?: PhaseTimer,
): Backend {
  let current = { device: first, brevity: 1, backend: gpuBackend(first, tuning, meter) };
  const { name } = first.adapter;
  const warnings = [...first.warnings];

  const attempt = async <T>(call: (backend: Backend) => Promise<T>): Promise<T> => {
    for (let losses = 1; ; losses++) {
      const used = current;
      try {
        return await call(used.backend);
      } catch (error) {
        if (!(error instanceof DeviceError && used.device.broken)) throw error;
        const giveUp = (why: string): DeviceError => new DeviceError(`${error.message}\n${why}`, { cause: error });
        if (losses === MOST_LOSSES) throw giveUp(`It was lost ${losses} times on the same paths.`);
        const device = await reopen();
        if (typeof device === 'string') throw giveUp(`It could not be opened again. ${device}`);
        // Going on with an emulator in place of a GPU would turn hours into weeks.
        if (device.adapter.name !== name) throw giveUp(`It did not come back; there is only ${device.adapter.name}.`);
        const brevity = Math.max(current.brevity, SHORTENING ** losses);
        if (current.device !== device)
          current = { device, brevity, backend: gpuBackend(device, { ...tuning, shorteningFactor: brevity }, meter) };
        const warning =
          `The device ${name} was lost and opened again, and the work in flight was repeated in shorter dispatches. ` +
          `The reason given was: ${used.device.lossReason || 'none'}`;
        if (!warnings.includes(warning)) warnings.push(warning);
      }
    }
  };
  return {
    ...current.backend,
    origin: { ...current.backend.origin, warnings },
    sum: (...request) => attempt((backend) => backend.sum(...request)),
    values: (...request) => attempt((backend) => backend.values(...request)),
    differences: (...request) => attempt((backend) => backend.differences?.(...request) as Promise<Sums>),
    release: () => current.backend.release(),
  };
}
