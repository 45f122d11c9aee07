/**
 * The ledger holds the entire state of a run: its plan, the sums so far, and the batches that are still open. It is
 * plain data, so a run can be stopped, stored, and continued on another machine.
 *
 * A batch is a range of paths that the estimator has asked for. A group is a run of 4,096 consecutive paths (`GROUP`).
 * A shard is a part of an ensemble that runs separately.
 */
import type { Batch } from '../backends/batch.js';
import type { Plan } from '../plan/plan.js';
import { addOrigins, addSums, emptySums, GROUP, pathsIn, type Sums } from '../statistics/sums.js';
import { endOf, subtractRange, type Range } from '../util/path-ranges.js';
import type { Bias } from '../verify/bias.js';

/** The state of one run. */
export interface Ledger {
  plan: Plan;
  /** The paths of the ensemble that this run is to do. A shard has part of them, and `--error` extends the range. */
  pathRange: Range;
  /** The sums of the ensemble's paths that are done, apart from those in `tail`. */
  readonly sums: Sums;
  /**
   * The sums of the paths after the last complete group, if the executor keeps them separate. A GPU sums each group in
   * f32 as a whole, so a run that is extended must discard these sums and run the whole group.
   */
  tail?: Sums;
  /**
   * The sums of each coupling, by name. A coupling runs the same paths at several resolutions and sums the differences.
   */
  readonly couplings: Record<string, Sums>;
  /** The bias estimate, once it is complete. */
  bias?: Bias;
  /** The number of paths that `pathRange` is expected to reach. It is only used to show progress, and is not stored. */
  expectedPaths?: number;
  /** The batches that the estimator has asked for, and whose sums have not been recorded yet. */
  open: Batch[];
  /** The time that earlier sessions of a resumed run have taken. */
  readonly seconds: number;
}

/** Returns the ledger of a run that has not started. By default it covers all paths of the plan. */
export const newLedger = (plan: Plan, pathRange: Range = { first: 0, count: plan.paths }): Ledger => ({
  plan,
  pathRange,
  sums: emptySums(),
  couplings: {},
  open: [],
  seconds: 0,
});

/** Returns the number of the ensemble's paths that have been run, including those that failed. */
export const pathsDone = ({ sums, tail }: Ledger): number => pathsIn(sums) + pathsIn(tail);

/** Returns the sums of all of the ensemble's paths that have been run, including the tail. */
export const allSums = ({ sums, tail }: Ledger): Sums => (tail ? addSums(structuredClone(sums), tail) : sums);

/** Returns `batches` with the paths of `done` removed. Batches of other couplings are not affected. */
export const withoutBatch = (batches: readonly Batch[], done: Batch): Batch[] =>
  batches.flatMap((batch) => (batch.coupling?.name === done.coupling?.name ? subtractRange(batch, done) : batch));

/**
 * Records the sums of `done`, which is all or part of an open batch. With `keepsTail`, paths after the last complete
 * group go to the ledger's `tail`, and the parts must be recorded in the order of their paths.
 */
export function recordBatch(ledger: Ledger, done: Batch, sums: Sums, keepsTail = false): void {
  ledger.open = withoutBatch(ledger.open, done);
  addOrigins(ledger.sums, sums.origins);
  if (done.coupling) {
    const { name } = done.coupling;
    ledger.couplings[name] = addSums(ledger.couplings[name] ?? emptySums(), sums);
    return;
  }
  ledger.tail = ledger.tail ? addSums(ledger.tail, sums) : sums;
  const endsWithinGroup = endOf(done) % GROUP !== 0;
  if (keepsTail && endsWithinGroup) return;
  addSums(ledger.sums, ledger.tail);
  ledger.tail = undefined;
}

/** Forgets the ensemble's own paths, and opens a batch to run them all again. Couplings and the bias are kept. */
export function discardPaths(ledger: Ledger): void {
  Object.assign(ledger.sums, emptySums(), { failure: undefined, skipped: undefined });
  ledger.tail = undefined;
  ledger.open = [...ledger.open.filter(({ coupling }) => coupling), ledger.pathRange];
}

/** Returns a ledger whose range has `count` paths, and which continues from the last complete group of `ledger`. */
export function resizeLedger(ledger: Ledger, count: number): Ledger {
  const open = ledger.open.filter(({ coupling }) => coupling);
  return { ...ledger, pathRange: { ...ledger.pathRange, count }, tail: undefined, open };
}
