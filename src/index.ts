/** The library in a browser. */
import { browserPlatform } from './browser-platform.js';
import { library } from './library.js';

export * from './shared-exports.js';
export type { SimulateOptions } from './ensemble/options.js';

export const { simulate, simulatePaths, sweep } = library(browserPlatform());
