/** The library's functions that run a model, for a given platform. */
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
import type { FitOptions } from '../tasks/fit/options.js';
import { runSweep, type Sweep } from '../tasks/sweep.js';
import { InputError } from '../util/errors.js';
import type { Range } from '../util/path-ranges.js';

export interface Library {
  /** The statistics of an ensemble. */
  simulate<M extends string = string>(model: Model, options?: SimulateOptions & KnownMethod<M>): Promise<Result>;
  /** Those paths of the ensemble that `simulate` runs with the same options, without computing the others. */
  simulatePaths<M extends string = string>(
    model: Model,
    indices: readonly number[],
    options?: SimulateOptions & KnownMethod<M>,
  ): Promise<PathsResult>;
  /** Any number of those paths, in blocks and in the order given. They are computed as the blocks are taken. */
  streamPaths<M extends string = string>(
    model: Model,
    paths: Range | readonly (number | Range)[],
    options?: SimulateOptions & KnownMethod<M>,
  ): AsyncGenerator<PathBlock, void, undefined>;
  /** One result for each combination of the given parameters' values, all on the same noise. */
  sweep<M extends string = string>(
    model: Model,
    values: Sweep,
    options?: SimulateOptions & KnownMethod<M>,
  ): Promise<SweepResult>;
  /** The values of the `free` parameters that make the model's statistics match the `data`. */
  fit(model: Model, options: FitOptions): Promise<FitResult>;
}

/** A run whose ledger is kept at `place`, a file or a URL. */
export type PersistentRunner = (
  platform: Platform,
  instance: Instance,
  settings: Settings,
  place: string,
) => Promise<Run>;

/** A platform with the places where it can keep a ledger. */
export type Host = Platform & Partial<Record<'checkpoint' | 'queue', PersistentRunner>>;

/** Runs an ensemble with the executor that its settings ask for. */
export async function simulateWith(host: Host, instance: Instance, settings: Settings): Promise<Result> {
  const option = settings.queue ? 'queue' : 'checkpoint';
  const [place, keeper] = [settings[option], host[option]];
  if (place && !keeper)
    throw new InputError(`The option "${option}" exists in Node only. In a browser, use "shard" and mergeResults.`);
  const run = await (place && keeper ? keeper(host, instance, settings, place) : runEnsemble(host, instance, settings));
  return settings.shard ? (await import('../stored/shard.js')).shardResult(run, settings.shard) : run.result();
}

export function createLibrary(host: Host): Library {
  return {
    async simulate(model, options = {}) {
      const [definition, settings] = [definitionOf(model), resolveSettings(options)];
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
      const { pathBlocks, parsePathRanges: rangesIn } = await import('../run/stream.js');
      yield* pathBlocks(host, instanceOf(definitionOf(model), settings), rangesIn(paths), settings);
    },
    async sweep(model, values, options = {}) {
      assertNoLongRunOptions(options, 'a sweep');
      return runSweep(host, definitionOf(model), values, resolveSettings(options));
    },
    async fit(model, options) {
      const { runFit } = await import('../tasks/fit/fit.js');
      return runFit(host, definitionOf(model), options);
    },
  };
}

/** The whole result from those of all its shards, in any order. Each is an object, JSON text or a file's bytes. */
export async function mergeResults(shards: readonly (Result | string | Uint8Array)[]): Promise<Result> {
  if (!Array.isArray(shards)) throw new InputError('mergeResults takes a list of the results of shards.');
  const { mergeShards } = await import('../stored/merge.js');
  return mergeShards(Array.from(shards, (shard, i) => ({ name: `shards[${i}]`, read: (): unknown => shard })));
}
