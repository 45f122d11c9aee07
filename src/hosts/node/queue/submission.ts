/**
 * The submitter's side of the queue, for single runs and sweeps alike. It repeatedly posts tasks, collects their sums,
 * and has the state saved in Redis, so that the same command can resume after an interruption. protocol.ts describes
 * the messages.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { gpuLimitationsOf } from '../../../backends/gpu-limitation.js';
import { assertBackendAllowed } from '../../../backends/platform.js';
import type { Settings } from '../../../run/settings.js';
import type { SetGroup, SetRun } from '../../../sets/executor.js';
import { digest, parseStoredObject, parseWithSchema } from '../../../stored/sealed-json.js';
import { InputError, PathError, type SdegpuError } from '../../../util/errors.js';
import { VERSION } from '../../../util/version.js';
import { connect } from './connection.js';
import { Dispatcher, type Assignment, type SavedAssignment } from './dispatch.js';
import { answerSchema, deserialiseError, LEDGER_FIELD } from './protocol.js';
import { RunStore } from './run-store.js';
import { taskFor, taskIdOf } from './task-writer.js';

/** The pause between posting tasks and looking for answers. */
const POLL_INTERVAL_MS = 50;
/** The interval between health checks, which count the workers and look for lost tasks. */
const HEALTH_CHECK_INTERVAL_MS = 1000;
/** The user is told that no worker is active after this many consecutive health checks have found none. */
const IDLE_CHECKS_BEFORE_NOTICE = 3;
/** The number of workers to provide tasks for if the server does not allow them to be counted. It is a guess. */
const ASSUMED_WORKERS = 32;
/** The number of hexadecimal digits that are kept of the hash that identifies a run. */
const RUN_ID_LENGTH = 24;

/** The state of a single run or a sweep, as Redis keeps it. */
export interface QueueState {
  /** The tasks that an earlier session issued and did not count. */
  readonly savedTasks: readonly SavedAssignment[];
  /** Is told the runs whose ledgers an answer has changed. */
  noteChanges?(runs: readonly SetRun[]): void;
  /** Saves the state with the list of issued tasks, and deletes the processed answers, in one transaction. */
  save(issued: readonly Assignment[], processedAnswers: readonly string[]): Promise<void>;
  hasPaths(): boolean;
  /** Returns text such as "8,192 of 100,000 paths". */
  describeProgress(): string;
}

/**
 * Connects to the queue at `url`. The run's ID is a hash of `request`, so a repeated command finds the run that it
 * began earlier.
 */
export async function openRunStore(url: string, request: readonly unknown[], settings: Settings): Promise<RunStore> {
  const { backend, signal, onNotice = () => {} } = settings;
  const hash = await digest([VERSION, ...request, backend]);
  return new RunStore(await connect(url, onNotice), hash.slice(0, RUN_ID_LENGTH), signal);
}

/** If the run was interrupted, tells the user that it can be resumed. */
export function announceInterruption({ signal, onNotice }: Settings): void {
  if (signal?.aborted) onNotice?.('Redis keeps the finished chunks for a week. Repeat the command to resume.');
}

/** The submitter's state while it has groups of runs computed on the queue, one group after another. */
export class Submission {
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
  private missingTasks: Assignment[] = [];

  constructor(
    private readonly store: RunStore,
    private readonly state: QueueState,
    private readonly settings: Settings,
  ) {}

  /**
   * Completes a group of runs. `loop` is the main loop, which opens their batches, and calls its argument until none
   * is open. Each call does one round of posting tasks and collecting answers. Returns whether there was any.
   */
  async complete(group: SetGroup, loop: (advance: () => Promise<void>) => Promise<void>): Promise<boolean> {
    let dispatcher: Dispatcher | undefined;
    assertBackendAllowed(gpuLimitationsOf(group.runs[0].run.ledger.plan), this.settings);
    await loop(async () => {
      // The saved tasks are matched with the open batches, which exist only now.
      dispatcher ??= new Dispatcher(group, this.state.savedTasks);
      // No task is posted before the first health check, because the size of a task depends on the number of workers.
      if (this.nextCheckTime) await this.postTasks(dispatcher);
      await this.collectAnswers(dispatcher);
    });
    return dispatcher !== undefined;
  }

  /** Saves the state and the list of issued tasks to Redis, and deletes the processed answers there. */
  async save(issued: readonly Assignment[]): Promise<void> {
    await this.state.save(issued, this.processedAnswers.splice(0));
  }

  /** Posts new tasks, posts lost ones again, and then pauses to give the workers time. */
  private async postTasks(dispatcher: Dispatcher): Promise<void> {
    const { store, settings } = this;
    const lostTasks = this.missingTasks.filter((task) => dispatcher.issued.includes(task));
    const tasks = [...lostTasks, ...dispatcher.issue(this.workers ?? ASSUMED_WORKERS)];
    // The stored ledger lists a task before any worker sees it, so a restarted submitter recognises every answer.
    if (this.processedAnswers.length || tasks.length) await this.save(dispatcher.issued);
    const shared = { run: store.runId, backend: settings.backend, totalSets: dispatcher.group.totalSets };
    await store.addTasks(tasks.map((task) => [this.taskId(task), taskFor(task, shared)]));
    await sleep(POLL_INTERVAL_MS);
  }

  /** Processes the answers that have arrived, after a health check if one is due. Throws if a worker sent a fault. */
  private async collectAnswers(dispatcher: Dispatcher): Promise<void> {
    const { store } = this;
    const isCheckDue = performance.now() >= this.nextCheckTime;
    // The order matters. A worker writes its answer before its task leaves the queue. So if a task is missing now and
    // no answer to it is found below, it was lost.
    this.missingTasks = isCheckDue ? await this.checkHealth(dispatcher) : [];
    if (isCheckDue) this.nextCheckTime = performance.now() + HEALTH_CHECK_INTERVAL_MS;
    const fields = await store.listFields();
    // Workers drop the tasks of a run whose hash does not exist, so the hash is restored if Redis has lost it.
    if (!fields.includes(LEDGER_FIELD)) await this.save(dispatcher.issued);
    this.processedAnswers = fields.filter((field) => field !== LEDGER_FIELD);
    let fault: SdegpuError | undefined;
    for (const id of this.processedAnswers) fault = (await this.processAnswer(dispatcher, id)) ?? fault;
    if (fault) await this.abandonRun(dispatcher, fault);
    if (isCheckDue || this.processedAnswers.length) dispatcher.group.onAdvance?.(0, this.workers);
  }

  private taskId(task: Assignment): string {
    return taskIdOf(this.store.runId, task);
  }

  /**
   * Counts the workers, and tells the user if their number has changed or if none is active. Returns the issued tasks
   * that are not in the queue, each of which was either answered or lost.
   */
  private async checkHealth(dispatcher: Dispatcher): Promise<Assignment[]> {
    const { store, state, settings } = this;
    const { address } = store.connection;
    const ids = dispatcher.issued.map((task) => this.taskId(task));
    const [workers, states] = await Promise.all([store.countWorkers(), store.taskStates(ids)]);
    if (workers && workers !== this.workers)
      settings.onNotice?.(
        `${workers} worker${workers > 1 ? 's' : ''} at ${address}; ${state.describeProgress()} are done.`,
      );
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
  private async processAnswer(dispatcher: Dispatcher, id: string): Promise<SdegpuError | undefined> {
    const { store, state, settings } = this;
    const task = dispatcher.issued.find((issued) => this.taskId(issued) === id);
    if (!task) return undefined;
    const text = await store.readField(id);
    if (!text) return undefined;
    try {
      const { worker, work, seconds, fault, refusal } = parseWithSchema(answerSchema, parseStoredObject(text));
      if (fault) return deserialiseError(fault, worker);
      if (work) {
        dispatcher.recordAnswer(task, work, seconds);
        state.noteChanges?.(task.runs);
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
  private async abandonRun({ issued }: Dispatcher, fault: SdegpuError): Promise<never> {
    await this.save(issued);
    await this.store.removeTasks(issued.map((task) => this.taskId(task)));
    if (fault instanceof PathError || !this.state.hasPaths()) await this.store.deleteRun();
    throw fault;
  }
}
