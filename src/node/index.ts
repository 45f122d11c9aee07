/** The library in Node. */
import type { Model } from '../api.js';
import { refuseLongRun, type NodeOptions } from '../ensemble/options.js';
import type { Result } from '../ensemble/result.js';
import { library, type Library } from '../library.js';
import { withLongRuns } from './long-runs.js';
import { nodePlatform } from './platform.js';

export * from '../shared-exports.js';
export type { NodeOptions as SimulateOptions } from '../ensemble/options.js';

const shared = library(withLongRuns(nodePlatform()));

/** The statistics of an ensemble. */
export const simulate: (model: Model, options?: NodeOptions) => Promise<Result> = shared.simulate;

/** Those paths of the ensemble that `simulate` runs with the same options, without computing the others. */
export const simulatePaths: Library['simulatePaths'] = async (model, indices, options = {}) => {
  refuseLongRun(options, 'simulatePaths');
  return shared.simulatePaths(model, indices, options);
};

/** One result for each combination of the given parameters' values, all on the same noise. */
export const sweep: Library['sweep'] = async (model, values, options = {}) => {
  refuseLongRun(options, 'a sweep');
  return shared.sweep(model, values, options);
};
