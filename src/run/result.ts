/** What a run returns, and what `--format json` stores. Every series has one entry for each time. */
import type { Estimate } from '../statistics/statistic.js';
import { STATISTIC_KINDS } from '../statistics/registry.js';
import type { Timings } from '../util/phase-timer.js';
import type { RecordedOptions } from './options.js';

export interface QuantileEstimate extends Estimate {
  /** The mean of the values beyond the quantile: below it for a probability up to 0.5, and otherwise above it. */
  shortfall: number[];
  shortfallError: number[];
  /** Results of the first release lack these. */
  shortfallBias?: (number | null)[];
  shortfallBiasError?: (number | null)[];
}

export interface ObservableResult {
  mean: number[];
  meanError: number[];
  meanBias: (number | null)[];
  meanBiasError: (number | null)[];
  variance: number[];
  varianceError: number[];
  varianceBias: (number | null)[];
  varianceBiasError: (number | null)[];
  /** The closed forms under `exact` in the model, where it has them. */
  exactMean?: number[];
  exactVariance?: number[];
  /** By probability, when asked for. */
  quantiles?: Record<string, QuantileEstimate>;
  /** With quantiles: the share of the paths between each two neighbouring edges, at the last output. */
  distribution?: { edges: number[]; shares: number[] };
  /** The derivatives of the mean, by parameter, when asked for. */
  sensitivities?: Record<string, Estimate>;
  /** By the other observable, when asked for. */
  covariances?: Record<string, Estimate>;
  /** Of an `exercise`, when asked for: the dual bound on its price, of which the last mean is a lower bound. */
  upper?: { value: number; error: number };
}

export interface ResultHeader {
  format: 1;
  version: string;
  model: string;
  /** The model's text, and its parameters as used. */
  source: string;
  parameters: Record<string, number>;
  noises: string[];
  options: RecordedOptions;
  paths: number;
  seed: number;
  backend: 'gpu' | 'cpu';
  device: { name: string; software: boolean };
  /** As chosen. Passing them back repeats a run of a given number of paths. A method with fixed steps ignores `tol`. */
  method: string;
  tol: number;
  step: number;
  /** Why `auto` chose the method. */
  methodReason?: string;
  /** With `error`: the sampling and the estimator, and why they were chosen. */
  strategy?: string;
  /** The states with noise that a declared bound absorbs, and at which levels. */
  absorbed?: { state: string; levels: number[] }[];
  times: number[];
}

export interface Level {
  /** The longest step of the finer of the level's two resolutions, and its tolerance. */
  step: number;
  tol: number;
  paths: number;
}

export interface Result extends ResultHeader {
  observables: Record<string, ObservableResult>;
  /** Of a multilevel run, from the coarsest. */
  levels?: Level[];
  /** Totals, and the accepted steps of the cheapest and the dearest path. */
  steps: { accepted: number; rejected: number; fewest: number; most: number };
  failed: number;
  /** `worst` is the largest gap between a lane and its f64 twin, over the spread. `skipped` says why there was none. */
  check: { skipped?: string; paths: number; worst: number; passed: boolean };
  warnings: string[];
  seconds: number;
  /** When asked for. */
  timings?: Timings;
  /** Of a shard: which one it is, and what `mergeResults` needs. */
  shard?: { index: number; count: number; first: number; end: number };
  /** Of a shard. Merging refuses one that was changed in any way. */
  checksum?: string;
}

export interface Trajectory {
  index: number;
  observables: Record<string, number[]>;
}

export interface PathsResult extends ResultHeader {
  trajectories: Trajectory[];
  warnings: string[];
  seconds: number;
}

/** Neighbouring paths, as `streamPaths` yields them. */
export interface PathBlock {
  /** The index of its first path, and how many it has. */
  first: number;
  count: number;
  times: readonly number[];
  observables: readonly string[];
  /**
   * At `(path * times.length + output) * observables.length + observable`, in f32 from a device and in f64 from the
   * CPU. NaN where an observable is undefined at the start, and from a path's failure on. It is the caller's to keep.
   */
  values: Float32Array | Float64Array;
  /** Those of its paths that failed, with `keepGoing`. */
  failures: { index: number; time: number; reason: string }[];
  /** The run that the paths belong to. */
  run: ResultHeader;
  /** Of all the blocks so far. */
  warnings: string[];
}

export interface SweepResult {
  format: 1;
  sweep: Result[];
}

export type AnyResult = Result | SweepResult | PathsResult;

/** What follows `mean` or `variance` in the name of each of its series. */
export const MOMENT_FIELD_SUFFIXES = [
  ['value', ''],
  ['error', 'Error'],
  ['bias', 'Bias'],
  ['biasError', 'BiasError'],
] as const;

/** The fields of an observable that hold estimates by key, and those estimates. */
export const KEYED_ESTIMATE_FIELDS = STATISTIC_KINDS.flatMap(({ listing }) => listing?.field ?? []);
export const keyedEstimates = (own: ObservableResult, field: string): Record<string, Estimate> =>
  (own[field as keyof ObservableResult] ?? {}) as Record<string, Estimate>;

export interface Progress {
  /** The paths that are done, and those to do in all. With `error`, the second is an estimate that may grow. */
  readonly paths: number;
  readonly total: number;
  /** The result so far, once some paths have reached the end. It is computed when read, during the callback. */
  readonly result: Result | undefined;
  /** With a queue: the workers that are connected, if Redis tells. */
  readonly workers?: number;
}
