/** What a run asks of a back end: run this chunk of paths, and give back its sums or its values. */
import type { Job, PathValues } from '../compile/job.js';
import type { Statistics } from '../statistics/registry.js';
import type { Origin, Standardisation, Sums } from '../statistics/sums.js';
import type { Range } from '../util/path-ranges.js';

/** A lane between two steps. */
export interface LaneState {
  readonly root: number;
  /** The node of that root's tree that is to be tried next. */
  readonly node: number;
  readonly slots: readonly number[];
}

/** A short stretch of a lane's work. */
export interface TracedStretch {
  readonly before: LaneState;
  readonly after: LaneState;
  /** For each try, whether the lane accepted it. */
  readonly decisions: readonly boolean[];
}

/** What was seen of a lane that counts in the sums. */
export interface Trace {
  readonly path: number;
  readonly stretches: TracedStretch[];
  /** Its slots at each of the inspected outputs. */
  readonly slotsAtOutputs: (readonly number[])[];
}

/** A whole group at one output: every lane's slots, and the terms that the device summed, by reduction. */
export interface GroupAudit {
  readonly output: number;
  readonly lanes: readonly (readonly number[])[];
  readonly terms: Sums['terms'];
}

/** The roots over which `halvedShare` is taken. A lane that halves a step leaves the fast stepper for as many. */
export const ROOTS_PER_WINDOW = 64;

export interface SumRequest {
  readonly statistics: Statistics;
  readonly standardisation: Standardisation;
  /** What kind of work to expect: the ensemble's size, and the share of stretches in which a path halves a step. */
  readonly paths: number;
  readonly halvedShare: number;
  /** Leave failed paths out, instead of returning at the first. */
  readonly keepGoing: boolean;
  /** Lanes to trace, and the outputs at which to look at them. The reference has no need to. */
  readonly traced: readonly Range[];
  readonly inspected: readonly number[];
  readonly signal?: AbortSignal;
  /** Told the share of the chunk that is done. */
  readonly onAdvance?: (share: number) => void;
}

/** A chunk's sums, and what the CPU check needs to judge them. */
export interface ChunkResult {
  readonly sums: Sums;
  readonly traces: readonly Trace[];
  readonly audits: readonly GroupAudit[];
}

/** Values in bulk are worth the fast stepper, and are traced like sums. */
export type BulkRequest = Pick<SumRequest, 'statistics' | 'paths' | 'halvedShare' | 'traced' | 'inspected'>;
export type TracedValues = PathValues & Partial<Pick<ChunkResult, 'traces'>>;

export interface CoupledRequest {
  readonly statistics: Statistics;
  readonly anchors: NonNullable<Sums['anchors']>;
  readonly signal?: AbortSignal;
}

export interface Backend {
  readonly origin: Origin;
  /** How many calls are worth having under way at once. */
  readonly concurrency: number;
  /** The most paths that one call takes. It depends on the job and the kind of device alone. */
  chunkPaths(job: Job): number;
  sum(job: Job, chunk: Range, request: SumRequest): Promise<ChunkResult>;
  values(job: Job, chunk: Range, signal?: AbortSignal, bulk?: BulkRequest): Promise<TracedValues>;
  /** Where it can sum the differences between levels itself. Otherwise the host does, from `values`. */
  differences?(jobs: readonly Job[], chunk: Range, request: CoupledRequest): Promise<Sums>;
  /** Frees what a run held on the device. */
  release(): void;
  /** Ends its threads if they are idle, since another back end has the rest of the run. */
  stopIdleThreads?(): Promise<void>;
}
