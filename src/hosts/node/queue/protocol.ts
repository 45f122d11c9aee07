/**
 * The messages and the Redis keys through which a run is spread over several machines.
 *
 * The submitter (submit.ts) divides the run into tasks and adds them to a BullMQ queue, which delivers each one at
 * least once to a worker (queue-worker.ts). The worker writes its answer to a Redis hash that belongs to the run. The
 * submitter reads the answers from there, and its ledger (the run's plan, sums and unfinished paths) ensures that each
 * range of paths is counted exactly once.
 *
 * A sweep is submitted as one run (submit-sweep.ts). Its tasks may hold several parameter sets, and it keeps the ledger
 * of each set in a second hash.
 *
 * Messages to the user call a task a "chunk".
 */
import { z } from 'zod';
import type { Batch } from '../../../backends/batch.js';
import { textSchema, realSchema, wholeNumberSchema } from '../../../stored/sealed-json.js';
import { ensembleSchema, planSchema } from '../../../stored/stored-ensemble.js';
import { batchSchema } from '../../../stored/stored-ledger.js';
import { anchorsSchema, sumsSchema } from '../../../stored/stored-sums.js';
import { CheckError, InputError, PathError, RunError, type SdegpuError } from '../../../util/errors.js';

/** The prefix of every Redis key that sdegpu creates. */
export const KEY_PREFIX = 'sdegpu';
/** The name of the BullMQ queue, which all runs on a server share. */
export const QUEUE_NAME = 'chunks';
/** The field of a run's hash that holds its ledger. Every other field holds the answer to the task with that ID. */
export const LEDGER_FIELD = 'ledger';

/** A worker's error message is cut to this length, so that an answer stays small. */
const MAX_MESSAGE_LENGTH = 10_000;

/** Returns the key of a run's hash. */
export function runKey(runId: string): string {
  return `${KEY_PREFIX}:run:${runId}`;
}

/** Returns the key of a sweep's second hash, which holds the parts of its state that are saved one by one. */
export function partsKey(runId: string): string {
  return `${runKey(runId)}:parts`;
}

/**
 * The part of a task that is the same in every release: the submitter's version and the run's ID. With it, a worker
 * of any version can tell the submitter that it refuses the task.
 */
export const envelopeSchema = z.object({ version: textSchema, run: z.string().regex(/^[\da-f]{1,64}$/) });

/** A task is self-contained, and consists of data only. */
export const taskSchema = envelopeSchema.extend({
  /** The run's `--backend` option. */
  backend: z.enum(['auto', 'gpu', 'cpu']),
  /** The model's text, and the plan of the first parameter set. A single run has no other. */
  ensemble: ensembleSchema,
  /** The plans of further sets, which run the same paths with the same program. */
  otherPlans: z.array(planSchema),
  /** The values of the parameters at which to compile that program. */
  template: z.record(z.string(), z.number()),
  /** For each set, the number of its paths for the CPU check. */
  checkedPaths: z.array(wholeNumberSchema),
  /** The number of sets in the whole sweep that share the program. */
  totalSets: wholeNumberSchema.min(1),
  /** The paths to compute. */
  batch: batchSchema,
  /**
   * For a batch that compares the same paths at several step sizes, the centres and units in which to take the sums.
   * The first paths of that comparison set them for all later ones.
   */
  anchors: anchorsSchema,
});
export type Task = Omit<z.infer<typeof taskSchema>, 'batch'> & { batch: Batch };

/** An error as JSON. `name` is its class, and `index` and `time` are those of a `PathError`. */
const faultSchema = z.object({
  name: z.string(),
  message: textSchema,
  index: wholeNumberSchema.optional(),
  time: realSchema.optional(),
});
type Fault = z.infer<typeof faultSchema>;

/** A worker's answer to a task. It has exactly one of `work`, `fault` and `refusal`. */
export const answerSchema = z.object({
  /** The worker's host name and process ID. */
  worker: textSchema,
  /** The time that the task took, from which the submitter sizes later tasks. */
  seconds: z.number().min(0).optional(),
  /** The sums of the task's paths, for each of its sets. */
  work: z.array(sumsSchema).optional(),
  /** An error that ends the run. */
  fault: faultSchema.optional(),
  /** The reason why this worker leaves the task to other workers. */
  refusal: textSchema.optional(),
});
export type Answer = z.infer<typeof answerSchema>;

/** Converts an error that occurred on a worker to JSON. */
export function serialiseError(error: SdegpuError): Fault {
  // A `ModelError` is sent as its base class, because its other fields are not sent.
  const name = error instanceof InputError ? 'InputError' : error.name;
  const fault = { name, message: error.message.slice(0, MAX_MESSAGE_LENGTH) };
  return error instanceof PathError ? { ...fault, index: error.index, time: error.time } : fault;
}

/** Rebuilds a worker's error in the submitter. A failed path is reported as in a local run, without naming a worker. */
export function deserialiseError({ name, message, index = 0, time = NaN }: Fault, worker: string): SdegpuError {
  if (name === 'PathError') return new PathError(message, index, time);
  const attributed = `On the worker ${worker}: ${message}`;
  if (name === 'CheckError') return new CheckError(attributed);
  if (name === 'InputError') return new InputError(attributed);
  return new RunError(attributed);
}
