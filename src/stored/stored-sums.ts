/** Sums as they are stored, under the name of `work`. Their terms stand beside the counts, each under its key. */
import { z } from 'zod';
import { cellCount } from '../compile/job.js';
import type { Ensemble } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import { differenceLayout } from '../statistics/difference-terms.js';
import { termLayout } from '../statistics/reduction.js';
import type { Origin, Sums } from '../statistics/sums.js';
import type { Bias } from '../verify/bias.js';
import { failureSchema } from './stored-ensemble.js';
import {
  parseWithSchema,
  assertIntact,
  toJsonValue,
  textSchema,
  realSchema,
  wholeNumberSchema,
} from './sealed-json.js';

const estimates = z.array(z.array(realSchema.nullable()));
const originSchema = z
  .object({
    backend: z.enum(['gpu', 'cpu']),
    precision: z.enum(['f32', 'f64']).optional(),
    device: z.object({ name: textSchema, software: z.boolean() }),
    warnings: z.array(textSchema),
  })
  // Release 0.1 had one precision for each back end, and did not store it.
  .transform((origin): Origin => ({ precision: origin.backend === 'gpu' ? 'f32' : 'f64', ...origin }));

export const anchorsSchema = z.array(z.array(realSchema)).optional();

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
  bias: z.object({ values: estimates, errors: estimates, floors: z.array(z.array(realSchema)) }).optional(),
});

export type StoredSums = z.infer<typeof sumsSchema>;

/** The terms that sums of the ensemble's paths have, or those of a coupling. */
function layoutOf(
  { job, statistics }: Ensemble,
  isCoupled: boolean,
): { key: string; size: number; binned?: boolean }[] {
  return isCoupled ? differenceLayout(job, statistics.quantities) : termLayout(job, statistics.reductions);
}

/** For each bin that is not empty: the empty ones since the last such, and its count. */
function packed(bins: Float64Array): number[] {
  const filled: number[] = [];
  for (let at = 0, next = 0; at < bins.length; at++) {
    if (!bins[at]) continue;
    filled.push(at - next, bins[at]);
    next = at + 1;
  }
  return filled;
}

function unpacked(filled: readonly number[], size: number): Float64Array {
  const bins = new Float64Array(size);
  for (let i = 0, at = -1; i < filled.length; i += 2) {
    at += filled[i] + 1;
    assertIntact(at < size && i + 1 < filled.length, 'its bins do not fit the model');
    bins[at] = filled[i + 1];
  }
  return bins;
}

export function storeSums(
  ensemble: Ensemble,
  { terms, findings, ...counts }: Sums,
  isCoupled = false,
  bias?: Bias,
): StoredSums {
  const arrays = layoutOf(ensemble, isCoupled).map(({ key, size, binned }) => {
    const own = terms[key] ?? new Float64Array(size);
    return [key, binned ? packed(own) : toJsonValue([...own])];
  });
  const gaps = Array.from(findings.gaps, (gap) => gap ?? 0);
  return {
    ...toJsonValue({ ...counts, findings: { ...findings, gaps }, bias }),
    bins: [],
    ...Object.fromEntries(arrays),
  };
}

/** Checks stored sums against the ensemble, and against the number of paths that they should hold. */
export function openSums(ensemble: Ensemble, stored: StoredSums, expected: number, isCoupled = false): Sums {
  const { job, statistics } = ensemble;
  const { paths, failed, failure, halvings, fewestHalvings, mostHalvings, anchors, findings, origins, bias } = stored;
  assertIntact(paths + failed === expected, `it holds ${paths + failed} paths, not ${expected}`);
  assertIntact(origins.length > 0 || expected === 0, 'it names no device');
  assertIntact(
    findings.gaps.length <= 2 * inspectedOutputs(job).length * job.channels,
    'its check does not fit the model',
  );
  for (const table of bias ? [bias.values, bias.errors, bias.floors] : []) {
    // The first release had no rows for shortfalls, which come last.
    const released = statistics.biasRows.filter((row) => !row.startsWith('shortfall')).length;
    const fits =
      [released, statistics.biasRows.length].includes(table.length) &&
      table.every((row) => row.length === cellCount(job));
    assertIntact(fits, 'its bias does not fit the model');
  }
  const terms = layoutOf(ensemble, isCoupled).map(({ key, size, binned }) => {
    const numbers = parseWithSchema(z.array(binned ? wholeNumberSchema : realSchema), stored[key]);
    assertIntact(binned || numbers.length === size, 'its sums do not fit the model');
    return [key, binned ? unpacked(numbers, size) : Float64Array.from(numbers)];
  });
  const counts = {
    paths,
    failed,
    failure,
    halvings,
    fewestHalvings,
    mostHalvings,
    ...(stored.skipped && { skipped: stored.skipped }),
  };
  return { ...counts, terms: Object.fromEntries(terms), anchors, findings, origins };
}
