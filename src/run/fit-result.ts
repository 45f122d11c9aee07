/** What a fit returns, and what `sdegpu fit --format json` stores. */
import type { AnyResult, ResultHeader } from './result.js';

/** One number to match: a statistic of an observable at a time. */
export interface DataRow {
  time: number;
  observable: string;
  value: number;
  /** The standard error of `value`. The row's weight is its reciprocal. */
  error?: number;
  /** `mean` unless given. */
  statistic?: 'mean' | 'variance';
  /** The parameters that differ by row. */
  set?: Record<string, number>;
}

export interface FittedRow extends DataRow {
  statistic: 'mean' | 'variance';
  set: Record<string, number>;
  /** The model's value, with its standard error and its bias. */
  fitted: number;
  fittedError: number;
  fittedBias: number | null;
  /** `fitted` less `value`. */
  residual: number;
}

export interface FittedParameter {
  value: number;
  /** One standard error, from the data's scatter and from sampling; null if the data leave it open. */
  error: number | null;
  start: number;
  /** Its range, as far as one was given. */
  low?: number;
  high?: number;
}

export interface FitResult extends Pick<
  ResultHeader,
  'format' | 'version' | 'model' | 'source' | 'seed' | 'backend' | 'device'
> {
  /** All of the model's, with the fitted values. */
  parameters: Record<string, number>;
  /** Behind each fitted value. */
  paths: number;
  fit: {
    parameters: Record<string, FittedParameter>;
    rows: FittedRow[];
    converged: boolean;
    /** The root mean square of the residuals, each over its row's `error` if there is one. */
    misfit: number;
    /** The steps of the search, and the ensembles that were run in all. */
    iterations: number;
    runs: number;
  };
  warnings: string[];
  seconds: number;
}

export interface FitProgress {
  readonly iteration: number;
  readonly paths: number;
  readonly misfit: number;
  /** The free ones. */
  readonly parameters: Readonly<Record<string, number>>;
}

/** All that can be formatted. */
export type Reportable = AnyResult | FitResult;
