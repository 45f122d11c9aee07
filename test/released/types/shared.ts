// A user's program, which names every type, field and option of release 0.1.0. It is compiled, and never run.
import {
  CheckError,
  DeviceError,
  formatResult,
  InputError,
  mergeResults,
  ModelError,
  parseModel,
  PathError,
  RunError,
  SdegpuError,
  simulate,
  simulatePaths,
  sweep,
  type Estimate,
  type Format,
  type Level,
  type Model,
  type ObservableResult,
  type ParseOptions,
  type PathsResult,
  type Place,
  type Progress,
  type QuantileEstimate,
  type RecordedOptions,
  type Result,
  type Shard,
  type SimulateOptions,
  type Sweep,
  type SweepResult,
  type Trajectory,
} from 'sdegpu';
import type { Changed, None } from './changed.js';

type Biases = (number | null)[];
interface ReleasedEstimate {
  value: number[];
  error: number[];
  bias: Biases;
  biasError: Biases;
}
interface ReleasedHead {
  format: 1;
  version: string;
  model: string;
  source: string;
  parameters: Record<string, number>;
  noises: string[];
  options: RecordedOptions;
  paths: number;
  seed: number;
  backend: 'gpu' | 'cpu';
  method: string;
  tol: number;
  step: number;
  methodReason?: string;
  times: number[];
  warnings: string[];
  seconds: number;
}

export type Unchanged = [
  None<
    Changed<
      Model,
      {
        name: string;
        description?: string;
        source: string;
        parameters: Readonly<Record<string, number>>;
        states: readonly string[];
        noises: readonly string[];
        observables: readonly string[];
        times: readonly number[];
      }
    >
  >,
  None<Changed<ParseOptions, { file?: string }>>,
  None<Changed<Place, { line: number; column: number; length: number }>>,
  None<Changed<Shard, { index: number; count: number }>>,
  None<Changed<Progress, { paths: number; total: number; result: Result | undefined; workers?: number }>>,
  None<Changed<Estimate, ReleasedEstimate>>,
  None<Changed<QuantileEstimate, ReleasedEstimate & { shortfall: number[]; shortfallError: number[] }>>,
  None<Changed<Level, { step: number; tol: number; paths: number }>>,
  None<
    Changed<
      ObservableResult,
      {
        mean: number[];
        meanError: number[];
        meanBias: Biases;
        meanBiasError: Biases;
        variance: number[];
        varianceError: number[];
        varianceBias: Biases;
        varianceBiasError: Biases;
        exactMean?: number[];
        exactVariance?: number[];
        quantiles?: Record<string, QuantileEstimate>;
        sensitivities?: Record<string, Estimate>;
      }
    >
  >,
  None<Changed<NonNullable<ObservableResult['distribution']>, { edges: number[]; shares: number[] }>>,
  None<
    Changed<
      RecordedOptions,
      {
        set?: Record<string, number>;
        end?: number;
        every?: number;
        check?: number;
        keepGoing?: boolean;
        quantiles?: number[];
        sensitivity?: string[];
        antithetic?: boolean;
        error?: number;
        singleLevel?: boolean;
      }
    >
  >,
  None<
    Changed<
      Result,
      ReleasedHead & {
        observables: Record<string, ObservableResult>;
        levels?: Level[];
        failed: number;
        checksum?: string;
      }
    >
  >,
  None<Changed<Result['device'], { name: string; software: boolean }>>,
  None<Changed<Result['steps'], { accepted: number; rejected: number; fewest: number; most: number }>>,
  None<Changed<Result['check'], { paths: number; worst: number; passed: boolean }>>,
  None<Changed<NonNullable<Result['shard']>, { index: number; count: number; first: number; end: number }>>,
  None<Changed<PathsResult, ReleasedHead & { device: Result['device']; trajectories: Trajectory[] }>>,
  None<Changed<Trajectory, { index: number; observables: Record<string, number[]> }>>,
  None<Changed<SweepResult, { format: 1; sweep: Result[] }>>,
];

const named: ParseOptions = { file: 'model.yaml' };
export const model: Model = parseModel('text', named);
parseModel(new Uint8Array());
parseModel({ initial: { X: 1 } }, {});

// Plain types, as a user's own settings have them: an option may not narrow to a list of names.
declare const [text, count, flag]: [string, number, boolean];
const shard: Shard = { index: 2, count: 8 };
const options: SimulateOptions = {
  paths: count,
  seed: count,
  method: text,
  tol: count,
  step: count,
  backend: 'auto',
  set: { K: 90 } as Readonly<Record<string, number>>,
  end: count,
  every: count,
  check: count,
  keepGoing: flag,
  quantiles: [0.01, 0.5] as readonly number[],
  sensitivity: ['S0'] as readonly string[],
  antithetic: flag,
  error: count,
  singleLevel: flag,
  shard,
  onProgress: ({ paths, total, result, workers }) => [paths / total, result?.observables.X.mean[0], workers?.toFixed()],
  onNotice: (notice) => notice.toUpperCase(),
  device: undefined,
  signal: undefined,
};
options.paths = 1e6;
options.quantiles = [0.5];
options.onProgress = (progress: Progress) => progress;

interface Job extends SimulateOptions {
  label: string;
}
const job: Job = { label: 'nightly', backend: 'gpu', shard: '2/8', seed: undefined };
export const read: [number | undefined, string | undefined, readonly number[] | undefined] = [
  job.paths,
  job.method,
  job.quantiles,
];

const result: Result = await simulate(model);
await simulate(model, options);
await simulate(model, job);
await simulate(model, { backend: 'cpu', shard: `${count}/${count}` });
const { paths, seed, method, tol, step, backend } = result;
await simulate(model, { paths, seed, method, tol, step, backend, ...result.options });

const recorded: RecordedOptions = {};
recorded.set = { K: 90 };
recorded.set.K = 95;
recorded.end = recorded.every = recorded.check = recorded.error = 1;
recorded.keepGoing = recorded.antithetic = recorded.singleLevel = true;
recorded.quantiles = [0.5];
recorded.quantiles.push(0.9);
recorded.sensitivity = ['K'];
recorded.sensitivity.sort();
result.options = recorded;
result.warnings.push('Mine.');
result.observables.X.mean = [];

const strikes: Sweep = { K: [90, 100] } as const;
const swept: SweepResult = await sweep(model, strikes);
await sweep(model, { K: [90] }, options);
const single: PathsResult = await simulatePaths(model, [0, 7] as const);
await simulatePaths(model, [0], options);
export const merged: Result = await mergeResults([result, 'text', new Uint8Array()] as const);

const formats: Format[] = ['table', 'json', 'csv', 'html'];
export const printed: string[] = [
  await formatResult(result),
  await formatResult(swept, formats[0]),
  await formatResult(single, 'csv'),
];

export const inputErrors: InputError[] = [
  new InputError('Why.'),
  new ModelError('Why.', 'Reason.', { line: 1, column: 1, length: 1 }),
];
export const runErrors: RunError[] = [
  new RunError('Why.'),
  new PathError('Why.', 7, 0.5),
  new CheckError('Why.'),
  new DeviceError('Why.'),
];
export const errors: Error[] = [new SdegpuError('Why.'), ...inputErrors, ...runErrors];
export function explain(error: unknown): [string, Place] | [number, number] | undefined {
  if (error instanceof ModelError) return [error.reason, error.place];
  return error instanceof PathError ? [error.index, error.time] : undefined;
}

// @ts-expect-error A model comes from parseModel.
await simulate('text');
// @ts-expect-error There is no such option.
await simulate(model, { pathz: 1 });
// @ts-expect-error A count is a number.
await simulate(model, { paths: '1e6' });
// @ts-expect-error There is no such back end.
await simulate(model, { backend: 'abacus' });
// @ts-expect-error A shard is I/N.
await simulate(model, { shard: 'second' });
// @ts-expect-error Probabilities are numbers.
await simulate(model, { quantiles: ['0.5'] });
// @ts-expect-error A device is a GPUDevice.
await simulate(model, { device: 'gpu' });
// @ts-expect-error A signal is an AbortSignal.
await simulate(model, { signal: true });
// @ts-expect-error There is no such format.
await formatResult(result, 'papyrus');
// @ts-expect-error A model cannot be changed.
model.name = 'other';
// @ts-expect-error A bias may be unknown.
result.observables.X.meanBias[0].toFixed();
// @ts-expect-error Only a shard has this.
result.shard.index.toFixed();
