/** What the package exports in Node and in a browser alike. */
export { parseModel, type Model, type ParseOptions } from './api.js';
export type { Progress, Shard } from './ensemble/options.js';
export type {
  Estimate,
  Level,
  ObservableResult,
  PathsResult,
  QuantileEstimate,
  RecordedOptions,
  Result,
  SweepResult,
  Trajectory,
} from './ensemble/result.js';
export type { Sweep } from './ensemble/sweep.js';
export {
  CheckError,
  DeviceError,
  InputError,
  ModelError,
  PathError,
  RunError,
  SdegpuError,
  type Place,
} from './errors.js';
export { mergeResults } from './stored/lazy.js';
export { formatResult, type Format } from './report/format.js';
