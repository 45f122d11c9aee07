/** The options of a fit: its own, and those of a run that have a meaning for it. */
import type { DataRow, FitProgress } from '../../run/fit-result.js';
import { flagOf, OPTIONS } from '../../run/options.js';
import { resolveSettings, type Settings, type SimulateOptions } from '../../run/settings.js';
import { InputError } from '../../util/errors.js';
import type { FreeParameters } from './free-parameters.js';

// prettier-ignore
export const SHARED_OPTIONS = [
  'paths', 'seed', 'method', 'tol', 'step', 'backend', 'adapter', 'set', 'check', 'keepGoing', 'sampling',
] as const;

export interface FitOptions extends Pick<
  SimulateOptions,
  (typeof SHARED_OPTIONS)[number] | 'signal' | 'device' | 'onNotice'
> {
  /** CSV as text or bytes, or its rows. */
  data: string | Uint8Array | readonly DataRow[];
  free: FreeParameters;
  /** Told of each step of the search. */
  onProgress?: (progress: FitProgress) => void;
}

export function fitSettings(options: FitOptions): Settings {
  if (!options?.data || !options.free) throw new InputError('A fit needs the options "data" and "free".');
  const given = { ...options, data: undefined, free: undefined } as SimulateOptions;
  const isShared = (name: string): boolean => SHARED_OPTIONS.some((own) => own === name);
  const [stray] = Object.entries(given).find(([name, value]) => name in OPTIONS && !isShared(name) && value) ?? [];
  if (stray) throw new InputError(`${flagOf(stray)} does not apply to a fit, whose data say what to compute.`);
  return { ...resolveSettings({ ...given, sampling: given.sampling ?? 'auto' }), onProgress: undefined };
}
