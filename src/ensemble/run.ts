import type { Definition } from '../model/definition.js';
import type { Settings } from './options.js';
import type { Platform } from './platform.js';
import type { Result } from './result.js';
import { instanceOf, runEnsemble } from './simulate.js';
import { runToError } from './to-error.js';

/** Runs a given number of paths, or as many as a given error takes. */
export function run(platform: Platform, definition: Definition, settings: Settings): Promise<Result> {
  const instance = instanceOf(definition, settings);
  return settings.error
    ? runToError(platform, instance, settings, settings.error)
    : runEnsemble(platform, instance, settings);
}
