/**
 * The exports that are the same in Node and in a browser. Both entry points, node/index.ts and browser/index.ts,
 * re-export this file and add the functions that run models on their platform.
 */
export { parseModel, type Model, type ParseOptions } from '../model/model.js';
export type { DataRow, FitProgress, FitResult } from '../run/fit-result.js';
export type { RecordedOptions, Shard } from '../run/options.js';
export type {
  Autocovariance,
  DerivedResult,
  Level,
  ObservableResult,
  PathBlock,
  PathsResult,
  Progress,
  QuantileEstimate,
  Result,
  Spectrum,
  SweepResult,
  Trajectory,
} from '../run/result.js';
export type { Scenario, Sweep } from '../sets/table.js';
export type { Density } from '../statistics/density.js';
export type { Estimate } from '../statistics/statistic.js';
export type { FitOptions } from '../tasks/fit/options.js';
export type { Prepared, PreparedRunOptions, PrepareOptions } from '../tasks/prepare.js';
export * from '../util/errors.js';
export type { Timings } from '../util/phase-timer.js';
export { mergeResults } from './library.js';
export { formatResult, type Format } from '../report/format.js';
