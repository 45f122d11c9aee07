/**
 * The format of a shard, which is the result of one part of an ensemble (`--shard I/N`). A shard is an ordinary result
 * of its own paths, plus a `shard` field with the plan and the raw sums that `merge.ts` needs to combine the parts.
 */
import { z } from 'zod';
import { allSums } from '../estimators/ledger.js';
import { MAX_SHARDS, type Shard } from '../run/options.js';
import type { Result } from '../run/result.js';
import type { Run } from '../run/run.js';
import { checkSummaryOf, resultHeadOf } from '../run/summary.js';
import { GROUP, combinedOrigin, type Sums } from '../statistics/sums.js';
import { endOf } from '../util/path-ranges.js';
import { FORMAT, seal, unseal, wholeNumberSchema } from './sealed-json.js';
import { ensembleSchema, storeEnsemble } from './stored-ensemble.js';
import { storeSums, sumsSchema } from './stored-sums.js';

/** The fields that merging reads. The shard covers the paths from `first` up to but not including `end`. */
const shardSchema = z.object({
  format: z.literal(FORMAT),
  version: z.string().optional(),
  seconds: z.number(),
  shard: z
    .object({
      index: wholeNumberSchema.min(1),
      count: wholeNumberSchema.max(MAX_SHARDS),
      first: wholeNumberSchema,
      end: wholeNumberSchema,
      ensemble: ensembleSchema,
      work: sumsSchema,
    })
    .refine(({ index, count }) => index <= count, 'the index is greater than the number of shards'),
});

export type StoredShard = z.infer<typeof shardSchema>;

/** Checkpoints and the ledgers of the queue have a `kind` field, and results do not. */
const isShard = (content: object): boolean => 'shard' in content && !('kind' in content);

/** Reads a shard from text, bytes or a parsed object. Throws an `InputError` if it is damaged or is not a shard. */
export const readShard = (input: unknown): Promise<StoredShard> =>
  unseal(input, shardSchema, isShard, 'it is not the JSON result of a run with --shard');

/** Returns the result of a shard that has no statistics, because it was given no paths or all of its paths failed. */
function emptyResult(run: Run, sums: Sums, { index, count }: Shard): Result {
  const { failed } = sums;
  const reason = failed ? 'all its paths failed' : `shards are cut at multiples of ${GROUP} paths`;
  return {
    ...resultHeadOf(run.ensemble, combinedOrigin(sums)),
    paths: failed,
    observables: {},
    steps: { accepted: 0, rejected: 0, fewest: 0, most: 0 },
    failed,
    check: checkSummaryOf(sums),
    warnings: [`Shard ${index}/${count} has no statistics of its own, because ${reason}. Merge it like the others.`],
    seconds: run.seconds(),
  };
}

/** Returns the sealed result of a finished run that covered one shard. */
export function shardResult(run: Run, shard: Shard): Promise<Result> {
  const { ensemble, ledger } = run;
  const sums = allSums(ledger);
  return seal({
    ...(sums.paths ? run.result() : emptyResult(run, sums, shard)),
    shard: {
      index: shard.index,
      count: shard.count,
      first: ledger.pathRange.first,
      end: endOf(ledger.pathRange),
      ensemble: storeEnsemble(ensemble),
      work: storeSums(ensemble, sums, false, ledger.bias),
    },
  });
}
