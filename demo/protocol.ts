/** What the page and the solver's worker say to each other. */
import type { TypesetRow } from '../src/report/typeset/model-layout.js';
import type { Result } from '../src/run/result.js';
import type { Place } from '../src/util/errors.js';

/** All that decides a run, and so all that a link holds. */
export interface Setup {
  /** A bundled model's name, or that of the one that `source` was edited from. */
  name: string;
  source: string;
  set: Record<string, number>;
  paths: number;
  seed: number;
  /** How many even intervals the time span is cut into. */
  outputs: number;
  method: string;
  /** 0 leaves the tolerance and the step to the pilot. Otherwise the longest step is one output. */
  tol: number;
  backend: 'auto' | 'cpu';
  sampling: 'sobol' | 'random';
}

export const QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95];

export interface Parameter {
  name: string;
  /** As in the text, and as used. */
  written: number;
  value: number;
  /** Whether it is the correlation of two noises. */
  isCorrelation: boolean;
  /** Whether it is a whole number that a range or a subscript depends on. */
  isSize: boolean;
}

export interface Outline {
  description: string;
  understood: TypesetRow[];
  parameters: Parameter[];
  observables: string[];
}

/** For each output, the share of the paths in each of `columns` even bins from `low` to `high`. */
export interface Density {
  low: number;
  high: number;
  columns: number;
  shares: Float32Array;
}

/** The state of a run after one of its batches. Lists run over the observables, at the last output. */
export interface Milestone {
  seconds: number;
  paths: number;
  errors: number[];
  variances: number[];
}

/** An ensemble so far. Lists run over the observables. */
export interface Frame {
  /** A preview is a few coarse paths on the CPU, to look at while the real run starts. */
  stage: 'preview' | 'partial' | 'final';
  result: Result;
  total: number;
  densities: Density[];
  /** By observable, then path, then output. */
  samples: number[][][];
  milestones: Milestone[];
  pathsPerSecond: number;
  /** Kernels compiled on the device since it was opened. */
  compilations: number;
}

/** The tries of one path, in order. */
export interface Walk {
  path: number;
  adaptive: boolean;
  tries: { start: number; length: number; accepted: boolean }[];
  /** The observables where each accepted step ends, after those at the start. */
  points: { time: number; values: number[] }[];
  /** Why it ends early. */
  note?: string;
}

/** Without a `path`, the one with the most rejected steps among the first few is shown. */
export type Request = { kind: 'run'; setup: Setup; path?: number } | { kind: 'walk'; path?: number } | { kind: 'stop' };

export type News =
  | { kind: 'outline'; outline: Outline }
  | { kind: 'status'; text: string }
  | { kind: 'frame'; frame: Frame }
  | { kind: 'walk'; walk: Walk }
  | { kind: 'error'; message: string; place?: Place };

/** News carries the number of its run. `heard` answers every request, to show that the worker is alive. */
export type Reply = (News & { run: number }) | { kind: 'heard'; request: number };
