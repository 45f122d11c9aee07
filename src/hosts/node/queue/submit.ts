/**
 * Implements `--queue`: plans a run on this machine, and has the workers of a Redis queue compute its paths.
 *
 * The submitter repeatedly posts tasks, each of which is a `Batch` (a range of paths), and collects their sums. It
 * keeps the run's ledger (the plan and the sums so far) in Redis, so the same command can resume the run after an
 * interruption. protocol.ts describes the messages.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import type { Batch } from '../../../backends/batch.js';
import { gpuLimitationsOf } from '../../../backends/gpu-limitation.js';
import { assertBackendAllowed } from '../../../backends/platform.js';
import { pathsDone, type Ledger } from '../../../estimators/ledger.js';
import type { Instance } from '../../../model/definition.js';
import { formatCount } from '../../../report/number-format.js';
import type { Executor, Run } from '../../../run/run.js';
import type { Settings } from '../../../run/settings.js';
import { runEnsemble } from '../../../run/simulate.js';
import { parseWithSchema, digest, withErrorPrefix, parseStoredObject, unseal } from '../../../stored/sealed-json.js';
import { storeEnsemble, identifyingSettingsOf, type StoredEnsemble } from '../../../stored/stored-ensemble.js';
import { batchSchema, ledgerSchema, ledgerText, openLedger } from '../../../stored/stored-ledger.js';
import { InputError, PathError, type SdegpuError } from '../../../util/errors.js';
import { VERSION } from '../../../util/version.js';
import type { PersistentRunner } from '../../library.js';
import { connect } from './connection.js';
import { Dispatcher } from './dispatch.js';
import { answerSchema, deserialiseError, LEDGER_FIELD, runKey, type Task } from './protocol.js';
import { RunStore } from './run-store.js';

/** The pause between posting tasks and looking for answers. */
const POLL_INTERVAL_MS = 50;
/** The interval between health checks, which count the workers and look for lost tasks. */
const HEALTH_CHECK_INTERVAL_MS = 1000;
/** The user is told that no worker is active after this many consecutive health checks have found none. */
const IDLE_CHECKS_BEFORE_NOTICE = 3;
/** The number of workers to provide tasks for if the server does not allow them to be counted. It is a guess. */
const ASSUMED_WORKERS = 32;
/** The numbers of hexadecimal digits that are kept of the hashes that identify a run and its plan. */
const RUN_ID_LENGTH = 24;
const PLAN_ID_LENGTH = 8;

/** The ledger as it is stored in Redis. It also lists the tasks that are issued and not yet counted. */
const queueLedgerSchema = ledgerSchema.extend({ issued: z.array(batchSchema) });

function describeProgress(ledger: Ledger): string {
  return `${formatCount(pathsDone(ledger))} of ${formatCount(ledger.pathRange.count)} paths are done`;
}

/** The submitter's state while one plan is being computed on the queue. */
class Submission {
  /** The number of workers at the latest health check, if the server reports it. */
  private workers?: number;
  /** The number of consecutive health checks that found no worker active on this run. */
  private idleChecks = 0;
  /** The time at which the next health check is due. It is 0 until the first one has been made. */
  private nextCheckTime = 0;
  /** The notices about refusals that the user has already received. */
  private readonly reportedRefusals = new Set<string>();
  /** The IDs of the answers that have been processed since the ledger was last saved. */
  private processedAnswers: string[] = [];
  /** The issued tasks that the latest health check did not find in the queue. */
  private missingTasks: Batch[] = [];

  constructor(
    private readonly store: RunStore,
    private readonly run: Run,
    private readonly dispatcher: Dispatcher,
    private readonly settings: Settings,
    /** The model and the plan, as every task carries them. */
    private readonly storedEnsemble: StoredEnsemble,
    /** A short hash of `storedEnsemble`. */
    private readonly planId: string,
  ) {}

  /** Does one round of posting tasks and collecting answers. The run's loop calls this until nothing is pending. */
  async advance(): Promise<void> {
    // No task is posted before the first health check, because the size of a task depends on the number of workers.
    if (this.nextCheckTime) await this.postTasks();
    await this.collectAnswers();
  }

  /** Posts new tasks, posts lost ones again, and then pauses to give the workers time. */
  private async postTasks(): Promise<void> {
    const { store, dispatcher } = this;
    const lostTasks = this.missingTasks.filter((batch) => dispatcher.issued.includes(batch));
    const batches = [...lostTasks, ...dispatcher.issue(this.workers ?? ASSUMED_WORKERS)];
    // The stored ledger lists a task before any worker sees it, so a restarted submitter recognises every answer.
    if (this.processedAnswers.length || batches.length) await this.saveLedger();
    await store.addTasks(batches.map((batch) => [this.taskId(batch), this.taskFor(batch)]));
    await sleep(POLL_INTERVAL_MS);
  }

  /** Processes the answers that have arrived, after a health check if one is due. Throws if a worker sent a fault. */
  private async collectAnswers(): Promise<void> {
    const { store, run } = this;
    const isCheckDue = performance.now() >= this.nextCheckTime;
    // The order matters. A worker writes its answer before its task leaves the queue. So if a task is missing now and
    // no answer to it is found below, it was lost.
    this.missingTasks = isCheckDue ? await this.checkHealth() : [];
    if (isCheckDue) this.nextCheckTime = performance.now() + HEALTH_CHECK_INTERVAL_MS;
    const fields = await store.listFields();
    // Workers drop the tasks of a run whose hash does not exist, so the hash is restored if Redis has lost it.
    if (!fields.includes(LEDGER_FIELD)) await this.saveLedger();
    this.processedAnswers = fields.filter((field) => field !== LEDGER_FIELD);
    let fault: SdegpuError | undefined;
    for (const id of this.processedAnswers) fault = (await this.processAnswer(id)) ?? fault;
    if (fault) await this.abandonRun(fault);
    if (isCheckDue || this.processedAnswers.length)
      run.reportProgress(pathsDone(run.ledger), { workers: this.workers });
  }

  /**
   * Returns the ID of a batch's task. It includes the plan's ID, because a run may restart with another plan. A batch
   * has a `coupling` if its paths run at several step sizes, as for the bias estimate.
   */
  private taskId({ first, count, coupling }: Batch): string {
    return [this.store.runId, this.planId, coupling?.name ?? 'paths', first, count].join('-');
  }

  private taskFor(batch: Batch): Task {
    return {
      version: VERSION,
      run: this.store.runId,
      backend: this.settings.backend,
      ensemble: this.storedEnsemble,
      batch,
      anchors: batch.coupling && this.run.ledger.couplings[batch.coupling.name]?.anchors,
    };
  }

  /** Saves the ledger and the list of issued tasks to Redis, and deletes the processed answers there. */
  private async saveLedger(): Promise<void> {
    const text = await ledgerText(this.run, this.run.ledger, { kind: 'ledger', issued: this.dispatcher.issued });
    await this.store.saveLedger(text, this.processedAnswers.splice(0));
  }

  /**
   * Counts the workers, and tells the user if their number has changed or if none is active. Returns the issued tasks
   * that are not in the queue, each of which was either answered or lost.
   */
  private async checkHealth(): Promise<Batch[]> {
    const { store, run, dispatcher, settings } = this;
    const { address } = store.connection;
    const ids = dispatcher.issued.map((batch) => this.taskId(batch));
    const [workers, states] = await Promise.all([store.countWorkers(), store.taskStates(ids)]);
    if (workers && workers !== this.workers)
      settings.onNotice?.(`${workers} worker${workers > 1 ? 's' : ''} at ${address}; ${describeProgress(run.ledger)}.`);
    this.workers = workers;
    const isActive = workers !== 0 && states.includes('active');
    this.idleChecks = isActive ? 0 : this.idleChecks + 1;
    if (this.idleChecks === IDLE_CHECKS_BEFORE_NOTICE) {
      const hint = workers
        ? 'The workers are busy with other runs, or refuse this one.'
        : `Start "sdegpu worker --queue URL" for the Redis server at ${address}.`;
      settings.onNotice?.(`No worker is working on this run; waiting. ${hint}`);
    }
    return dispatcher.issued.filter((_, i) => states[i] === 'unknown');
  }

  /**
   * Processes the answer with the given ID, unless its task has already been counted. Returns the worker's error if the
   * answer is a fault. An invalid answer is discarded, so its task is later found to be lost and is posted again.
   */
  private async processAnswer(id: string): Promise<SdegpuError | undefined> {
    const { store, dispatcher, settings } = this;
    const batch = dispatcher.issued.find((issued) => this.taskId(issued) === id);
    if (!batch) return undefined;
    const text = await store.readField(id);
    if (!text) return undefined;
    try {
      const { worker, work, seconds, fault, refusal } = parseWithSchema(answerSchema, parseStoredObject(text));
      if (fault) return deserialiseError(fault, worker);
      if (work) {
        dispatcher.recordAnswer(batch, work, seconds);
        this.idleChecks = 0;
      }
      if (refusal) this.reportRefusal(`The worker ${worker} refuses this run: ${refusal}`);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      settings.onNotice?.(`A worker's answer was discarded because ${error.message}. Its paths will run again.`);
    }
    return undefined;
  }

  private reportRefusal(text: string): void {
    if (!this.reportedRefusals.has(text)) this.settings.onNotice?.(text);
    this.reportedRefusals.add(text);
  }

  /**
   * Withdraws the run's tasks and throws the fault. A failed path would fail again, so the run is then deleted. Any
   * other fault may be specific to one worker, so the paths that are done stay in Redis for a later attempt.
   */
  private async abandonRun(fault: SdegpuError): Promise<never> {
    await this.saveLedger();
    await this.store.removeTasks(this.dispatcher.issued.map((batch) => this.taskId(batch)));
    if (fault instanceof PathError || !pathsDone(this.run.ledger)) await this.store.deleteRun();
    throw fault;
  }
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
      settings.onNotice?.(`Resuming from the queue: ${describeProgress(ledger)}.`);
      return ledger;
    },
    async execute(run, loop) {
      assertBackendAllowed(gpuLimitationsOf(run.ledger.plan), settings);
      const storedEnsemble = storeEnsemble(run.ensemble);
      const planId = (await digest(storedEnsemble)).slice(0, PLAN_ID_LENGTH);
      // The list is emptied because those tasks belong to this plan, and the run may restart with another.
      const dispatcher = new Dispatcher(run, resumedTasks.splice(0));
      const submission = new Submission(store, run, dispatcher, settings, storedEnsemble, planId);
      await loop(() => submission.advance());
      await store.deleteRun();
    },
  };
}

/** Runs an ensemble on the queue at `url`. */
export const runOnQueue: PersistentRunner = async (platform, instance, settings, url) => {
  const { paths, backend, signal, onNotice = () => {} } = settings;
  // The ID is a hash of the request, so a repeated command finds the run that it began earlier.
  const hash = await digest([VERSION, instance.definition.source, identifyingSettingsOf(settings), paths, backend]);
  const store = new RunStore(await connect(url, onNotice), hash.slice(0, RUN_ID_LENGTH), signal);
  try {
    return await runEnsemble(platform, instance, settings, queueExecutor(store, instance, settings));
  } catch (error) {
    if (signal?.aborted) onNotice('Redis keeps the finished chunks for a week. Repeat the command to resume.');
    throw error;
  } finally {
    store.close();
  }
};
