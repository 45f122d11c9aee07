/**
 * The format of a sweep's shard, which has the finished results of a range of the sweep's points. A point's result does
 * not depend on which other points ran with it, so `merge.ts` only joins the lists.
 */
import { z } from 'zod';
import { MAX_SHARDS, type Shard } from '../run/options.js';
import type { Result, SweepResult } from '../run/result.js';
import type { Settings } from '../run/settings.js';
import type { SetTable } from '../sets/table.js';
import { endOf, type Range } from '../util/path-ranges.js';
import { assertIntact, digest, FORMAT, seal, toJsonValue, unseal, wholeNumberSchema } from './sealed-json.js';
import { identifyingSettingsOf } from './stored-ensemble.js';

/** What the shards of one sweep agree on. `points` is the number of points, and `pointsHash` a hash of their values. */
export const sweepIdentitySchema = z.object({
  modelHash: z.string(),
  points: wholeNumberSchema,
  pointsHash: z.string(),
  settings: z.record(z.string(), z.unknown()),
});
export type SweepIdentity = z.infer<typeof sweepIdentitySchema>;

/** Returns the identity of a sweep of the model with the text `source`. */
export async function sweepIdentityOf(source: string, table: SetTable, settings: Settings): Promise<SweepIdentity> {
  return {
    modelHash: await digest(source),
    points: table.count,
    pointsHash: await digest(table.identity),
    settings: toJsonValue({ paths: settings.paths, ...identifyingSettingsOf(settings) }),
  };
}

/** The shard covers the points from `first` up to but not including `end`. */
const sweepShardSchema = z.object({
  format: z.literal(FORMAT),
  sweep: z.array(z.unknown()),
  shard: sweepIdentitySchema.extend({
    index: wholeNumberSchema.min(1),
    count: wholeNumberSchema.max(MAX_SHARDS),
    first: wholeNumberSchema,
    end: wholeNumberSchema,
  }),
});

/**
 * Returns the points of part `index` of `count`. The parts are as even as they can be, and the first is never empty.
 */
export function pointsOfShard(points: number, { index, count }: Shard): Range {
  const endOfShard = (shard: number): number => Math.ceil((shard * points) / count);
  return { first: endOfShard(index - 1), count: endOfShard(index) - endOfShard(index - 1) };
}

/** Returns the sealed shard that has the results of its points. */
export function sweepShard(sweep: Result[], identity: SweepIdentity, shard: Shard): Promise<SweepResult> {
  const points = pointsOfShard(identity.points, shard);
  return seal({
    format: FORMAT,
    sweep,
    shard: { ...shard, first: points.first, end: endOf(points), ...identity },
  } as const);
}

/** Reads a sweep's shard from text, bytes or a parsed object. Throws an `InputError` if it is damaged or is not one. */
export async function readSweepShard(input: unknown): Promise<z.infer<typeof sweepShardSchema>> {
  const isShard = (content: object): boolean => 'shard' in content && 'sweep' in content;
  const stored = await unseal(input, sweepShardSchema, isShard, 'it is not the JSON result of a sweep with --shard');
  const { shard, sweep } = stored;
  const points = pointsOfShard(shard.points, shard);
  assertIntact(shard.index <= shard.count && sweep.length === points.count, 'it has the wrong number of points');
  return stored;
}
