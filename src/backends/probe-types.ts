/**
 * The request and the result of a probe, which is a close look at a few paths before a run. The planner uses probes to
 * learn the sizes of states, the errors of steps and the cost of a path. Both types are plain data.
 *
 * A root attempt is a step attempt of the full length that the job plans. The attempts at its halves, which follow if
 * it is rejected, are not root attempts.
 */
import type { Failure } from '../compile/job.js';
import type { Node } from '../symbolic/node.js';
import type { StateSample } from './state-sample.js';

/** Says which paths a probe integrates, how much work it may do, and what it records. */
export interface ProbeRequest {
  /** The largest number of paths. The probe integrates paths 0, 1, 2, ... in that order. */
  readonly paths: number;
  /** The probe starts no further path once the work so far has reached both counts of any one of these. */
  readonly stopAfter?: readonly { readonly paths: number; readonly attempts: number }[];
  /** Whether to start no further path after one has failed. */
  readonly stopAtFailure?: boolean;
  /** A path is cut short at the attempt that reaches this count. That attempt is recorded, but is not applied. */
  readonly maxAttemptsPerPath?: number;
  /** The same limit, on the attempts of all paths together. */
  readonly maxAttempts?: number;

  /** Starts path i at this output with `slots[i]`, instead of at the model's initial values. */
  readonly startFrom?: { readonly output: number; readonly slots: readonly (readonly number[])[] };
  /** The output at which paths end. The default is the job's last. */
  readonly lastOutput?: number;

  /** Whether to compute the channels at every output. A path then also fails where an observable does. */
  readonly observe?: boolean;
  /** The outputs at which to record the state of every path. */
  readonly sampleOutputs?: readonly number[];
  /** Whether to record the error estimate of every root attempt. */
  readonly recordErrors?: boolean;
  /** Expressions of slots to evaluate at each output, on the first path that reaches that output. */
  readonly atOutputs?: readonly Node[];
  /** Expressions of slots to evaluate at the start of root attempts, until `limit` attempts have been evaluated. */
  readonly atRootAttempts?: { readonly expressions: readonly Node[]; readonly limit: number };
}

/** A root attempt that was not accepted. */
export interface RootRejection {
  /** Its position among the root attempts of its path. */
  readonly index: number;
  /** Whether it was halved regardless of its error, as to locate a jump. If not, it was inaccurate or met a fault. */
  readonly isForced: boolean;
}

/** The records of one path of a probe. */
export interface ProbedPath {
  /** The number of outputs that the path reached before it ended, failed or was cut short. */
  readonly outputsReached: number;
  readonly failure?: Failure;
  /** The slots with which the path ended, failed or was cut short. */
  readonly finalSlots: readonly number[];
  /**
   * With `observe`, the channels at each output from the path's first, one output after another. An output at which an
   * observable failed holds whatever was computed there, and the outputs that the path did not arrive at hold NaN.
   */
  readonly channels: Float64Array;
  /** The state at each of the `sampleOutputs` that the path reached, by output. */
  readonly samples: ReadonlyMap<number, StateSample>;

  /** The number of step attempts, of any length. */
  readonly attempts: number;
  /** The number of attempts, of any length, that were rejected for their error or for a fault. */
  readonly errorRejections: number;
  /** The number of times that a step was halved or repeated. */
  readonly halvings: number;
  readonly rootAttempts: number;
  readonly rootRejections: readonly RootRejection[];
  /** With `recordErrors`, the relative error estimate of each root attempt, or infinity if it met a fault. */
  readonly rootErrors: readonly number[];
  /** The values of the `atRootAttempts` expressions, by root attempt and then by expression. */
  readonly atRootAttempts: readonly (readonly number[])[];
}

/** All that a probe recorded. */
export interface ProbeResult {
  readonly paths: readonly ProbedPath[];
  /** The values of the `atOutputs` expressions, by output. Outputs that no path reached are missing. */
  readonly atOutputs: readonly (readonly number[] | undefined)[];
}
