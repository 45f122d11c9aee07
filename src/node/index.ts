/** The library in Node. */
import type { Model } from '../api.js';
import type { NodeOptions } from '../ensemble/options.js';
import type { Result } from '../ensemble/result.js';
import { library } from '../library.js';
import { withLongRuns } from './long-runs.js';
import { nodePlatform } from './platform.js';

export * from '../shared-exports.js';
export { formatResult } from '../report/headless.js';
export type { NodeOptions as SimulateOptions } from '../ensemble/options.js';

const shared = library(withLongRuns(nodePlatform()));

/** The statistics of an ensemble. */
export const simulate: (model: Model, options?: NodeOptions) => Promise<Result> = shared.simulate;

export const { simulatePaths, sweep } = shared;
