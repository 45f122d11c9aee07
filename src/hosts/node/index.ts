/**
 * The package's entry point in Node. It differs from the browser's in two ways: `simulate` and `sweep` also accept
 * `checkpoint` and `queue`, and `formatResult` can produce HTML without a page.
 */
import type { KnownMethod } from '../../methods/names.js';
import type { Model } from '../../model/model.js';
import type { Result, SweepResult } from '../../run/result.js';
import type { NodeOptions } from '../../run/settings.js';
import type { Scenario, Sweep } from '../../sets/table.js';
import { createLibrary, type Library } from '../library.js';
import { nodePlatform } from './platform.js';

export * from '../exports.js';
export { formatResult } from './headless.js';
export type { NodeOptions as SimulateOptions } from '../../run/settings.js';

const library = createLibrary(nodePlatform());

/**
 * Simulates an ensemble of paths, and returns the statistics of the model's observables at each output time.
 *
 * Without options, it runs 100,000 paths on the GPU if there is one, and chooses the method and the step size itself.
 * The device is opened on first use and shared between calls. There is nothing to close afterwards.
 *
 * @typeParam M - The type of `options.method`. It is inferred, so that a misspelt method is a compile-time error.
 * @param model - A model from {@link parseModel}.
 * @param options - The number of paths or the target error, further statistics to compute, and other settings.
 * @returns The means, the variances and any other requested statistics, each with its standard error and its bias.
 * Check its `warnings`.
 * @throws {@link InputError} if an option is invalid or does not suit the model, or if the checkpoint cannot be used.
 * @throws {@link PathError} if a path fails, unless `keepGoing` is set.
 * @throws {@link CheckError} if the GPU's paths disagree with the CPU's.
 * @throws {@link DeviceError} if `backend` is `'gpu'` and there is no adapter, or if the device is lost for good.
 * @throws {@link RunError} if the queue cannot be reached, or if another run takes over the checkpoint.
 *
 * @example
 * ```js
 * const model = parseModel({ initial: { X: 1 }, equations: ['dX = -X*dt + dW'], time: { end: 1 } });
 * const result = await simulate(model, { paths: 1e6, seed: 7 });
 * const { mean, meanError } = result.observables.X;
 * console.log(`${mean.at(-1)} ± ${meanError.at(-1)}`);
 * ```
 */
export const simulate: <M extends string = string>(
  model: Model,
  options?: NodeOptions & KnownMethod<M>,
) => Promise<Result> = library.simulate<string>;

/**
 * Simulates the model for many values of its parameters, which are called points. They run as one ensemble on the same
 * random numbers. The bias and the CPU check are measured at a sample of the points, and carried over to the others.
 *
 * @typeParam M - The type of `options.method`. It is inferred, so that a misspelt method is a compile-time error.
 * @param model - A model from {@link parseModel}.
 * @param values - Lists of values by name, for a point at each combination, or a list with the values of each point.
 * @param options - The options of every point. `shard`, `checkpoint` and `queue` apply to the sweep as a whole.
 * @returns One result for each point. There may be up to 100,000, or 10,000 if each has many outputs.
 * @throws {@link InputError} if the values or an option are invalid, or if the checkpoint cannot be used.
 * @throws {@link RunError} if a path of one of the points fails, or if the queue cannot be reached.
 *
 * @example
 * ```js
 * const results = await sweep(model, { K: [90, 100, 110] }, { paths: 1e8, checkpoint: 'strikes.checkpoint' });
 * for (const { parameters, observables } of results.sweep) console.log(parameters.K, observables.call.mean.at(-1));
 * ```
 */
export const sweep: <M extends string = string>(
  model: Model,
  values: Sweep | readonly Scenario[],
  options?: NodeOptions & KnownMethod<M>,
) => Promise<SweepResult> = library.sweep<string>;

// These functions are documented in the `Library` interface.
export const simulatePaths: Library['simulatePaths'] = library.simulatePaths;
export const streamPaths: Library['streamPaths'] = library.streamPaths;
export const prepare: Library['prepare'] = library.prepare;
export const fit: Library['fit'] = library.fit;
