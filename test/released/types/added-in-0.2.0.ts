// A user's program, which names every type, field and option that release 0.2.0 added. It is compiled, and never run.
import {
  fit,
  formatResult,
  parseModel,
  simulate,
  streamPaths,
  type DataRow,
  type Estimate,
  type FitOptions,
  type FitProgress,
  type FitResult,
  type ObservableResult,
  type ParseOptions,
  type PathBlock,
  type QuantileEstimate,
  type RecordedOptions,
  type Result,
  type SimulateOptions,
  type Timings,
} from 'sdegpu';
import type { Changed, None } from './changed.js';

type Biases = (number | null)[];
type Phase = 'open' | 'plan' | 'compile' | 'paths' | 'levels' | 'check' | 'device';
type Sampling = 'random' | 'sobol' | 'auto';
type Estimator = 'auto' | 'single' | 'multilevel' | 'richardson';
type Statistic = 'mean' | 'variance';

export type Unchanged = [
  None<Changed<ParseOptions, { readFile?: (name: string) => string | Uint8Array | undefined }>>,
  None<Changed<Timings, Record<Phase | 'submits' | 'readBacks', number>>>,
  None<Changed<QuantileEstimate, { shortfallBias?: Biases; shortfallBiasError?: Biases }>>,
  None<Changed<ObservableResult, { covariances?: Record<string, Estimate> }>>,
  None<Changed<NonNullable<ObservableResult['upper']>, { value: number; error: number }>>,
  None<Changed<Result, { strategy?: string; timings?: Timings }>>,
  None<Changed<Result['check'], { skipped?: string }>>,
  None<Changed<NonNullable<Result['absorbed']>[number], { state: string; levels: number[] }>>,
  None<
    Changed<
      RecordedOptions,
      {
        covariance?: string[];
        control?: string[];
        sampling?: Sampling;
        estimator?: Estimator;
        relative?: boolean;
        allOutputs?: boolean;
        upperBound?: boolean;
      }
    >
  >,
  None<
    Changed<
      PathBlock,
      {
        first: number;
        count: number;
        times: readonly number[];
        observables: readonly string[];
        values: Float32Array | Float64Array;
        warnings: string[];
      }
    >
  >,
  None<Changed<PathBlock['failures'][number], { index: number; time: number; reason: string }>>,
  None<Changed<PathBlock['run'], { paths: number; seed: number; method: string; step: number; tol: number }>>,
  None<
    Changed<
      DataRow,
      {
        time: number;
        observable: string;
        value: number;
        error?: number;
        statistic?: Statistic;
        set?: Record<string, number>;
      }
    >
  >,
  None<
    Changed<
      FitProgress,
      { iteration: number; paths: number; misfit: number; parameters: Readonly<Record<string, number>> }
    >
  >,
  None<
    Changed<
      FitResult,
      Pick<Result, 'format' | 'version' | 'model' | 'source' | 'seed' | 'backend' | 'device'> &
        Pick<Result, 'parameters' | 'paths' | 'warnings' | 'seconds'>
    >
  >,
  None<Changed<FitResult['fit'], { converged: boolean; misfit: number; iterations: number; runs: number }>>,
  None<
    Changed<
      FitResult['fit']['parameters'][string],
      { value: number; error: number | null; start: number; low?: number; high?: number }
    >
  >,
  None<
    Changed<
      FitResult['fit']['rows'][number],
      Pick<DataRow, 'time' | 'observable' | 'value' | 'error'> & {
        statistic: Statistic;
        set: Record<string, number>;
        fitted: number;
        fittedError: number;
        fittedBias: number | null;
        residual: number;
      }
    >
  >,
];

const model = parseModel('text', { readFile: (name) => (name === 'rates.csv' ? new Uint8Array() : undefined) });

declare const [text, count, flag]: [string, number, boolean];
declare const [sampling, estimator]: [Sampling, Estimator];
const options: SimulateOptions = {
  adapter: text,
  covariance: ['X', 'Y'] as readonly string[],
  control: ['X'] as readonly string[],
  sampling,
  estimator,
  error: `${count}%`,
  relative: flag,
  allOutputs: flag,
  timings: flag,
  upperBound: flag,
};
options.adapter = count;
await simulate(model, options);

declare const method: 'auto' | 'taylor' | 'spark' | 'shark' | 'slowrk' | 'sde9' | 'stiff' | 'stiff-graded';
declare const fixedStepMethod: 'qe' | 'qej' | 'euler' | 'milstein' | 'gillespie';
await simulate(model, { method });
await simulate(model, { method: fixedStepMethod });

export const blocks: AsyncGenerator<PathBlock, void, undefined>[] = [
  streamPaths(model, { first: 0, count }),
  streamPaths(model, [3, { first: 10, count: 5 }] as const, options),
];

const rows: readonly DataRow[] = [{ time: 1, observable: 'X', value: 2 }];
const fitOptions: FitOptions = {
  data: rows,
  free: { sigma: [0, null], rho: [-1, 1], kappa: null },
  paths: count,
  seed: count,
  method: text,
  tol: count,
  step: count,
  backend: 'cpu',
  adapter: text,
  set: { K: 90 },
  check: count,
  keepGoing: flag,
  sampling,
  signal: undefined,
  device: undefined,
  onNotice: (notice) => notice.toUpperCase(),
  onProgress: (progress: FitProgress) => progress,
};
const fitted: FitResult = await fit(model, fitOptions);
await fit(model, { data: text, free: 'sigma,rho=-1:1' });
await fit(model, { data: new Uint8Array(), free: ['sigma'] as readonly string[] });
export const printed: string = await formatResult(fitted, 'html');

// @ts-expect-error There is no such method.
await simulate(model, { method: 'eular' });
// @ts-expect-error There is no such sampling.
await simulate(model, { sampling: 'halton' });
// @ts-expect-error An error is a number or a percentage.
await simulate(model, { error: 'small' });
// @ts-expect-error A fit needs data.
await fit(model, { free: ['sigma'] });
