/** The library in Node. */
import type { KnownMethod } from '../../methods/names.js';
import type { Model } from '../../model/model.js';
import type { Result } from '../../run/result.js';
import type { NodeOptions } from '../../run/settings.js';
import { createLibrary } from '../library.js';
import { nodePlatform } from './platform.js';

export * from '../exports.js';
export { formatResult } from './headless.js';
export type { NodeOptions as SimulateOptions } from '../../run/settings.js';

const shared = createLibrary(nodePlatform());

/** The statistics of an ensemble. */
export const simulate: <M extends string = string>(
  model: Model,
  options?: NodeOptions & KnownMethod<M>,
) => Promise<Result> = shared.simulate<string>;

export const { simulatePaths, streamPaths, sweep, fit } = shared;
