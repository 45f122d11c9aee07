/**
 * The interface between a run and the hardware that integrates its paths. A back end takes a chunk of paths and returns
 * their sums or their values. It also offers the host services with which a run is planned.
 *
 * A slot is one of the numbers that a path carries from step to step. A channel is an observable or one of its
 * sensitivities, and a cell is a channel at one output time. A lane is the storage of one path on a device. A root
 * interval is one step of the coarsest time grid. The CPU check repeats a little of a GPU's work in f64, to verify it.
 */
import type { Job, PathValues } from '../compile/job.js';
import type { Statistics } from '../statistics/registry.js';
import type { Origin, Standardisation, Sums } from '../statistics/sums.js';
import type { Range } from '../util/path-ranges.js';
import type { GpuLimitation } from './gpu-limitation.js';
import type { ProbeRequest, ProbeResult } from './probe-types.js';

/** The state of a lane between two step attempts. */
export interface LaneState {
  /** The index of the root interval that the lane is in. */
  readonly root: number;
  /**
   * The node of that interval's Brownian tree that the lane will attempt next. The whole interval is node 1, and node n
   * has the halves 2n and 2n + 1.
   */
  readonly node: number;
  readonly slots: readonly number[];
}

/** A few consecutive step attempts of one lane, which the CPU check replays in f64. */
export interface TracedStretch {
  readonly before: LaneState;
  readonly after: LaneState;
  /** For each attempt, whether the lane accepted it. */
  readonly decisions: readonly boolean[];
}

/** The records that a device keeps of one of the lanes in its sums, for the CPU check. */
export interface Trace {
  readonly path: number;
  readonly stretches: TracedStretch[];
  /** The lane's slots at each of the inspected outputs. */
  readonly slotsAtOutputs: (readonly number[])[];
}

/**
 * One group of paths (the 4,096 that a device sums in f32) at one output, with enough detail for the CPU check to
 * repeat the device's summation.
 */
export interface GroupAudit {
  readonly output: number;
  /** The slots of every lane in the group. */
  readonly lanes: readonly (readonly number[])[];
  /** The device's sums over those lanes, by reduction. */
  readonly terms: Sums['terms'];
}

/**
 * The number of root intervals in a window, as `halvedShare` counts them. A GPU may use windows of other lengths. A GPU
 * lane that has to halve a step leaves the fast stepper for the slower adaptive stepper, and returns at the end of the
 * window.
 */
export const ROOTS_PER_WINDOW = 64;

/** One set of values for a model's parameters, whose paths a back end is to sum. */
export interface ParameterSet {
  readonly job: Job;
  readonly standardisation: Standardisation;
  /** The paths to trace for the CPU check. The CPU back end ignores them. */
  readonly traced: readonly Range[];
}

/** Describes the sums that a back end is to form over a chunk of paths, for each of some parameter sets. */
export interface SetsRequest {
  readonly statistics: Statistics;
  /** The number of parameter sets in the whole batch, of which a chunk may have only some. */
  readonly totalSets: number;
  /** The size of each set's whole ensemble, which tells the back end how much preparation is worthwhile. */
  readonly paths: number;
  /** The expected fraction of windows in which a path halves a step. The GPU chooses its steppers from it. */
  readonly halvedShare: number;
  /** Whether to leave failed paths out of the sums, instead of returning at the first failure. */
  readonly keepGoing: boolean;
  /** The outputs at which the slots of the traced paths are recorded. */
  readonly inspected: readonly number[];
  readonly signal?: AbortSignal;
  /** Receives the fraction of the chunk that is done. */
  readonly onAdvance?: (fraction: number) => void;
}

/** Describes the sums of a single job. */
export type SumRequest = Omit<SetsRequest, 'totalSets'> & Omit<ParameterSet, 'job'>;

/** The sums over a chunk, and the records that the CPU check needs in order to verify them. */
export interface ChunkResult {
  readonly sums: Sums;
  readonly traces: readonly Trace[];
  readonly audits: readonly GroupAudit[];
}

/** Marks a request for values as part of a large ensemble, which repays the fast stepper and is traced as sums are. */
export type BulkRequest = Pick<SumRequest, 'statistics' | 'paths' | 'halvedShare' | 'traced' | 'inspected'>;

/** The values of some paths, with traces if a {@link BulkRequest} asked for them. */
export type TracedValues = PathValues & Partial<Pick<ChunkResult, 'traces'>>;

/** Describes the sums of differences between levels, where every level runs the same paths on the same noise. */
export interface CoupledRequest {
  readonly statistics: Statistics;
  /** For each level and cell, the value about which the terms of the sums are taken. */
  readonly anchors: NonNullable<Sums['anchors']>;
  readonly signal?: AbortSignal;
}

/**
 * The operations with which a run is planned. A plan must be the same on every machine, so they never touch a device:
 * they run synchronously in f64 on the calling thread, and every back end gives the same answers.
 */
export interface HostServices {
  /** Integrates a few paths one at a time, and returns the details of them that `request` asks for. */
  probe(job: Job, request: ProbeRequest): ProbeResult;
  /**
   * Returns the value of each path in each cell, and if asked the components of the system at each output. It is many
   * times faster than a probe.
   */
  valuesSync(job: Job, paths: Range, withComponents?: boolean): PathValues;
  /** Returns the reason why no GPU kernel can hold the job, if there is one. */
  kernelLimitation(job: Job): GpuLimitation | undefined;
  /** Returns a constant of the job's GPU kernel that is outside the range of f32, if there is one. */
  constantOutsideF32(job: Job): number | undefined;
}

/** Integrates chunks of paths, on a GPU or on the CPU. */
export interface Backend extends HostServices {
  /** The hardware and the precision that this back end uses, and any warnings about them. */
  readonly origin: Origin;
  /** The number of calls that are worth having under way at once. */
  readonly concurrency: number;
  /**
   * Returns the largest number of paths that one call takes, which sums `statistics` if they are given. It depends only
   * on the arguments and the kind of device.
   */
  chunkPaths(job: Job, statistics?: Statistics): number;
  /** Returns the largest number of parameter sets that one call takes, if each runs `paths` paths. */
  chunkSets(job: Job, paths: number, request: SetsRequest): number;
  /**
   * Integrates a chunk of paths for each parameter set, on the same noise, and returns the sums of each. The sets' jobs
   * must have the same program, time grid, tolerance and noise. If a path fails and the request does not ask to keep
   * going, only the failures in the results are valid.
   */
  sumSets(sets: readonly ParameterSet[], chunk: Range, request: SetsRequest): Promise<ChunkResult[]>;
  /** Integrates a chunk of paths, and returns the value of each path in each cell. */
  values(job: Job, chunk: Range, signal?: AbortSignal, bulk?: BulkRequest): Promise<TracedValues>;
  /** Sums the differences between levels. If a back end lacks this method, the host sums them from `values`. */
  differences?(jobs: readonly Job[], chunk: Range, request: CoupledRequest): Promise<Sums>;
  /** Frees the device memory that a run held. */
  release(): void;
  /** Ends the back end's threads if they are idle. It is called when another back end takes the rest of the run. */
  stopIdleThreads?(): Promise<void>;
}
