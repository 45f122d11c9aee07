/**
 * What a submitter and its workers say to each other. BullMQ hands out the tasks, at least once each. Answers go to
 * the run's own hash, where the submitter's ledger decides whether they count.
 */
import { z } from 'zod';
import type { Batch } from '../../../backends/batch.js';
import { ensembleSchema } from '../../../stored/stored-ensemble.js';
import { batchSchema } from '../../../stored/stored-ledger.js';
import { textSchema, realSchema, wholeNumberSchema } from '../../../stored/sealed-json.js';
import { anchorsSchema, sumsSchema } from '../../../stored/stored-sums.js';
import { CheckError, InputError, PathError, RunError, type SdegpuError } from '../../../util/errors.js';

export const KEY_PREFIX = 'sdegpu';
export const QUEUE_NAME = 'chunks';
/** The field of a run's hash that holds the ledger. Every other one is an answer, under its task's id. */
export const LEDGER_FIELD = 'ledger';
export const runKey = (run: string): string => `${KEY_PREFIX}:run:${run}`;

/** This much stays the same in every release, so that any worker can refuse any task. */
export const envelopeSchema = z.object({ version: textSchema, run: z.string().regex(/^[\da-f]{1,64}$/) });

export const taskSchema = envelopeSchema.extend({
  backend: z.enum(['auto', 'gpu', 'cpu']),
  ensemble: ensembleSchema,
  batch: batchSchema,
  anchors: anchorsSchema,
});
export type Task = Omit<z.infer<typeof taskSchema>, 'batch'> & { batch: Batch };

const faultSchema = z.object({
  name: z.string(),
  message: textSchema,
  index: wholeNumberSchema.optional(),
  time: realSchema.optional(),
});
type Fault = z.infer<typeof faultSchema>;

/** One of: the work; why it cannot be done at all; why this worker leaves it to others. */
export const answerSchema = z.object({
  worker: textSchema,
  seconds: z.number().min(0).optional(),
  work: sumsSchema.optional(),
  fault: faultSchema.optional(),
  refusal: textSchema.optional(),
});
export type Answer = z.infer<typeof answerSchema>;

export function faultOf(error: SdegpuError): Fault {
  const name = error instanceof InputError ? 'InputError' : error.name;
  const place = error instanceof PathError && { index: error.index, time: error.time };
  return { name, message: error.message.slice(0, 10_000), ...place };
}

export function errorOf({ name, message, index = 0, time = NaN }: Fault, worker: string): SdegpuError {
  if (name === 'PathError') return new PathError(message, index, time);
  const Kind = name === 'CheckError' ? CheckError : name === 'InputError' ? InputError : RunError;
  return new Kind(`On the worker ${worker}: ${message}`);
}
