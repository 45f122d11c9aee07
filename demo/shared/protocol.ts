/**
 * The messages between the demo's page and its solver, which runs in Web Workers. The page sends a `Request` to one
 * worker, which answers with a series of `Reply` messages as the run progresses. A second worker follows the sliders,
 * and answers each `SliderRequest` with one `SliderReply`.
 */
import type { TypesetRow } from '../../src/report/typeset/model-layout.js';
import type { Result } from '../../src/run/result.js';
import type { Place } from '../../src/util/errors.js';

/** The statistics that a run computes only on request. A field is missing or undefined if it is not wanted. */
export interface FurtherStatistics {
  /** The observable whose autocovariance is estimated. */
  autocovariance?: string;
  /** The observable whose spectrum is estimated. */
  spectrum?: string;
  /** The time before which those two ignore the outputs. */
  burnIn?: number;
  /** The two observables of the joint density. */
  densityX?: string;
  densityY?: string;
}

/** The fields of `FurtherStatistics` that name an observable. */
export const OBSERVABLE_SETTINGS = ['autocovariance', 'spectrum', 'densityX', 'densityY'] as const;

/** Everything that determines a run. A shared link stores these fields, so their names must not change. */
export interface Setup extends FurtherStatistics {
  /** The name under which the page lists the model. */
  name: string;
  /** The text of the model. */
  source: string;
  /** The parameter values that the user has set with the sliders, by name. */
  set: Record<string, number>;
  paths: number;
  seed: number;
  /** The number of equal intervals between output times. They replace the model's own output times. */
  outputs: number;
  method: string;
  /**
   * The tolerance, or 0 to have a small trial run choose both it and the step. With any other value, the longest step
   * is one output interval.
   */
  tol: number;
  backend: 'auto' | 'cpu';
  sampling: 'sobol' | 'random';
}

/** The quantiles that every run computes: the median, and the edges of the central 50% and 90% of the paths. */
export const QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95];

/** The lowest and the highest value of a parameter. */
export type ParameterRange = readonly [low: number, high: number];

/** The facts about a parameter that its slider needs. */
export interface ParameterInfo {
  name: string;
  /** The value in the model's text. */
  writtenValue: number;
  /** The value in the run, after `Setup.set` has been applied. */
  value: number;
  /** Whether the parameter is the correlation between two noises. */
  isCorrelation: boolean;
  /** Whether the parameter is a whole number on which an index range or a subscript of the model depends. */
  isSize: boolean;
}

/** The description of a model that is available as soon as its text has been read, before any path is computed. */
export interface ModelOutline {
  description: string;
  /** The model as the parser understood it, ready for typesetting. */
  equations: TypesetRow[];
  parameters: ParameterInfo[];
  /** The observables that results report. One is conditional if the model gives it as `x given c`. */
  observables: { name: string; isConditional: boolean }[];
}

/** A histogram of one observable at every output time, with `bins` equal bins from `low` to `high`. */
export interface Density {
  low: number;
  high: number;
  bins: number;
  /** The fraction of the paths in each bin, at the index `output * bins + bin`. */
  fractions: Float32Array;
}

/** The state of a run after one of its batches of paths, for the plot of error against computing time. */
export interface ConvergencePoint {
  seconds: number;
  paths: number;
  /** For each observable, the standard error of its mean at the last output time. */
  errors: number[];
  /** For each observable, its variance at the last output time, divided by its share if it is conditional. */
  variances: number[];
}

/** A snapshot of a run, with everything that the page draws from it. */
export interface Snapshot {
  /**
   * A 'preview' consists of a few coarse paths from the CPU, which are shown while the real run is starting. A
   * 'prepared' snapshot is a short run of a prepared model, which is shown while a slider moves.
   */
  stage: 'preview' | 'prepared' | 'partial' | 'final';
  /** The statistics of the paths that are done. */
  result: Result;
  /** The number of paths that the run will have at the end. */
  totalPaths: number;
  /** The `QUANTILES`, indexed by observable, then probability, then output. */
  quantiles: number[][][];
  /** The density of each observable. */
  densities: Density[];
  /** The values of the first few paths, indexed by observable, then path, then output. NaN is a gap. */
  samplePaths: number[][][];
  convergence: ConvergencePoint[];
  pathsPerSecond: number;
  /** The number of kernels that have been compiled on the device since it was opened. */
  compilations: number;
}

/** A record of every step attempt of one path. */
export interface PathTrace {
  /** The index of the path. */
  path: number;
  /** Whether the method adapts its step size. */
  adaptive: boolean;
  /** The attempts, in the order in which they were made. */
  attempts: { start: number; length: number; accepted: boolean }[];
  /** The values of the observables at the start time, and at the end of each accepted step. */
  points: { time: number; values: number[] }[];
  /** A sentence that explains why the trace ends early, if it does. */
  note?: string;
}

/**
 * A message from the page. 'run' replaces any run in progress, and 'trace' asks for another path of the current run.
 * `path` is the index of the path to trace. Without it, the worker picks one that has many rejected steps.
 * `skipsPreview` is set if the page already shows something better than a preview of the setup.
 */
export type Request =
  | { kind: 'run'; setup: Setup; path?: number; skipsPreview?: boolean }
  | { kind: 'trace'; path?: number }
  | { kind: 'stop' };

/** Something that the page should show about a run. An error has a `place` if it is in the model's text. */
export type RunUpdate =
  | { kind: 'outline'; outline: ModelOutline }
  | { kind: 'status'; text: string }
  | { kind: 'snapshot'; snapshot: Snapshot }
  | { kind: 'trace'; trace: PathTrace }
  | { kind: 'error'; message: string; place?: Place };

/**
 * A message from the worker. An update carries the ID of the request that started its run. The worker also
 * acknowledges every request immediately, which shows that it is still responsive.
 */
export type Reply = (RunUpdate & { runId: number }) | { kind: 'acknowledged'; requestId: number };

/**
 * A message to the worker that follows the sliders. 'prepare' prepares a setup for a range of one parameter, in place
 * of any earlier one. 'follow' runs it with a value of that parameter. The page waits for each reply before it sends
 * the next request.
 */
export type SliderRequest =
  | { kind: 'prepare'; setup: Setup; parameter: string; range: ParameterRange }
  | { kind: 'follow'; value: number; path?: number };

/** Everything that the page shows for one value of a slider. */
export interface SliderFrame {
  outline: ModelOutline;
  snapshot: Snapshot;
  trace: PathTrace;
}

/** The answer to a `SliderRequest`. A failure has no message, because the ordinary run reports any real error. */
export type SliderReply = { kind: 'ready' } | { kind: 'frame'; frame: SliderFrame } | { kind: 'failed' };
