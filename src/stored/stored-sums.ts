/**
 * Converts `Sums` to and from the JSON form that shards, checkpoints and the queue store, usually in a field called
 * `work`. In that form each array of terms is a field beside the counts, and histograms are compressed.
 */
import { z } from 'zod';
import { cellCount } from '../compile/job.js';
import type { Ensemble } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import { differenceLayout } from '../statistics/difference-terms.js';
import { termLayout, type TermArray } from '../statistics/reduction.js';
import type { Origin, Sums } from '../statistics/sums.js';
import { isTallyKey, RECORD_LENGTH, VOTES } from '../statistics/tallies.js';
import type { Bias } from '../verify/bias.js';
import {
  assertIntact,
  parseWithSchema,
  realSchema,
  textSchema,
  toJsonValue,
  wholeNumberSchema,
} from './sealed-json.js';
import { failureSchema } from './stored-ensemble.js';

const biasTableSchema = z.array(z.array(realSchema.nullable()));
const originSchema = z
  .object({
    backend: z.enum(['gpu', 'cpu']),
    precision: z.enum(['f32', 'f64']).optional(),
    device: z.object({ name: textSchema, software: z.boolean() }),
    warnings: z.array(textSchema),
  })
  // Release 0.1 had one precision for each back end, and did not store it.
  .transform((origin): Origin => ({ precision: origin.backend === 'gpu' ? 'f32' : 'f64', ...origin }));

/** The stored form of `Sums.anchors`. */
export const anchorsSchema = z.array(z.array(realSchema)).optional();

/**
 * The stored form of `Sums`, with the run's bias estimate if it has one. The arrays of terms pass through unchecked,
 * because their names and lengths depend on the model. `openSums` checks them.
 */
export const sumsSchema = z.looseObject({
  paths: wholeNumberSchema,
  failed: wholeNumberSchema,
  failure: failureSchema.optional(),
  skipped: z.number().min(0).optional(),
  halvings: z.number().min(0),
  fewestHalvings: realSchema,
  mostHalvings: realSchema,
  anchors: anchorsSchema,
  findings: z.object({ paths: wholeNumberSchema, worst: realSchema, gaps: z.array(realSchema) }),
  origins: z.array(originSchema),
  bias: z.object({ values: biasTableSchema, errors: biasTableSchema, floors: z.array(z.array(realSchema)) }).optional(),
});

export type StoredSums = z.infer<typeof sumsSchema>;

/**
 * Returns the arrays of terms in the sums of the ensemble's own paths, or in those of differences between levels (step
 * sizes).
 */
function layoutOf({ job, statistics }: Ensemble, isCoupled: boolean): TermArray[] {
  return isCoupled ? differenceLayout(job, statistics.quantities) : termLayout(job, statistics);
}

/**
 * Compresses histograms to two numbers for each bin that is not empty: the run of empty bins before it, and its count.
 */
function packBins(bins: Float64Array): number[] {
  const packed: number[] = [];
  let previous = -1;
  for (let bin = 0; bin < bins.length; bin++) {
    if (!bins[bin]) continue;
    packed.push(bin - previous - 1, bins[bin]);
    previous = bin;
  }
  return packed;
}

/** Reverses `packBins`, for histograms with `size` bins in total. */
function unpackBins(packed: readonly number[], size: number): Float64Array {
  const bins = new Float64Array(size);
  let bin = -1;
  for (let i = 0; i < packed.length; i += 2) {
    bin += packed[i] + 1;
    assertIntact(
      Number.isInteger(packed[i]) && packed[i] >= 0 && bin < size && i + 1 < packed.length,
      'its bins do not fit the model',
    );
    bins[bin] = packed[i + 1];
  }
  return bins;
}

/**
 * Compresses ranges or votes (`statistics/tallies.ts`) to four numbers for each record that is not empty: the run of
 * empty records before it, and its three fields.
 */
function packTallies(key: string, records: Float64Array): number[] {
  const packed: number[] = [];
  let previous = -1;
  for (let index = 0, at = 0; at < records.length; index++, at += RECORD_LENGTH) {
    const paths = records[at + 2];
    if (!paths) continue;
    // Where values are not repeated, the candidate of a vote is arbitrary, and its digits would fill most of the file.
    const isArbitrary = key === VOTES && records[at + 1] <= 1 && paths > 1;
    packed.push(index - previous - 1, ...(isArbitrary ? [0, 0] : [records[at], records[at + 1]]), paths);
    previous = index;
  }
  return packed;
}

/** Reverses `packTallies`, for an array of `size` numbers. */
function unpackTallies(packed: readonly number[], size: number): Float64Array {
  const records = new Float64Array(size);
  let at = -RECORD_LENGTH;
  for (let i = 0; i < packed.length; i += 1 + RECORD_LENGTH) {
    const skipped = packed[i];
    at += RECORD_LENGTH * (skipped + 1);
    const fits = Number.isInteger(skipped) && skipped >= 0 && at < size && i + RECORD_LENGTH < packed.length;
    assertIntact(fits, 'its bins do not fit the model');
    records.set(packed.slice(i + 1, i + 1 + RECORD_LENGTH), at);
  }
  return records;
}

/** Converts sums to their stored form. `isCoupled` says that they are sums of differences between levels. */
export function storeSums(
  ensemble: Ensemble,
  { terms, findings, ...counts }: Sums,
  isCoupled = false,
  bias?: Bias,
): StoredSums {
  const arrays = layoutOf(ensemble, isCoupled).map(({ key, size, binned, isSparse = binned }) => {
    const sums = terms[key] ?? new Float64Array(size);
    if (isTallyKey(key)) return [key, toJsonValue(packTallies(key, sums))];
    return [key, isSparse ? packBins(sums) : toJsonValue([...sums])];
  });
  const gaps = Array.from(findings.gaps, (gap) => gap ?? 0);
  // The format always has the field `bins`, which is empty in a run without quantiles.
  return {
    ...toJsonValue({ ...counts, findings: { ...findings, gaps }, bias }),
    bins: [],
    ...Object.fromEntries(arrays),
  };
}

/**
 * Throws unless each table of a stored bias estimate has a row for each kind of quantity and a column for each cell,
 * which is an observable or a sensitivity at one output time.
 */
function checkBiasShape({ job, statistics: { biasRows } }: Ensemble, bias: Bias): void {
  // The first release had no rows for shortfalls. They come last, so its tables are simply shorter.
  const rowsWithoutShortfalls = biasRows.filter((row) => !row.startsWith('shortfall')).length;
  for (const table of [bias.values, bias.errors, bias.floors]) {
    const hasRows = table.length === biasRows.length || table.length === rowsWithoutShortfalls;
    assertIntact(hasRows && table.every((row) => row.length === cellCount(job)), 'its bias does not fit the model');
  }
}

/** Restores stored sums. Throws unless they fit the ensemble and cover exactly `expectedPaths` paths. */
export function openSums(ensemble: Ensemble, stored: StoredSums, expectedPaths: number, isCoupled = false): Sums {
  const { job } = ensemble;
  const { paths, failed, failure, skipped, halvings, fewestHalvings, mostHalvings, anchors, findings, origins } =
    stored;
  assertIntact(paths + failed === expectedPaths, `it holds ${paths + failed} paths, not ${expectedPaths}`);
  assertIntact(origins.length > 0 || expectedPaths === 0, 'it names no device');
  // The CPU check keeps two sums for each observable and sensitivity at each output that it inspects.
  const maxGaps = 2 * inspectedOutputs(job).length * job.channels;
  assertIntact(findings.gaps.length <= maxGaps, 'its CPU check does not fit the model');
  if (stored.bias) checkBiasShape(ensemble, stored.bias);

  const terms = layoutOf(ensemble, isCoupled).map(({ key, size, binned, isSparse = binned }) => {
    // Releases up to 0.2.0 stored no tallies.
    if (isTallyKey(key)) return [key, unpackTallies(parseWithSchema(z.array(realSchema), stored[key] ?? []), size)];
    const numbers = parseWithSchema(z.array(binned ? wholeNumberSchema : realSchema), stored[key]);
    assertIntact(isSparse || numbers.length === size, 'its sums do not fit the model');
    return [key, isSparse ? unpackBins(numbers, size) : Float64Array.from(numbers)];
  });
  return {
    paths,
    failed,
    failure,
    halvings,
    fewestHalvings,
    mostHalvings,
    ...(skipped && { skipped }),
    terms: Object.fromEntries(terms),
    anchors,
    findings,
    origins,
  };
}
