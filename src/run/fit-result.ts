/**
 * The types of a fit's data, progress and result. The library's `fit` returns a `FitResult`, and
 * `sdegpu fit --format json` writes one. The fitting itself is in tasks/fit/.
 */
import type { AnyResult, ResultHeader } from './result.js';

/** One data point for {@link fit} to match: the mean or the variance of an observable at one time. */
export interface DataRow {
  /** The model time of the data point. */
  time: number;
  /** The name of the observable. */
  observable: string;
  /** The value that the statistic should have. */
  value: number;
  /** The standard error of `value`. The fit divides the row's residual by it, so precise rows weigh more. */
  error?: number;
  /**
   * The statistic to match.
   *
   * @defaultValue `'mean'`
   */
  statistic?: 'mean' | 'variance';
  /** The values of parameters that differ from row to row, such as the strike `{ K: 90 }` of an option. */
  set?: Record<string, number>;
}

/** A data point together with the value that the fitted model gives for it. */
export interface FittedRow extends DataRow {
  /** The statistic that was matched. */
  statistic: 'mean' | 'variance';
  /** The parameter values that are specific to this row. It is empty if there are none. */
  set: Record<string, number>;
  /** The value of the statistic in the fitted model. */
  fitted: number;
  /** The Monte Carlo standard error of `fitted`. */
  fittedError: number;
  /** The estimated bias of `fitted` due to the time step, or null if it was not estimated. */
  fittedBias: number | null;
  /** The difference `fitted - value`. */
  residual: number;
}

/** The estimate of one free parameter of a fit. */
export interface FittedParameter {
  /** The fitted value. */
  value: number;
  /**
   * The standard error of `value`, which covers both the scatter of the data and the Monte Carlo sampling. It is null
   * if the data do not determine the parameter.
   */
  error: number | null;
  /** The value from which the search started. */
  start: number;
  /** The lower limit of the allowed range, if one was given. */
  low?: number;
  /** The upper limit of the allowed range, if one was given. */
  high?: number;
}

/** The outcome of a least-squares fit, as {@link fit} returns it and `sdegpu fit --format json` prints it. */
export interface FitResult extends Pick<
  ResultHeader,
  'format' | 'version' | 'model' | 'source' | 'seed' | 'backend' | 'device'
> {
  /** The value of every parameter of the model, with the free ones at their fitted values. */
  parameters: Record<string, number>;
  /** The number of paths from which each fitted value was computed. */
  paths: number;
  /** The details of the fit. */
  fit: {
    /** The estimate of each free parameter, by name. */
    parameters: Record<string, FittedParameter>;
    /** The data points, each with its fitted value and its residual. */
    rows: FittedRow[];
    /** Whether the search ended at an optimum. The search is local, so a better optimum may exist elsewhere. */
    converged: boolean;
    /** The root mean square of the residuals, each divided by its row's `error` if the row has one. */
    misfit: number;
    /** The number of iterations of the search. */
    iterations: number;
    /** The total number of ensembles that were simulated. */
    runs: number;
  };
  /** Reasons to treat the fit with care, as sentences. The library does not print them. */
  warnings: string[];
  /** The time that the fit took, in seconds. */
  seconds: number;
}

/** The state of a fit in progress, which is passed to its option `onProgress`. */
export interface FitProgress {
  /** The number of iterations so far. */
  readonly iteration: number;
  /** The current number of paths in each ensemble. It grows as the search approaches the optimum. */
  readonly paths: number;
  /** The current root mean square of the residuals, each divided by its row's `error` if the row has one. */
  readonly misfit: number;
  /** The current value of each free parameter, by name. */
  readonly parameters: Readonly<Record<string, number>>;
}

/** Any result that {@link formatResult} accepts. */
export type Reportable = AnyResult | FitResult;
