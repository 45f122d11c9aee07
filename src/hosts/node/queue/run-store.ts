/**
 * The submitter's access to Redis for one run: the run's Redis hash, which holds its ledger (the plan and the sums so
 * far) and the workers' answers, and its tasks in the BullMQ queue. The submitter is the process that runs `sdegpu run
 * --queue`, and a task is a range of paths for a worker to compute. Every operation is idempotent, because it may be
 * sent again after a lost connection.
 */
import { Queue } from 'bullmq';
import { RunError } from '../../../util/errors.js';
import type { Connection } from './connection.js';
import { LEDGER_FIELD, KEY_PREFIX, QUEUE_NAME, runKey, type Task } from './protocol.js';

/** Redis deletes a run this long (a week) after its ledger was last saved. Until then it can be resumed. */
const RUN_EXPIRY_SECONDS = 7 * 86_400;
/** The submitter gives up if Redis has not answered a request within this time. It is enough for Redis to restart. */
const REQUEST_TIMEOUT_SECONDS = 30;
/** sdegpu does not read BullMQ's log of events, so the log is kept short. */
const MAX_LOGGED_EVENTS = 100;
/** The keys in which BullMQ keeps its own records about a queue, and which outlive the tasks. */
const QUEUE_METADATA_KEYS = ['events', 'id', 'meta', 'marker'];

/**
 * Sends a group of commands, and sends it again if the connection is lost part of the way through. ioredis does that
 * by itself for a single command, but it aborts a group that was partly answered.
 */
async function retryIfAborted<T>(send: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await send();
    } catch (error) {
      if ((error as Error).name !== 'AbortError') throw error;
    }
  }
}

/** The keys and the tasks of one run in Redis. */
export class RunStore {
  private readonly queue: Queue;
  /** The key of the run's hash. */
  private readonly key: string;

  constructor(
    readonly connection: Connection,
    readonly runId: string,
    private readonly signal?: AbortSignal,
  ) {
    this.key = runKey(runId);
    this.queue = new Queue(QUEUE_NAME, {
      connection: connection.redis,
      prefix: KEY_PREFIX,
      streams: { events: { maxLen: MAX_LOGGED_EVENTS } },
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
    });
    // These errors can be ignored here, because they also reject the command that caused them.
    this.queue.on('error', () => {});
  }

  /** Reads one field of the run's hash: the ledger, or the answer to a task. */
  readField(field: string): Promise<string | null> {
    return this.awaitReply(this.connection.redis.hget(this.key, field));
  }

  /** Lists the fields of the run's hash. */
  listFields(): Promise<string[]> {
    return this.awaitReply(this.connection.redis.hkeys(this.key));
  }

  /** Saves the ledger and deletes the answers that it already accounts for, in one transaction. */
  async saveLedger(ledger: string, processedAnswers: readonly string[]): Promise<void> {
    const send = async (): Promise<void> => {
      const transaction = this.connection.redis
        .multi()
        .hset(this.key, LEDGER_FIELD, ledger)
        .expire(this.key, RUN_EXPIRY_SECONDS);
      for (const field of processedAnswers) transaction.hdel(this.key, field);
      for (const [error] of (await transaction.exec()) ?? []) if (error) throw error;
    };
    await this.awaitReply(retryIfAborted(send));
  }

  /** Adds tasks to the queue. A task whose ID is already in the queue is not added again. */
  async addTasks(tasks: readonly (readonly [id: string, Task])[]): Promise<void> {
    const jobs = tasks.map(([jobId, data]) => ({ name: 'chunk', data, opts: { jobId } }));
    if (jobs.length) await this.awaitReply(retryIfAborted(() => this.queue.addBulk(jobs)));
  }

  /** Returns BullMQ's state of each task, such as 'waiting' or 'active', or 'unknown' if it is not in the queue. */
  taskStates(ids: readonly string[]): Promise<string[]> {
    return this.awaitReply(Promise.all(ids.map((id) => this.queue.getJobState(id))));
  }

  /** Counts the workers on this database. Returns undefined if the server does not allow its clients to be listed. */
  countWorkers(): Promise<number | undefined> {
    const database = String(this.connection.redis.options.db);
    const count = this.queue.getWorkers().then(
      // If the server has no CLIENT command, BullMQ resolves to a placeholder. Unlike a real client, it has no `db`.
      (workers) =>
        workers.some(({ db }) => db === undefined) ? undefined : workers.filter(({ db }) => db === database).length,
      () => undefined,
    );
    return this.awaitReply(count);
  }

  /** Removes tasks from the queue. A task that a worker holds stays until that worker has finished it. */
  async removeTasks(ids: readonly string[]): Promise<void> {
    await this.awaitReply(Promise.all(ids.map((id) => this.queue.remove(id))));
  }

  /** Deletes the run's hash, and also the queue's own keys if no task of any run is waiting. */
  async deleteRun(): Promise<void> {
    const { redis } = this.connection;
    await this.awaitReply(redis.del(this.key));
    if (await this.awaitReply(this.queue.count())) return;
    await this.awaitReply(redis.del(QUEUE_METADATA_KEYS.map((name) => this.queue.toKey(name))));
  }

  /** Disconnects from Redis, leaving the run's data there. */
  close(): void {
    this.queue.close().catch(() => {});
    this.connection.redis.disconnect();
  }

  /**
   * Waits for a request. It rejects with the signal's reason if the run is aborted, and with a `RunError` that is safe
   * to print if the request fails or times out.
   */
  private awaitReply<T>(request: Promise<T>): Promise<T> {
    const { signal, connection } = this;
    const queueLostError = (reason: string): RunError =>
      new RunError(
        `The queue at ${connection.address} was lost: ${reason}. Repeat the command to resume from the data that Redis has kept.`,
      );
    return new Promise((resolve, reject) => {
      const cleanUp = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', onAbort);
      };
      const succeed = (reply: T): void => {
        cleanUp();
        resolve(reply);
      };
      const fail = (error: unknown): void => {
        cleanUp();
        reject(error);
      };
      const onAbort = (): void => fail(signal?.reason);
      const onTimeout = (): void => fail(queueLostError(`no answer for ${REQUEST_TIMEOUT_SECONDS} s`));
      const timer = setTimeout(onTimeout, 1000 * REQUEST_TIMEOUT_SECONDS);
      signal?.addEventListener('abort', onAbort);
      if (signal?.aborted) onAbort();
      request.then(succeed, (error: unknown) => fail(queueLostError(connection.describeError(error))));
    });
  }
}
