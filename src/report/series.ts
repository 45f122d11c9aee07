/** A result as a flat list of series, for tables and CSV. */
import type { Estimate, ObservableResult, Result, SweepResult } from '../ensemble/result.js';

export interface Series extends Estimate {
  readonly statistic: 'mean' | 'variance' | 'sensitivity' | 'quantile' | 'shortfall';
  /** The parameter of a sensitivity, or the probability of a quantile or shortfall. */
  readonly of?: string;
  readonly exact?: readonly number[];
}

export function seriesOf(own: ObservableResult): Series[] {
  const none = own.mean.map(() => null);
  return [
    {
      statistic: 'mean',
      value: own.mean,
      error: own.meanError,
      bias: own.meanBias,
      biasError: own.meanBiasError,
      exact: own.exactMean,
    },
    {
      statistic: 'variance',
      value: own.variance,
      error: own.varianceError,
      bias: own.varianceBias,
      biasError: own.varianceBiasError,
      exact: own.exactVariance,
    },
    ...Object.entries(own.sensitivities ?? {}).map(([of, estimate]): Series => ({
      ...estimate,
      statistic: 'sensitivity',
      of,
    })),
    ...Object.entries(own.quantiles ?? {}).flatMap(([of, estimate]): Series[] => [
      { ...estimate, statistic: 'quantile', of },
      {
        statistic: 'shortfall',
        of,
        value: estimate.shortfall,
        error: estimate.shortfallError,
        bias: none,
        biasError: none,
      },
    ]),
  ];
}

export function labelOf({ statistic, of }: Series): string {
  return statistic === 'sensitivity' ? `d mean/d ${of}` : of ? `${statistic} ${of}` : statistic;
}

/** The parameters that a sweep varies. With a single point, those that were set. */
export function sweptParameters({ sweep }: SweepResult): string[] {
  const set = Object.keys(sweep[0].options.set ?? {});
  const varied = set.filter((name) =>
    sweep.some((point: Result) => point.parameters[name] !== sweep[0].parameters[name]),
  );
  return varied.length ? varied : set;
}
