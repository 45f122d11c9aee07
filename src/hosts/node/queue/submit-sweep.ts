/**
 * Implements `--queue` for a sweep: plans it on this machine, and has the workers of a Redis queue compute its paths.
 *
 * The sweep's state has the form of stored/stored-sweep.ts. Its header and each of its ledgers are separate, sealed
 * fields of a hash, so an answer rewrites only the ledgers of its own parameter sets. The field that holds the ledger
 * of a single run holds only the list of issued tasks here.
 */
import { z } from 'zod';
import type { Settings } from '../../../run/settings.js';
import { completeRuns, type SetRun } from '../../../sets/executor.js';
import { canonicalJson, prefixedError, sealText, unseal, withErrorPrefix } from '../../../stored/sealed-json.js';
import { batchSchema } from '../../../stored/stored-ledger.js';
import { runOutlineSchema, savedIdentityOf, SavedSweep, sweepHeaderSchema } from '../../../stored/stored-sweep.js';
import { splitRange, endOf } from '../../../util/path-ranges.js';
import type { OpenSetsExecutor, SweepExecutorOpener } from '../../sweep-on-host.js';
import type { Assignment, SavedAssignment } from './dispatch.js';
import { LEDGER_FIELD, runKey } from './protocol.js';
import { PARTS_PER_REQUEST, type RunStore } from './run-store.js';
import { announceInterruption, openRunStore, Submission, type QueueState } from './submission.js';

/** The name of the part that holds the header. Every other part is named by the key of its run. */
const HEADER_PART = 'header';

const issuedSchema = z.object({ issued: z.array(z.object({ batch: batchSchema, keys: z.array(z.string()).min(1) })) });

/** Reads one sealed field. Its place says what it is, so it names no kind. */
const unsealField = <T>(text: string, schema: z.ZodType<T>): Promise<T> => unseal(text, schema, () => true, '');

const cannotResume = ({ runId }: RunStore): string => `Cannot resume from the Redis key ${runKey(runId)}`;

/** The state of a sweep in Redis. */
class SweepState implements QueueState {
  savedTasks: SavedAssignment[] = [];

  constructor(
    private readonly store: RunStore,
    readonly saved: SavedSweep,
  ) {}

  /** Reads the state that an earlier session saved, and returns whether there is one. */
  async load(): Promise<boolean> {
    const { store, saved } = this;
    const [issuedText, parts] = await Promise.all([store.readField(LEDGER_FIELD), store.readParts()]);
    const headerText = parts.get(HEADER_PART);
    if (!headerText) return false;
    parts.delete(HEADER_PART);
    await withErrorPrefix(cannotResume(store), async () => {
      saved.resolution = (await unsealField(headerText, sweepHeaderSchema)).resolution;
      if (issuedText) this.savedTasks = (await unsealField(issuedText, issuedSchema)).issued;
      for (const [key, text] of parts)
        saved.restore(key, { ...(await unsealField(text, runOutlineSchema)), checksum: undefined });
    });
    return true;
  }

  noteChanges(runs: readonly SetRun[]): void {
    this.saved.noteChanges(runs);
  }

  async save(tasks: readonly Assignment[], processedAnswers: readonly string[]): Promise<void> {
    const { store, saved } = this;
    const issued = tasks.map(({ batch, runs }) => ({ batch, keys: runs.map(({ key }) => key) }));
    const issuedText = await sealText(canonicalJson({ issued }));
    const wasKept = await store.saveLedger(issuedText, processedAnswers, await this.seal(saved.serialiseChanges()));
    if (wasKept) return;
    // This is the first save, or Redis has lost its data. If this writing is cut short, the missing runs are repeated.
    const names = [HEADER_PART, ...saved.texts.keys()];
    for (const range of splitRange({ first: 0, count: names.length }, PARTS_PER_REQUEST))
      await store.saveLedger(issuedText, [], await this.seal(names.slice(range.first, endOf(range))));
  }

  hasPaths(): boolean {
    return this.saved.paths > 0;
  }

  describeProgress(): string {
    return this.saved.describeProgress();
  }

  /** Returns the sealed text of each of the named parts. */
  private async seal(names: readonly string[]): Promise<Map<string, string>> {
    const { saved } = this;
    const textOf = (name: string): string =>
      name === HEADER_PART ? canonicalJson(saved.header()) : (saved.texts.get(name) as string);
    return new Map(await Promise.all(names.map(async (name) => [name, await sealText(textOf(name))] as const)));
  }
}

/** Returns an executor that resumes from `state`, and runs batches on the queue. */
function queueExecutor(store: RunStore, state: SweepState, settings: Settings): OpenSetsExecutor {
  const { saved } = state;
  const submission = new Submission(store, state, settings);
  return {
    ...saved.resumption((error) => prefixedError(cannotResume(store), error)),
    async complete(group) {
      if (!group.runs.length) return;
      const hadWork = await submission.complete(group, (advance) => completeRuns(group.runs, advance));
      // A group that was finished in an earlier session must leave the list of that session's tasks as it is.
      if (hadWork) await submission.save([]);
    },
    async close(isFinished) {
      try {
        if (isFinished) await store.deleteRun();
        else announceInterruption(settings);
      } finally {
        store.close();
      }
    },
  };
}

/** Opens the queue at `url` for a sweep. The executor stays connected until it is closed. */
export const openSweepQueue: SweepExecutorOpener = async (_platform, sweep, url) => {
  const { settings } = sweep;
  const identity = await savedIdentityOf(sweep);
  const saved = new SavedSweep(sweep, identity);
  const store = await openRunStore(url, [identity], settings);
  try {
    const state = new SweepState(store, saved);
    if (await state.load()) settings.onNotice?.(`Resuming from the queue: ${saved.describeProgress()} are done.`);
    return queueExecutor(store, state, settings);
  } catch (error) {
    store.close();
    throw error;
  }
};
