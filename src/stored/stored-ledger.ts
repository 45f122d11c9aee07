/**
 * Converts a run's ledger (its plan, its sums so far and its open batches) to and from sealed JSON, which carries a
 * checksum. Checkpoints and the queue both store this form, and each adds a few fields of its own.
 */
import { z } from 'zod';
import { pathsDone, resizeLedger, type Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import { MAX_PATHS } from '../noise/counters.js';
import type { Ensemble } from '../plan/plan.js';
import type { Run } from '../run/run.js';
import { pathsIn } from '../statistics/sums.js';
import { endOf } from '../util/path-ranges.js';
import { VERSION } from '../util/version.js';
import { assertIntact, FORMAT, seal, wholeNumberSchema } from './sealed-json.js';
import { ensembleSchema, levelSchema, openEnsemble, storeEnsemble, assertModelNotMisread } from './stored-ensemble.js';
import { openSums, storeSums, sumsSchema } from './stored-sums.js';

/**
 * The stored form of a `Batch`, which is a range of paths to run. With a `coupling`, each path runs at two or three
 * resolutions (`levels`), and the differences are summed under the coupling's name.
 */
export const batchSchema = z.object({
  first: wholeNumberSchema.max(MAX_PATHS),
  count: wholeNumberSchema.min(1).max(MAX_PATHS),
  coupling: z
    .object({ name: z.string().regex(/^[a-z]+(-[a-z\d]+)?$/), levels: z.array(levelSchema).min(2).max(3) })
    .optional(),
});

/**
 * The stored form of a `Ledger`, without its plan and its time. The run covers the paths from `first` up to but not
 * including `end`. `work` holds the sums of those before `next`. In a finished run, `tail` holds the sums of the rest,
 * which do not fill a group of 4,096 paths.
 */
export const progressSchema = z.object({
  first: wholeNumberSchema,
  next: wholeNumberSchema,
  end: wholeNumberSchema,
  work: sumsSchema,
  tail: sumsSchema.optional(),
  couplings: z.record(z.string(), sumsSchema).default({}),
  open: z.array(batchSchema).default([]),
});

/** The stored form of the ledger of a single run, with its model. */
export const ledgerSchema = z.object({
  format: z.literal(FORMAT),
  version: z.string().optional(),
  ensemble: ensembleSchema,
  ...progressSchema.shape,
  seconds: z.number(),
});

/**
 * Returns the part of a ledger from which a run can continue. Unless all paths are done, those after the last complete
 * group of 4,096 are left out, and will be run again. A GPU sums each group as a whole.
 */
export function resumableLedger(ledger: Ledger): Ledger {
  const { count } = ledger.pathRange;
  return pathsDone(ledger) === count ? ledger : resizeLedger(ledger, count);
}

/** Converts a ledger of `ensemble` to the form of `progressSchema`. */
export function storeProgress(ensemble: Ensemble, { pathRange, sums, tail, couplings, bias, open }: Ledger): object {
  return {
    first: pathRange.first,
    next: pathRange.first + pathsIn(sums),
    end: endOf(pathRange),
    work: storeSums(ensemble, sums, false, bias),
    tail: tail && storeSums(ensemble, tail),
    couplings: Object.fromEntries(
      Object.entries(couplings).map(([name, differences]) => [name, storeSums(ensemble, differences, true)]),
    ),
    open,
  };
}

/** Returns `ledger`, which belongs to `run`, as one line of sealed JSON that also contains `extraFields`. */
export async function ledgerText(run: Run, ledger: Ledger, extraFields: object): Promise<string> {
  const sealed = await seal({
    format: FORMAT,
    version: VERSION,
    ...extraFields,
    ensemble: storeEnsemble(run.ensemble),
    ...storeProgress(run.ensemble, ledger),
    seconds: run.seconds(),
  });
  return `${JSON.stringify(sealed)}\n`;
}

/** Restores a ledger of `ensemble`. Throws an `InputError` if it is damaged or does not fit the ensemble. */
export function openProgress(ensemble: Ensemble, stored: z.infer<typeof progressSchema>, seconds = 0): Ledger {
  const { first, next, end, work, tail, open } = stored;
  const { plan } = ensemble;
  // A run with --error may grow beyond the number of paths in its plan.
  const isEndValid = end <= plan.paths || !!plan.options.error;
  assertIntact(first <= next && next <= end && isEndValid, 'its paths are out of range');
  const couplings = Object.entries(stored.couplings).map(([name, differences]) => [
    name,
    openSums(ensemble, differences, differences.paths + differences.failed, true),
  ]);
  return {
    plan,
    pathRange: { first, count: end - first },
    bias: work.bias,
    open,
    seconds,
    sums: openSums(ensemble, work, next - first),
    tail: tail && openSums(ensemble, tail, end - next),
    couplings: Object.fromEntries(couplings),
  };
}

/** Restores a stored ledger for the given model. Throws an `InputError` if it is damaged or does not fit the model. */
export function openLedger(stored: z.infer<typeof ledgerSchema>, { definition }: Instance): Ledger {
  assertModelNotMisread(stored.version, definition);
  return openProgress(openEnsemble(stored.ensemble, definition), stored, stored.seconds);
}
