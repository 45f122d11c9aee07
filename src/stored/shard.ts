/** One part of an ensemble: an ordinary result of its own paths, with what merging needs. */
import { z } from 'zod';
import { allSums } from '../estimators/ledger.js';
import { MAX_SHARDS, type Shard } from '../run/options.js';
import type { Result } from '../run/result.js';
import type { Run } from '../run/run.js';
import { checkSummaryOf, resultHeadOf } from '../run/summary.js';
import { GROUP, combinedOrigin } from '../statistics/sums.js';
import { endOf } from '../util/path-ranges.js';
import { ensembleSchema, storeEnsemble } from './stored-ensemble.js';
import { FORMAT, seal, unseal, wholeNumberSchema } from './sealed-json.js';
import { storeSums, sumsSchema } from './stored-sums.js';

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
    .refine(({ index, count }) => index <= count, 'the index is past the count'),
});

export type StoredShard = z.infer<typeof shardSchema>;

const isShard = (content: object): boolean => 'shard' in content && !('kind' in content);

export const readShard = (input: unknown): Promise<StoredShard> =>
  unseal(input, shardSchema, isShard, 'it is not the JSON result of a run with --shard');

export function shardResult(run: Run, { index, count }: Shard): Promise<Result> {
  const { ensemble, ledger } = run;
  const sums = allSums(ledger);
  const { failed } = sums;
  const why = failed ? 'all its paths failed' : `shards are cut at multiples of ${GROUP} paths`;
  const own: Result = sums.paths
    ? run.result()
    : {
        ...resultHeadOf(ensemble, combinedOrigin(sums)),
        paths: failed,
        observables: {},
        steps: { accepted: 0, rejected: 0, fewest: 0, most: 0 },
        failed,
        check: checkSummaryOf(sums),
        warnings: [`Shard ${index}/${count} has no statistics of its own, because ${why}. Merge it like the others.`],
        seconds: run.seconds(),
      };
  const stored = { ensemble: storeEnsemble(ensemble), work: storeSums(ensemble, sums, false, ledger.bias) };
  return seal({
    ...own,
    shard: { index, count, first: ledger.pathRange.first, end: endOf(ledger.pathRange), ...stored },
  });
}
