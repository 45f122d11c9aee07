/**
 * The types of the findings of `sdegpu validate`, which repeats the tests in a paper by Wong and Wilkie (docs/study.md
 * has the reference). A `Study` is stored as `report.json`, so the field names are part of that format.
 *
 * The relative error is |exact − computed| / max(|exact|, |computed|), and its log10 is the log error, the paper's
 * measure. A curve against time has one value for each window of consecutive output times. The two kinds of curve both
 * have a field `error`, but average differently: `ErrorCurve` holds the log of a root mean square, and `PathCurve`
 * holds a mean of logs.
 */
import type { Verdict } from '../../report/closed-form-comparison.js';
import type { Result } from '../../run/result.js';

/** The error against time of one mean or variance, at one ensemble size. */
export interface ErrorCurve {
  /** The size of the ensemble. */
  paths: number;
  /** For each window, log10 of the root mean square of the relative error. */
  error: number[];
  /**
   * For each window, log10 of the root mean square of the relative standard error. That is the error to expect from
   * sampling alone: "noise" here means Monte Carlo error, and not a Wiener process as in `NoiseScaling.noises`.
   */
  noise: number[];
  /** The median log error over all outputs after the start. */
  medianError: number;
}

/** The findings for one mean or variance. The verdict is that of the largest ensemble. */
export interface QuantityFinding extends Verdict {
  observable: string;
  statistic: 'mean' | 'variance';
  /** One curve for each ensemble size, starting with the smallest. */
  curves: ErrorCurve[];
}

/** The comparison of one model's ensembles with its closed forms. */
export interface EnsembleFinding extends Pick<Result, 'model' | 'method' | 'step' | 'tol' | 'seconds' | 'warnings'> {
  /** Whether every quantity passed. */
  passed: boolean;
  /** The mean number of accepted steps in a path. */
  stepsPerPath: number;
  /** The median log error over all quantities and outputs of the largest ensemble. */
  medianError: number;
  /** The largest distance from a closed form among the same values, in standard errors. */
  largestDeviation: number;
  /** The time at the middle of each window. */
  times: number[];
  quantities: QuantityFinding[];
}

/**
 * The timing of one method on one model. The optional figures describe the largest ensemble that finished, if any did.
 */
export interface Timing {
  method: string;
  /** Whether this is the method that `--method auto` chooses. */
  isDefault: boolean;
  /** The run time for each ensemble size that finished. */
  seconds: number[];
  /** The mean number of accepted steps in a path. */
  stepsPerPath?: number;
  /** The mean number of step attempts in a path, whether accepted or rejected. */
  triesPerPath?: number;
  /** The largest number of accepted steps in any path. */
  mostSteps?: number;
  /** The number of paths that failed. */
  failed?: number;
  /** These two are defined as in `EnsembleFinding`. */
  medianError?: number;
  largestDeviation?: number;
  /** The reason why the method did not finish every size. */
  note?: string;
}

/** The timings of all methods on one model, at the same step and tolerance. */
export interface TimingTable {
  model: string;
  step: number;
  tol: number;
  /** The numbers of paths that were timed. */
  sizes: number[];
  /** One row for each method, starting with the default. */
  rows: Timing[];
}

/** The error against time of single paths, for one method and one reference solution. */
export interface PathCurve {
  method: string;
  tol: number;
  /**
   * The reference is the exact pathwise solution. With "own noise", it is driven by straight lines between the points
   * of the Brownian path that the method sampled. With "true path", it is driven by a much finer sampling of the same
   * path.
   */
  against: 'own noise' | 'true path';
  /** The mean number of accepted steps in a path. */
  stepsPerPath: number;
  /** For each window, the mean of the log errors over the paths and the window's outputs. */
  error: number[];
  /** The mean log error over the paths and all outputs after the start. */
  meanError: number;
}

/** The comparison of one model's single paths with their pathwise solutions. */
export interface PathFinding {
  model: string;
  /** Whether the paper's method, sde9, met the paper's tolerance of 1e-12 against "own noise" in every window. */
  passed: boolean;
  /** The number of paths that the curves average over. */
  paths: number;
  /** The number of steps in the finely sampled reference solution. */
  referenceSteps: number;
  /** The time at the middle of each window. */
  times: number[];
  curves: PathCurve[];
}

/** The growth of a step's cost with the number of Wiener processes. */
export interface NoiseScaling {
  /** The number of paths in each timed run. */
  paths: number;
  /** The numbers of Wiener processes that were timed. */
  noises: number[];
  rows: {
    method: string;
    /** The time of one step attempt of one path, for each entry of `noises`. */
    nanoseconds: number[];
    /** The p for which that time is most nearly proportional to the number of noises to the power p. */
    exponent: number;
  }[];
}

/** All findings of one study. */
export interface Study extends Pick<
  Result,
  'format' | 'version' | 'paths' | 'seed' | 'backend' | 'device' | 'seconds'
> {
  /** The command that repeats the study. */
  command: string;
  /** Whether every verdict passed and there was no breakdown. */
  passed: boolean;
  ensembles: EnsembleFinding[];
  /**
   * The models whose runs gave no result, for example because the device's paths disagreed with the same paths on the
   * CPU.
   */
  breakdowns: { model: string; reason: string }[];
  timings: TimingTable[];
  singlePaths: PathFinding[];
  noiseScaling?: NoiseScaling;
}
