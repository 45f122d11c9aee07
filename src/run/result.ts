/**
 * The types of the results that the library returns and that `--format json` writes. They are both public types and
 * stored formats, so a field may be added but never renamed or removed. summary.ts builds a `Result` from a run's sums.
 */
import type { Density } from '../statistics/density.js';
import type { Estimate } from '../statistics/statistic.js';
import { STATISTIC_KINDS } from '../statistics/registry.js';
import type { Timings } from '../util/phase-timer.js';
import type { RecordedOptions } from './options.js';

/**
 * The estimate of a quantile and of the expected shortfall beyond it. `value`, `error`, `bias` and `biasError`
 * describe the quantile. Each array has one entry for each output time.
 */
export interface QuantileEstimate extends Estimate {
  /**
   * The expected shortfall, which is the mean of the values beyond the quantile: those below it for a probability of
   * up to 0.5, and those above it for a larger probability.
   */
  shortfall: number[];
  /** The Monte Carlo standard error of `shortfall`. */
  shortfallError: number[];
  /** The estimated bias of `shortfall`, or null where it was not estimated. Results of release 0.1.0 lack it. */
  shortfallBias?: (number | null)[];
  /** The standard error of `shortfallBias`. Results of release 0.1.0 lack it. */
  shortfallBiasError?: (number | null)[];
}

/** The autocovariance of an observable. Each array has one entry for each lag. */
export interface Autocovariance extends Estimate {
  /** The lags, which are the multiples of the output interval up to half the time after the burn-in. */
  lag: number[];
}

/**
 * The two-sided spectral density of an observable, S(ω) = ∫ C(τ) exp(−iωτ) dτ, where C is its autocovariance. Each
 * array has one entry for each frequency.
 */
export interface Spectrum extends Estimate {
  /** The angular frequencies, from 0 to π divided by the output interval. */
  omega: number[];
  /**
   * An estimate of the most that any value includes of the power above the last frequency, which sampling folds onto
   * lower ones. It is not part of `error` or `bias`, and it shrinks with a smaller `every`.
   */
  aliasing: number;
}

/**
 * A value under the model's `derive`. Each array has one entry for each output time, and is NaN where it is undefined.
 */
export interface DerivedResult extends Estimate {
  /** Its derivatives that the option `sensitivity` requested, keyed like `'S0'` or `'S0:S0'`. */
  sensitivities?: Record<string, Estimate>;
}

/**
 * The statistics of one observable. Unless a field says otherwise, each array has one entry for each of the result's
 * `times`.
 *
 * Every statistic has two kinds of error. The standard error comes from using a finite number of paths, and shrinks
 * with more paths. The bias comes from using finite time steps, and shrinks with a smaller `step` and `tol`. A bias is
 * an estimate of the computed value minus the true value.
 *
 * The statistics of `x given c` are taken over the paths on which c holds at that time. They are NaN, which JSON writes
 * as null, where there are no such paths.
 */
export interface ObservableResult {
  /** The mean over the paths. */
  mean: number[];
  /** The Monte Carlo standard error of `mean`. */
  meanError: number[];
  /** The estimated bias of `mean`, or null where it was not estimated. */
  meanBias: (number | null)[];
  /** The standard error of `meanBias`, or null where the bias was not estimated. */
  meanBiasError: (number | null)[];
  /** The variance over the paths. */
  variance: number[];
  /** The Monte Carlo standard error of `variance`. */
  varianceError: number[];
  /** The estimated bias of `variance`, or null where it was not estimated. */
  varianceBias: (number | null)[];
  /** The standard error of `varianceBias`, or null where the bias was not estimated. */
  varianceBiasError: (number | null)[];
  /** For `x given c`, the fraction of the paths on which c holds. */
  share?: number[];
  /** The Monte Carlo standard error of `share`. */
  shareError?: number[];
  /** The estimated bias of `share`, or null where it was not estimated. */
  shareBias?: (number | null)[];
  /** The standard error of `shareBias`, or null where the bias was not estimated. */
  shareBiasError?: (number | null)[];
  /** The exact mean, if the model gives a formula for it under `exact`. */
  exactMean?: number[];
  /** The exact variance, if the model gives a formula for it under `exact`. */
  exactVariance?: number[];
  /** The quantiles that the option `quantiles` requested, keyed by probability, such as `'0.05'`. */
  quantiles?: Record<string, QuantileEstimate>;
  /** A histogram of the observable at the last output time. It is present if quantiles were requested. */
  distribution?: {
    /** The edges of the bins, in increasing order. */
    edges: number[];
    /** The fraction of the paths in each bin: `shares[i]` lies between `edges[i]` and `edges[i + 1]`. */
    shares: number[];
  };
  /** The derivatives of the mean that the option `sensitivity` requested, keyed like `'S0'` or `'S0:S0'`. */
  sensitivities?: Record<string, Estimate>;
  /** The covariances that the option `covariance` requested, keyed by the name of the other observable. */
  covariances?: Record<string, Estimate>;
  /** The autocovariance, if the option `autocovariance` requested it. */
  autocovariance?: Autocovariance;
  /** The spectrum, if the option `spectrum` requested it. */
  spectrum?: Spectrum;
  /**
   * The dual upper bound on the price of an `exercise()` observable, if the option `upperBound` requested it. The last
   * entry of `mean` is the corresponding lower bound.
   */
  upper?: {
    /** The estimate of the upper bound. */
    value: number;
    /** The Monte Carlo standard error of `value`. */
    error: number;
  };
}

/**
 * The fields that describe a run: its model, its settings and the device that it ran on. To repeat a run of a fixed
 * number of paths, pass `paths`, `seed`, `method`, `tol`, `step` and the contents of `options` back as options.
 */
export interface ResultHeader {
  /** The version of the stored format. Later releases may add fields without changing it. */
  format: 1;
  /** The version of sdegpu that produced the result. */
  version: string;
  /** The name of the model. */
  model: string;
  /** The text of the model. */
  source: string;
  /** The value that each parameter had in the run, after the option `set` was applied. */
  parameters: Record<string, number>;
  /** The names of the model's Brownian motions. */
  noises: string[];
  /** The other options that affected the run. */
  options: RecordedOptions;
  /** The number of paths in the ensemble, including any that failed. A multilevel run counts those of all levels. */
  paths: number;
  /** The seed of the random numbers. */
  seed: number;
  /** The back end that computed the paths. If several devices took part, it is `'gpu'` if any of them was a GPU. */
  backend: 'gpu' | 'cpu';
  /** The device that computed the paths. */
  device: {
    /** The name of the device. If several took part, their names are joined with `+`. */
    name: string;
    /** Whether it is a software adapter, which emulates a GPU on the CPU. */
    software: boolean;
  };
  /** The integration method, as given or as chosen automatically. */
  method: string;
  /** The tolerance of adaptive steps, as given or as chosen automatically. Methods with fixed steps ignore it. */
  tol: number;
  /** The longest time step, as given or as chosen automatically. */
  step: number;
  /** The reason why the method was chosen, if it was chosen automatically. */
  methodReason?: string;
  /** A description of the sampling, the variance reduction and the estimator, where the run chose any of them. */
  strategy?: string;
  /** The states with noise that can be absorbed at a declared bound: a path that reaches the bound stays there. */
  absorbed?: {
    /** The name of the state. */
    state: string;
    /** The values of its absorbing bounds. */
    levels: number[];
  }[];
  /** The output times, in increasing order. */
  times: number[];
}

/**
 * One level of a multilevel run. The first level estimates the statistics with long steps. Each later level estimates
 * a correction, from paths that run at both its own resolution and that of the level before.
 */
export interface Level {
  /** The longest time step at the level's own resolution, which is the finer of the two. */
  step: number;
  /** The tolerance of adaptive steps at that resolution. */
  tol: number;
  /** The number of paths on this level. */
  paths: number;
}

/**
 * The statistics of an ensemble, as {@link simulate} returns them and `sdegpu run --format json` prints them.
 *
 * To repeat a run of a fixed number of paths, pass `paths`, `seed`, `method`, `tol`, `step` and the contents of
 * `options` back as options.
 *
 * @example
 * ```js
 * const { times, observables, warnings } = await simulate(model);
 * const { mean, meanError } = observables.X;
 * times.forEach((t, i) => console.log(`t = ${t}: ${mean[i]} ± ${meanError[i]}`));
 * warnings.forEach((warning) => console.warn(warning));
 * ```
 */
export interface Result extends ResultHeader {
  /** The label of the scenario, if the result is a point of a sweep whose rows have names. */
  name?: string;
  /** The statistics of each observable, by name. */
  observables: Record<string, ObservableResult>;
  /** The values under the model's `derive`, by name. It is absent if the model has none. */
  derived?: Record<string, DerivedResult>;
  /** The joint histogram that the option `density` requested. */
  density?: Density;
  /** Describes the weights of the paths, if the run used importance sampling. */
  importance?: {
    /** The effective sample size (Σw)² / Σw² of all the weights at the end. It governs events that are not rare. */
    effectivePaths: number;
    /**
     * For each observable whose rare outcomes the paths were steered to, the effective number of paths that have such
     * an outcome at the end. For `x given c`, the outcome is c. Below about 100, the standard errors are not reliable.
     */
    effectiveHits: Record<string, number>;
  };
  /** The levels of a multilevel run, from the coarsest to the finest. */
  levels?: Level[];
  /** Counts of the time steps that the run took. */
  steps: {
    /** The number of accepted steps, over all paths. */
    accepted: number;
    /** The number of rejected step attempts, over all paths. */
    rejected: number;
    /** The smallest number of accepted steps on any one path. */
    fewest: number;
    /** The largest number of accepted steps on any one path. */
    most: number;
  };
  /** The number of paths that failed and were left out of the statistics. It is 0 unless `keepGoing` is set. */
  failed: number;
  /** The outcome of the CPU check, which integrates a sample of the GPU's paths again in double precision. */
  check: {
    /** The reason why no path was checked, if none was: for example, that the whole run was in double precision. */
    skipped?: string;
    /** The number of paths that were checked. */
    paths: number;
    /** The largest difference between a GPU path and its CPU replay, as a fraction of the spread of the ensemble. */
    worst: number;
    /** Always true, because a run whose check fails throws a {@link CheckError} instead of returning a result. */
    passed: boolean;
  };
  /**
   * A sentence that says where the bias and the CPU check come from, if they were not measured with this result's own
   * parameters. They may be carried over from other points of a sweep, or from the preparation of a repeated run.
   */
  carriedOver?: string;
  /** Reasons to treat the result with care, as sentences. The library does not print them. */
  warnings: string[];
  /** The time that the run took, in seconds. It is summed over merged shards and the sessions of a resumed run. */
  seconds: number;
  /** The time spent in each phase of the run, if the option `timings` requested it. */
  timings?: Timings;
  /** Identifies the shard, if the option `shard` was given. It also carries the raw sums for {@link mergeResults}. */
  shard?: {
    /** The number of this shard, counting from 1. */
    index: number;
    /** The number of shards. */
    count: number;
    /** The index of the shard's first path. */
    first: number;
    /** The index just past the shard's last path. */
    end: number;
  };
  /** For a shard, the SHA-256 of its other fields. {@link mergeResults} rejects a shard in which any value changed. */
  checksum?: string;
}

/** One path of an ensemble. */
export interface Trajectory {
  /** The index of the path in the ensemble, counting from 0. */
  index: number;
  /** The values of each observable, by name, with one entry for each output time. */
  observables: Record<string, number[]>;
}

/** Individual paths of an ensemble, as {@link simulatePaths} returns them. */
export interface PathsResult extends ResultHeader {
  /** The paths that were requested. */
  trajectories: Trajectory[];
  /** Reasons to treat the paths with care, as sentences. */
  warnings: string[];
  /** The time that the call took, in seconds. */
  seconds: number;
}

/** A block of consecutive paths, as {@link streamPaths} yields it. */
export interface PathBlock {
  /** The index of the block's first path in the ensemble. */
  first: number;
  /** The number of paths in the block. */
  count: number;
  /** The output times. */
  times: readonly number[];
  /** The names of the observables, in the order in which `values` holds them. */
  observables: readonly string[];
  /**
   * The value of every observable at every output time on every path. A value is at the index
   * `(path * times.length + output) * observables.length + observable`, where `path` counts from the start of the
   * block.
   *
   * A GPU gives a `Float32Array`, and the CPU gives a `Float64Array`. A value is NaN if the observable is undefined at
   * the start time, if its condition does not hold, or if the path has failed by that time. The array is never reused,
   * so you may keep it.
   */
  values: Float32Array | Float64Array;
  /** The paths of this block that failed. It is empty unless `keepGoing` is set. */
  failures: {
    /** The index of the path in the ensemble. */
    index: number;
    /** The model time at which it failed. */
    time: number;
    /** The cause of the failure. */
    reason: string;
  }[];
  /** The model and the settings of the run that the paths belong to. */
  run: ResultHeader;
  /** The warnings about this block and all earlier ones. */
  warnings: string[];
}

/** The results of a parameter sweep, as {@link sweep} returns them. */
export interface SweepResult {
  /** The version of the stored format. */
  format: 1;
  /** One result for each point. The `parameters` of each result identify its point. */
  sweep: Result[];
  /**
   * Identifies the shard, if the option `shard` was given. `first` and `end` then count the sweep's points, and `sweep`
   * has only those.
   */
  shard?: Result['shard'];
  /** For a shard, the SHA-256 of its other fields. {@link mergeResults} rejects a shard in which any value changed. */
  checksum?: string;
}

/** The result of {@link simulate}, {@link sweep} or {@link simulatePaths}. */
export type AnyResult = Result | SweepResult | PathsResult;

/** The state of a run in progress, which is passed to the option `onProgress`. */
export interface Progress {
  /** The number of paths that are done. Paths that are under way count in proportion to their progress. */
  readonly paths: number;
  /** The number of paths in the whole run. With a target `error`, it is an estimate that may grow. */
  readonly total: number;
  /**
   * The result so far, or undefined until some paths have reached the end time. It is computed when it is read, so read
   * it during the callback, and only if you need it.
   */
  readonly result: Result | undefined;
  /** For a run on a `queue`, the number of connected workers, if the Redis server reports it. */
  readonly workers?: number;
}

/**
 * An `ObservableResult` holds the mean and the variance as separate arrays instead of as an `Estimate`. This pairs each
 * field of `Estimate` with the suffix of the corresponding array: the `error` of the mean is in `meanError`.
 */
export const MOMENT_FIELD_SUFFIXES = [
  ['value', ''],
  ['error', 'Error'],
  ['bias', 'Bias'],
  ['biasError', 'BiasError'],
] as const;

/** The fields of `ObservableResult` that hold estimates by key, such as `quantiles` and `sensitivities`. */
export const KEYED_ESTIMATE_FIELDS = STATISTIC_KINDS.flatMap(({ listing }) => listing?.field ?? []);

/** Returns the estimates in one of the `KEYED_ESTIMATE_FIELDS`, or an empty object if the run did not request any. */
export function keyedEstimates(observable: ObservableResult, field: string): Record<string, Estimate> {
  return (observable[field as keyof ObservableResult] ?? {}) as Record<string, Estimate>;
}
