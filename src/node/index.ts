/** The library in Node. */
import { library } from '../library.js';
import { nodePlatform } from './platform.js';

export * from '../shared-exports.js';
export type { SimulateOptions } from '../ensemble/options.js';

export const { simulate, simulatePaths, sweep } = library(nodePlatform());
