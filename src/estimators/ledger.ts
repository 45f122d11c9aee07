/** The state of a run. It is plain data, so that a run can stop, be stored and go on anywhere. */
import type { Batch } from '../backends/batch.js';
import type { Plan } from '../plan/plan.js';
import { addOrigins, addSums, emptySums, GROUP, pathsIn, type Sums } from '../statistics/sums.js';
import { endOf, subtractRange, type Range } from '../util/path-ranges.js';
import type { Bias } from '../verify/bias.js';

export interface Ledger {
  plan: Plan;
  /** The paths of the ensemble that the run has set out to do, so far. */
  pathRange: Range;
  readonly sums: Sums;
  /** Of paths past the last whole group, where an executor keeps those apart: a longer run must sum that group anew. */
  tail?: Sums;
  /** The sums of differences between levels, by the name of their coupling. */
  readonly couplings: Record<string, Sums>;
  bias?: Bias;
  /** The paths that its share is likely to come to. Only the progress shows it, so it is not stored. */
  expectedPaths?: number;
  /** The batches that were asked for and have not counted. */
  open: Batch[];
  /** Of earlier sittings. */
  readonly seconds: number;
}

export const newLedger = (plan: Plan, share: Range = { first: 0, count: plan.paths }): Ledger => ({
  ...{ plan, pathRange: share, sums: emptySums() },
  ...{ couplings: {}, open: [], seconds: 0 },
});

export const pathsDone = ({ sums, tail }: Ledger): number => pathsIn(sums) + pathsIn(tail);
export const allSums = ({ sums, tail }: Ledger): Sums => (tail ? addSums(structuredClone(sums), tail) : sums);

/** The paths of `batches` that are not those of `done`. */
export const withoutBatch = (batches: readonly Batch[], done: Batch): Batch[] =>
  batches.flatMap((batch) => (batch.coupling?.name === done.coupling?.name ? subtractRange(batch, done) : batch));

/** Counts a part of an open batch. With `keepsTail`, parts must come in the order of their paths. */
export function recordBatch(ledger: Ledger, done: Batch, sums: Sums, keepsTail = false): void {
  ledger.open = withoutBatch(ledger.open, done);
  addOrigins(ledger.sums, sums.origins);
  if (done.coupling) return void addSums((ledger.couplings[done.coupling.name] ??= emptySums()), sums);
  ledger.tail = ledger.tail ? addSums(ledger.tail, sums) : sums;
  if (keepsTail && endOf(done) % GROUP) return;
  addSums(ledger.sums, ledger.tail);
  ledger.tail = undefined;
}

/** The same run with `count` paths in its share, to go on from its last whole group. */
export function resizeLedger(ledger: Ledger, count: number): Ledger {
  const open = ledger.open.filter(({ coupling }) => coupling);
  return { ...ledger, pathRange: { ...ledger.pathRange, count }, tail: undefined, open };
}
