/**
 * Implements `--queue` for a single run: plans it on this machine, and has the workers of a Redis queue compute its
 * paths. The run's ledger (the plan and the sums so far) is kept in Redis, so the same command can resume the run after
 * an interruption. submission.ts posts the tasks and collects their sums.
 */
import { z } from 'zod';
import type { Batch } from '../../../backends/batch.js';
import { pathsDone, type Ledger } from '../../../estimators/ledger.js';
import type { Instance } from '../../../model/definition.js';
import type { Executor } from '../../../run/run.js';
import type { Settings } from '../../../run/settings.js';
import { runEnsemble } from '../../../run/simulate.js';
import type { SetGroup } from '../../../sets/executor.js';
import { withErrorPrefix, unseal } from '../../../stored/sealed-json.js';
import { identifyingSettingsOf } from '../../../stored/stored-ensemble.js';
import { batchSchema, ledgerSchema, ledgerText, openLedger } from '../../../stored/stored-ledger.js';
import { formatCount } from '../../../util/text.js';
import type { PersistentRunner } from '../../library.js';
import { LEDGER_FIELD, runKey } from './protocol.js';
import type { RunStore } from './run-store.js';
import { announceInterruption, openRunStore, Submission, type QueueState } from './submission.js';

/** A single run is submitted as a group with one parameter set, which has this key. */
const ONLY_SET = '0';

/** The ledger as it is stored in Redis. It also lists the tasks that are issued and not yet counted. */
const queueLedgerSchema = ledgerSchema.extend({ issued: z.array(batchSchema) });

function describeProgress(ledger: Ledger): string {
  return `${formatCount(pathsDone(ledger))} of ${formatCount(ledger.pathRange.count)} paths`;
}

/** Returns an executor that resumes from the ledger in Redis, if there is one, and runs batches on the queue. */
function queueExecutor(store: RunStore, instance: Instance, settings: Settings): Executor {
  /** The tasks that an earlier session issued and did not count. */
  let resumedTasks: Batch[] = [];
  return {
    async resume() {
      const text = await store.readField(LEDGER_FIELD);
      if (!text) return undefined;
      const ledger = await withErrorPrefix(`Cannot resume from the Redis key ${runKey(store.runId)}`, async () => {
        const stored = await unseal(text, queueLedgerSchema, ({ kind }) => kind === 'ledger', 'it is not a saved run');
        resumedTasks = stored.issued;
        return openLedger(stored, instance);
      });
      settings.onNotice?.(`Resuming from the queue: ${describeProgress(ledger)} are done.`);
      return ledger;
    },
    async execute(run, loop) {
      const { ledger } = run;
      const state: QueueState = {
        // The list is emptied because those tasks belong to this plan, and the run may restart with another.
        savedTasks: resumedTasks.splice(0).map((batch) => ({ batch, keys: [ONLY_SET] })),
        async save(tasks, processedAnswers) {
          const issued = tasks.map(({ batch }) => batch);
          await store.saveLedger(await ledgerText(run, ledger, { kind: 'ledger', issued }), processedAnswers);
        },
        hasPaths: () => pathsDone(ledger) > 0,
        describeProgress: () => describeProgress(ledger),
      };
      const group: SetGroup = {
        runs: [{ key: ONLY_SET, run, checkedPaths: settings.check }],
        totalSets: 1,
        onAdvance: (_, workers) => run.reportProgress(pathsDone(ledger), { workers }),
      };
      await new Submission(store, state, settings).complete(group, loop);
      await store.deleteRun();
    },
  };
}

/** Runs an ensemble on the queue at `url`. */
export const runOnQueue: PersistentRunner = async (platform, instance, settings, url) => {
  const request = [instance.definition.source, identifyingSettingsOf(settings), settings.paths];
  const store = await openRunStore(url, request, settings);
  try {
    return await runEnsemble(platform, instance, settings, queueExecutor(store, instance, settings));
  } catch (error) {
    announceInterruption(settings);
    throw error;
  } finally {
    store.close();
  }
};
