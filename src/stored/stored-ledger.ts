/** A ledger as a checkpoint and the queue store it. */
import { z } from 'zod';
import type { Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import { MAX_PATHS } from '../noise/counters.js';
import type { Run } from '../run/run.js';
import { pathsIn } from '../statistics/sums.js';
import { endOf } from '../util/path-ranges.js';
import { VERSION } from '../util/version.js';
import { ensembleSchema, levelSchema, openEnsemble, storeEnsemble, assertModelNotMisread } from './stored-ensemble.js';
import { assertIntact, FORMAT, seal, wholeNumberSchema } from './sealed-json.js';
import { openSums, storeSums, sumsSchema } from './stored-sums.js';

export const batchSchema = z.object({
  first: wholeNumberSchema.max(MAX_PATHS),
  count: wholeNumberSchema.min(1).max(MAX_PATHS),
  coupling: z
    .object({ name: z.string().regex(/^[a-z]+(-[a-z\d]+)?$/), levels: z.array(levelSchema).min(2).max(3) })
    .optional(),
});

export const ledgerSchema = z.object({
  format: z.literal(FORMAT),
  version: z.string().optional(),
  ensemble: ensembleSchema,
  first: wholeNumberSchema,
  next: wholeNumberSchema,
  end: wholeNumberSchema,
  work: sumsSchema,
  tail: sumsSchema.optional(),
  couplings: z.record(z.string(), sumsSchema).default({}),
  open: z.array(batchSchema).default([]),
  seconds: z.number(),
});

/** `more` are the fields of its kind of file. */
export async function ledgerText(run: Run, ledger: Ledger, more: object): Promise<string> {
  const { ensemble } = run;
  const { pathRange: share, sums, tail, couplings, bias, open } = ledger;
  const sealed = await seal({
    ...{ format: FORMAT, version: VERSION, ...more, ensemble: storeEnsemble(ensemble) },
    ...{ first: share.first, next: share.first + pathsIn(sums), end: endOf(share) },
    work: storeSums(ensemble, sums, false, bias),
    tail: tail && storeSums(ensemble, tail),
    couplings: Object.fromEntries(
      Object.entries(couplings).map(([name, own]) => [name, storeSums(ensemble, own, true)]),
    ),
    ...{ open, seconds: run.seconds() },
  });
  return `${JSON.stringify(sealed)}\n`;
}

export function openLedger(stored: z.infer<typeof ledgerSchema>, { definition }: Instance): Ledger {
  const { first, next, end, work, tail, open, seconds } = stored;
  assertModelNotMisread(stored.version, definition);
  const ensemble = openEnsemble(stored.ensemble, definition);
  const { plan } = ensemble;
  assertIntact(
    first <= next && next <= end && (end <= plan.paths || !!plan.options.error),
    'its paths are out of range',
  );
  const couplings = Object.entries(stored.couplings).map(([name, own]) => [
    name,
    openSums(ensemble, own, own.paths + own.failed, true),
  ]);
  return {
    ...{ plan, pathRange: { first, count: end - first }, bias: work.bias, open, seconds },
    sums: openSums(ensemble, work, next - first),
    tail: tail && openSums(ensemble, tail, end - next),
    couplings: Object.fromEntries(couplings),
  };
}
