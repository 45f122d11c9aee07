/**
 * Runs the batches of many parameter sets together. Each set has a run of its own, with its own ledger and estimator,
 * so it decides for itself how many paths it needs. An executor joins the sets that ask for the same paths into one
 * call.
 */
import type { Batch } from '../backends/batch.js';
import type { Job } from '../compile/job.js';
import type { Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import type { Run } from '../run/run.js';
import { groupBy } from '../util/group-by.js';
import { once } from '../util/memo.js';
import { smallest } from '../util/numbers.js';
import type { Range } from '../util/path-ranges.js';
import type { SharedResolution } from './resolution.js';

/** The run of one parameter set. */
export interface SetRun {
  /**
   * Identifies the run within its sweep, and is the same whenever the sweep is repeated. It starts with the index of
   * the set, which may have several runs.
   */
  readonly key: string;
  readonly run: Run;
  /** The number of its paths for the CPU check, which integrates some of a GPU's paths again in f64. */
  readonly checkedPaths: number;
}

/** Runs that share a program, and are completed together. */
export interface SetGroup {
  readonly runs: readonly SetRun[];
  /** The number of sets in the whole sweep that share the program. A GPU lays out its lanes from it. */
  readonly totalSets: number;
  /**
   * Is called when the runs have advanced, with the number of paths that are under way but are in no ledger yet. A
   * queue also gives the number of its workers, if it knows that.
   */
  readonly onAdvance?: (unrecordedPaths: number, workers?: number) => void;
}

/** Runs parameter sets somewhere: on this machine, on this machine with a checkpoint, or on the workers of a queue. */
export interface SetsExecutor {
  /** The shared choices that an earlier session of this sweep saved, if there was one. */
  readonly savedResolution?: SharedResolution;
  /** Is told the shared choices, before any run is passed to `complete`. */
  begin?(resolution: SharedResolution): void;
  /** Returns the ledger that an earlier session saved for the run with this key, if there is one. */
  resume?(key: string, instance: Instance): Ledger | undefined;
  /** Runs batches until no run of the group has an open one and no estimator asks for more. */
  complete(group: SetGroup): Promise<void>;
}

/** A range of the ensemble's own paths, and the runs that can take it in one call. */
export interface SharedBatch {
  readonly range: Range;
  readonly runs: readonly SetRun[];
}

let nextProgramNumber = 0;

/** Returns a text that is the same for jobs that one call can run together. */
export function compatibilityOf({ program, grid, spec: { seed, noise, tol, depth } }: Job): string {
  const programNumber = once(program, 'number', () => nextProgramNumber++);
  return `${programNumber} ${seed} ${noise} ${tol} ${depth} ${once(grid, 'text', () => JSON.stringify(grid))}`;
}

/**
 * Joins the runs that need the same paths next. `unfinished` returns a run's batches that still have to be started.
 * Runs that need different numbers of paths take the smallest number together, and those that need more continue later.
 */
export function sharedBatches(runs: readonly SetRun[], unfinished: (run: SetRun) => readonly Batch[]): SharedBatch[] {
  const waiting = runs.flatMap((setRun) => {
    const batch = unfinished(setRun).find(({ coupling }) => !coupling);
    return batch ? { setRun, batch } : [];
  });
  return groupBy(waiting, ({ setRun }) => compatibilityOf(setRun.run.ensemble.job)).map((compatible) => {
    const first = smallest(compatible.map(({ batch }) => batch.first));
    const earliest = compatible.filter(({ batch }) => batch.first === first);
    const count = smallest(earliest.map(({ batch }) => batch.count));
    return { range: { first, count }, runs: earliest.map(({ setRun }) => setRun) };
  });
}

/** The main loop for many sets. `advance` must run some of the open batches of the unfinished runs that it is given. */
export async function completeRuns(
  runs: readonly SetRun[],
  advance: (unfinished: readonly SetRun[]) => Promise<void>,
): Promise<void> {
  let unfinished = runs;
  while ((unfinished = unfinished.filter(({ run }) => run.openBatches())).length) await advance(unfinished);
}
