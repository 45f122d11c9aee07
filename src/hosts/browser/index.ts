/** The library in a browser. */
import { createLibrary } from '../library.js';
import { browserPlatform } from './platform.js';

export * from '../exports.js';
export type { SimulateOptions } from '../../run/settings.js';

export const { simulate, simulatePaths, streamPaths, sweep, fit } = createLibrary(browserPlatform());
