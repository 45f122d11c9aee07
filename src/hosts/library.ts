/**
 * The library's functions that run a model. They are written once here against a `Host`, which supplies everything
 * that differs between Node and a browser. Each entry point calls `createLibrary` with its own host.
 *
 * Code that most programs do not need, such as fitting and merging, is imported on first use to keep start-up fast.
 */
import type { Platform } from '../backends/platform.js';
import type { KnownMethod } from '../methods/names.js';
import type { Instance } from '../model/definition.js';
import { definitionOf, type Model } from '../model/model.js';
import type { FitResult } from '../run/fit-result.js';
import { runPaths } from '../run/paths.js';
import type { PathBlock, PathsResult, Result, SweepResult } from '../run/result.js';
import type { Run } from '../run/run.js';
import { assertNoLongRunOptions, resolveSettings, type Settings, type SimulateOptions } from '../run/settings.js';
import { instanceOf, runEnsemble } from '../run/simulate.js';
import { tableOf, type Scenario, type Sweep } from '../sets/table.js';
import type { FitOptions } from '../tasks/fit/options.js';
import type { Prepared, PrepareOptions } from '../tasks/prepare.js';
import { InputError } from '../util/errors.js';
import type { Range } from '../util/path-ranges.js';
import { collectSweep, nodeOnlyError, type SweepHost } from './sweep-on-host.js';

/**
 * The functions that an entry point exports. Their comments are public documentation: scripts/declarations.js copies
 * each one to the export of the same name.
 */
export interface Library {
  /**
   * Simulates an ensemble of paths, and returns the statistics of the model's observables at each output time.
   *
   * Without options, it runs 100,000 paths on the GPU if there is one, and chooses the method and the step size itself.
   * The pilot run, the CPU check and the CPU back end compute on the calling thread, so call this from a worker to keep
   * a page responsive.
   *
   * @typeParam M - The type of `options.method`. It is inferred, so that a misspelt method is a compile-time error.
   * @param model - A model from {@link parseModel}.
   * @param options - The number of paths or the target error, further statistics to compute, and other settings.
   * @returns The means, the variances and any other requested statistics, each with its standard error and its bias.
   * Check its `warnings`.
   * @throws {@link InputError} if an option is invalid or does not suit the model.
   * @throws {@link PathError} if a path fails, unless `keepGoing` is set.
   * @throws {@link CheckError} if the GPU's paths disagree with the CPU's.
   * @throws {@link DeviceError} if `backend` is `'gpu'` and there is no adapter, or if the device is lost for good.
   *
   * @example
   * ```js
   * const model = parseModel({ initial: { X: 1 }, equations: ['dX = -X*dt + dW'], time: { end: 1 } });
   * const result = await simulate(model, { paths: 1e6, seed: 7 });
   * const { mean, meanError } = result.observables.X;
   * console.log(`${mean.at(-1)} ± ${meanError.at(-1)}`);
   * ```
   */
  simulate<M extends string = string>(model: Model, options?: SimulateOptions & KnownMethod<M>): Promise<Result>;

  /**
   * Returns individual paths of the ensemble that {@link simulate} runs with the same options, without computing the
   * other paths. For more than 2 × 10^7 values in all, use {@link streamPaths}.
   *
   * @typeParam M - The type of `options.method`. It is inferred, so that a misspelt method is a compile-time error.
   * @param model - A model from {@link parseModel}.
   * @param indices - The indices of the paths, counting from 0.
   * @param options - The options of the ensemble, except `shard`, `checkpoint` and `queue`. The automatic step size
   * depends on `paths`, so give the same `paths` as to `simulate`, or the `method`, `step` and `tol` of its result.
   * @returns The values of the observables at each output time on each of the paths.
   * @throws {@link InputError} if an index or an option is invalid.
   * @throws {@link RunError} if a path or the device fails.
   *
   * @example
   * ```js
   * const { times, trajectories } = await simulatePaths(model, [0, 7], { paths: 1e6 });
   * console.log(times, trajectories[1].observables.X);
   * ```
   */
  simulatePaths<M extends string = string>(
    model: Model,
    indices: readonly number[],
    options?: SimulateOptions & KnownMethod<M>,
  ): Promise<PathsResult>;

  /**
   * Yields any number of paths of the ensemble that {@link simulate} runs with the same options. The paths come in
   * blocks, in the order requested. They are computed as the blocks are consumed, so memory use stays constant.
   *
   * @typeParam M - The type of `options.method`. It is inferred, so that a misspelt method is a compile-time error.
   * @param model - A model from {@link parseModel}.
   * @param paths - A range of indices such as `{ first: 0, count: 1e6 }`, or an array of indices and ranges.
   * @param options - The options of the ensemble, as for {@link simulatePaths}.
   * @returns An async generator of blocks of consecutive paths.
   * @throws {@link InputError} during iteration, if a range or an option is invalid.
   * @throws {@link RunError} during iteration, if a path, the CPU check or the device fails.
   *
   * @example
   * ```js
   * for await (const block of streamPaths(model, { first: 0, count: 1e6 }, { paths: 1e6 })) {
   *   console.log(`Paths from ${block.first}: ${block.values.length} values`);
   * }
   * ```
   */
  streamPaths<M extends string = string>(
    model: Model,
    paths: Range | readonly (number | Range)[],
    options?: SimulateOptions & KnownMethod<M>,
  ): AsyncGenerator<PathBlock, void, undefined>;

  /**
   * Simulates the model for many values of its parameters, which are called points. They run as one ensemble on the
   * same random numbers, which reduces the noise in the differences between their results. The bias and the CPU check
   * are measured at a sample of the points, and the results of the others say so in `carriedOver`.
   *
   * @typeParam M - The type of `options.method`. It is inferred, so that a misspelt method is a compile-time error.
   * @param model - A model from {@link parseModel}.
   * @param values - Either the values of each swept parameter by name, for a point at each combination, or a list with
   * the values of each point. There may be up to 100,000 points, or 10,000 if each has many outputs.
   * @param options - The options of every point, as for {@link simulate}. `shard` selects a part of the points.
   * @returns One result for each point.
   * @throws {@link InputError} if the values or an option are invalid, or if a parameter is both swept and `set`.
   * @throws {@link RunError} if a path of one of the points fails.
   *
   * @example
   * ```js
   * const results = await sweep(model, { K: [90, 100, 110] }, { paths: 1e5 });
   * for (const { parameters, observables } of results.sweep) console.log(parameters.K, observables.call.mean.at(-1));
   * const scenarios = await sweep(model, [{ S0: 99, sigma: 0.2 }, { S0: 101, sigma: 0.25 }]);
   * ```
   */
  sweep<M extends string = string>(
    model: Model,
    values: Sweep | readonly Scenario[],
    options?: SimulateOptions & KnownMethod<M>,
  ): Promise<SweepResult>;

  /**
   * Prepares a model for many quick runs. It plans, compiles, estimates the bias and runs the CPU check once, for all
   * the values in `ranges`. After that, each run only steps and sums its paths.
   *
   * @typeParam M - The type of `options.method`. It is inferred, so that a misspelt method is a compile-time error.
   * @param model - A model from {@link parseModel}.
   * @param options - The `ranges` of the parameters that will vary, and the options of {@link simulate} except `shard`,
   * `checkpoint` and `queue`.
   * @returns An object whose `run` method simulates the model. There is nothing to close afterwards.
   * @throws {@link InputError} if a range or an option is invalid, or if the model cannot be prepared.
   * @throws {@link RunError} if a path, the CPU check or the device fails somewhere in the ranges.
   *
   * @example
   * ```js
   * const prepared = await prepare(model, { ranges: { S0: [80, 120] }, paths: 4096, sampling: 'sobol' });
   * const result = await prepared.run({ set: { S0: 101 } });
   * ```
   */
  prepare<M extends string = string>(model: Model, options?: PrepareOptions & KnownMethod<M>): Promise<Prepared>;

  /**
   * Finds the parameter values for which the model's means and variances best match data, by least squares. The search
   * is local and starts from the model's own values, so try another starting point if the residuals stay large.
   *
   * @param model - A model from {@link parseModel}.
   * @param options - The `data` to match, the `free` parameters, and the settings of the ensembles.
   * @returns The fitted parameters with their standard errors, and the residual of each data point. Check its
   * `fit.converged` and its `warnings`.
   * @throws {@link InputError} if the data, the free parameters or an option are invalid.
   * @throws {@link RunError} if the model cannot be simulated.
   *
   * @example
   * ```js
   * const data = [
   *   { time: 0.5, observable: 'X', value: 0.61 },
   *   { time: 1, observable: 'X', value: 0.37 },
   * ];
   * const result = await fit(model, { data, free: ['theta'] });
   * const { value, error } = result.fit.parameters.theta;
   * ```
   */
  fit(model: Model, options: FitOptions): Promise<FitResult>;
}

/**
 * Runs an ensemble while saving its progress at `location`, so that an interrupted run can be resumed. The location is
 * the name of a checkpoint file or the URL of a queue.
 */
export type PersistentRunner = (
  platform: Platform,
  instance: Instance,
  settings: Settings,
  location: string,
) => Promise<Run>;

/** A platform, with a runner for each of the options `checkpoint` and `queue` that it supports. */
export type Host = SweepHost & Partial<Record<'checkpoint' | 'queue', PersistentRunner>>;

/** Runs an ensemble on a queue, with a checkpoint, or in memory alone, as the settings request. */
function runOnHost(host: Host, instance: Instance, settings: Settings): Promise<Run> {
  const option = settings.queue ? 'queue' : 'checkpoint';
  const location = settings[option];
  if (!location) return runEnsemble(host, instance, settings);
  const runner = host[option];
  if (!runner) throw nodeOnlyError(option);
  return runner(host, instance, settings, location);
}

/** Runs an ensemble, or one shard of it, and returns its result. Both `simulate` and `sdegpu run` call this. */
export async function simulateWith(host: Host, instance: Instance, settings: Settings): Promise<Result> {
  const run = await runOnHost(host, instance, settings);
  if (!settings.shard) return run.result();
  const { shardResult } = await import('../stored/shard.js');
  return shardResult(run, settings.shard);
}

/** Returns the library's functions, bound to a host. */
export function createLibrary(host: Host): Library {
  return {
    async simulate(model, options = {}) {
      const definition = definitionOf(model);
      const settings = resolveSettings(options);
      return simulateWith(host, instanceOf(definition, settings), settings);
    },
    async simulatePaths(model, indices, options = {}) {
      assertNoLongRunOptions(options, 'simulatePaths');
      const settings = resolveSettings(options);
      return runPaths(host, instanceOf(definitionOf(model), settings), indices, settings);
    },
    async *streamPaths(model, paths, options = {}) {
      assertNoLongRunOptions(options, 'streamPaths');
      const settings = resolveSettings(options);
      const { pathBlocks, parsePathRanges } = await import('../run/stream.js');
      yield* pathBlocks(host, instanceOf(definitionOf(model), settings), parsePathRanges(paths), settings);
    },
    async sweep(model, values, options = {}) {
      const definition = definitionOf(model);
      const settings = resolveSettings(options);
      return collectSweep(host, { definition, table: tableOf(definition, values), settings });
    },
    async prepare(model, options = {}) {
      const { prepareModel } = await import('../tasks/prepare.js');
      return prepareModel(host, definitionOf(model), options);
    },
    async fit(model, options) {
      const { runFit } = await import('../tasks/fit/fit.js');
      return runFit(host, definitionOf(model), options);
    },
  };
}

/**
 * Combines the results of all the shards of a run into the result of the whole ensemble. It needs no GPU.
 *
 * @param shards - The result of every shard, in any order. Each may be the object that {@link simulate} returned, its
 * JSON text, or the bytes of a JSON file.
 * @returns The result of the whole ensemble. If all shards ran on one kind of device, its statistics match those of an
 * undivided run to 1e-12.
 * @throws {@link InputError} if a shard is missing, repeated, damaged or from another run.
 *
 * @example
 * ```js
 * const first = await simulate(model, { paths: 1e6, shard: '1/2' });
 * const second = await simulate(model, { paths: 1e6, shard: '2/2' });
 * const result = await mergeResults([first, second]);
 * ```
 */
export function mergeResults(shards: readonly (Result | string | Uint8Array)[]): Promise<Result>;
/**
 * Combines the results of all the shards of a sweep into the result of the whole sweep.
 *
 * @param shards - The result of every shard, in any order. Each may be the object that {@link sweep} returned, its JSON
 * text, or the bytes of a JSON file.
 * @returns The results of all the points.
 * @throws {@link InputError} if a shard is missing, repeated, damaged or from another sweep.
 */
export function mergeResults(shards: readonly (SweepResult | string | Uint8Array)[]): Promise<SweepResult>;
export async function mergeResults(shards: readonly unknown[]): Promise<Result | SweepResult> {
  if (!Array.isArray(shards)) throw new InputError('mergeResults takes a list of the results of shards.');
  const { mergeShards } = await import('../stored/merge.js');
  return mergeShards(Array.from(shards, (shard, i) => ({ name: `shards[${i}]`, read: (): unknown => shard })));
}
