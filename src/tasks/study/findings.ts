/** What the study finds, and what `report.json` stores. An error is the paper's measure: log10 of a relative error. */
import type { Verdict } from '../../report/closed-form-comparison.js';
import type { Result } from '../../run/result.js';

export interface ErrorCurve {
  paths: number;
  /** For each window of outputs: the root mean square of the relative error, and of the relative standard error. */
  error: number[];
  noise: number[];
  /** Over all outputs after the start. */
  medianError: number;
}

export interface QuantityFinding extends Verdict {
  observable: string;
  statistic: 'mean' | 'variance';
  /** From the smallest ensemble. The verdict is that of the largest. */
  curves: ErrorCurve[];
}

export interface EnsembleFinding extends Pick<Result, 'model' | 'method' | 'step' | 'tol' | 'seconds' | 'warnings'> {
  passed: boolean;
  stepsPerPath: number;
  /** Over all quantities and outputs of the largest ensemble; the deviation is in standard errors. */
  medianError: number;
  largestDeviation: number;
  /** The middle of each window. */
  times: number[];
  quantities: QuantityFinding[];
}

export interface Timing {
  method: string;
  isDefault: boolean;
  /** One for each size that was finished. The other figures are of the last of those. */
  seconds: number[];
  stepsPerPath?: number;
  /** Accepted or not. */
  triesPerPath?: number;
  mostSteps?: number;
  failed?: number;
  medianError?: number;
  largestDeviation?: number;
  /** Why it stopped early. */
  note?: string;
}

export interface TimingTable {
  model: string;
  step: number;
  tol: number;
  sizes: number[];
  rows: Timing[];
}

export interface PathCurve {
  method: string;
  tol: number;
  /** The solution on the chords that the method itself sampled, or on a much finer sampling of the same path. */
  against: 'own noise' | 'true path';
  stepsPerPath: number;
  /** The mean of the measure over the paths: in each window, and over all outputs. */
  error: number[];
  meanError: number;
}

export interface PathFinding {
  model: string;
  passed: boolean;
  paths: number;
  referenceSteps: number;
  times: number[];
  curves: PathCurve[];
}

export interface NoiseScaling {
  paths: number;
  noises: number[];
  /** `nanoseconds` is the time of one step of one path, and grows like the number of noises to the `exponent`. */
  rows: { method: string; nanoseconds: number[]; exponent: number }[];
}

export interface Study extends Pick<
  Result,
  'format' | 'version' | 'paths' | 'seed' | 'backend' | 'device' | 'seconds'
> {
  command: string;
  passed: boolean;
  ensembles: EnsembleFinding[];
  /** The models whose runs gave no result, as when the CPU check disagreed with the device. */
  breakdowns: { model: string; reason: string }[];
  timings: TimingTable[];
  singlePaths: PathFinding[];
  noiseScaling?: NoiseScaling;
}
