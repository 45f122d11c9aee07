/**
 * The options of a fit. They are the data, the free parameters, and those options of a run that also apply to a fit.
 */
import type { DataRow, FitProgress } from '../../run/fit-result.js';
import { flagOf, OPTIONS } from '../../run/options.js';
import { resolveSettings, type Settings, type SimulateOptions } from '../../run/settings.js';
import { InputError } from '../../util/errors.js';
import type { FreeParameters } from './free-parameters.js';

/** The entries of the table of options that a fit accepts. The data determine the output times and the statistics. */
export const SHARED_OPTIONS = [
  'paths',
  'seed',
  'method',
  'tol',
  'step',
  'backend',
  'adapter',
  'set',
  'check',
  'keepGoing',
  'sampling',
] as const;

/** The options of {@link fit}. `data` and `free` are required, and the others apply to every ensemble that it runs. */
export interface FitOptions extends Pick<
  SimulateOptions,
  (typeof SHARED_OPTIONS)[number] | 'signal' | 'device' | 'onNotice'
> {
  /**
   * The values to match, in up to 10,000 rows. Give either an array of rows, or CSV as text or bytes. The CSV has the
   * columns `time`, `observable` and `value`, and optionally `error`, `statistic` and the names of parameters.
   */
  data: string | Uint8Array | readonly DataRow[];
  /**
   * The parameters to fit, at most 64, each with an optional range. The search starts from the model's values.
   *
   * @example
   * ```js
   * await fit(model, { data, free: ['kappa', 'rho=-1:1'] });
   * await fit(model, { data, free: { kappa: null, rho: [-1, 1], theta: [0, null] } });
   * ```
   */
  free: FreeParameters;
  /**
   * The number of paths in each ensemble in the last stage of the search.
   *
   * @defaultValue From 4,096 up to 2^18, until the sampling error is small compared with the scatter of the data.
   */
  paths?: number;
  /**
   * How the noise is sampled. `'random'` gives independent paths, and `'sobol'` and `'auto'` use scrambled Sobol
   * points.
   *
   * @defaultValue `'auto'`
   */
  sampling?: SimulateOptions['sampling'];
  /**
   * A function that is called after each iteration of the search.
   *
   * @param progress - The current parameters and their misfit.
   */
  onProgress?: (progress: FitProgress) => void;
}

/** Validates the options of a fit, and returns the settings for the ensembles that it runs. */
export function fitSettings(options: FitOptions): Settings {
  if (!options?.data || !options.free) throw new InputError('A fit needs the options "data" and "free".');
  const runOptions = { ...options, data: undefined, free: undefined } as SimulateOptions;
  for (const [name, value] of Object.entries(runOptions)) {
    const isShared = (SHARED_OPTIONS as readonly string[]).includes(name);
    if (value && name in OPTIONS && !isShared)
      throw new InputError(`${flagOf(name)} does not apply to a fit, whose data determine what is computed.`);
  }
  const settings = resolveSettings({ ...runOptions, sampling: runOptions.sampling ?? 'auto' });
  // The caller's `onProgress` reports on the search, so the individual ensembles must not call it.
  return { ...settings, onProgress: undefined };
}
