/**
 * The submitter's access to Redis for one run: the run's Redis hash, which holds its ledger (the plan and the sums so
 * far) and the workers' answers, and its tasks in the BullMQ queue. The submitter is the process that runs `sdegpu run
 * --queue`, and a task is a range of paths for a worker to compute. Every operation is idempotent, because it may be
 * sent again after a lost connection.
 */
import { Queue } from 'bullmq';
import { RunError } from '../../../util/errors.js';
import type { Connection } from './connection.js';
import { LEDGER_FIELD, KEY_PREFIX, partsKey, QUEUE_NAME, runKey, type Task } from './protocol.js';

/** Redis deletes a run this long (a week) after its ledger was last saved. Until then it can be resumed. */
const RUN_EXPIRY_SECONDS = 7 * 86_400;
/** The submitter gives up if Redis has not answered a request within this time. It is enough for Redis to restart. */
const REQUEST_TIMEOUT_SECONDS = 30;
/** sdegpu does not read BullMQ's log of events, so the log is kept short. */
const MAX_LOGGED_EVENTS = 100;
/** A sweep's whole state is read or written about this many parts at a time, so that other clients are not held up. */
export const PARTS_PER_REQUEST = 256;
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

  /** Reads all the parts of a sweep's state, by name. */
  async readParts(): Promise<Map<string, string>> {
    const parts = new Map<string, string>();
    let cursor = '0';
    do {
      const request = this.connection.redis.hscan(partsKey(this.runId), cursor, 'COUNT', PARTS_PER_REQUEST);
      const [nextCursor, namesAndTexts] = await this.awaitReply(request);
      for (let i = 0; i < namesAndTexts.length; i += 2) parts.set(namesAndTexts[i], namesAndTexts[i + 1]);
      cursor = nextCursor;
    } while (cursor !== '0');
    return parts;
  }

  /**
   * Saves the ledger and the given `parts` of a sweep's state, and deletes the answers that they already account for,
   * in one transaction. Returns whether Redis had the run before, which it has not at first or if it has lost its data.
   */
  saveLedger(
    ledger: string,
    processedAnswers: readonly string[],
    parts: ReadonlyMap<string, string> = new Map(),
  ): Promise<boolean> {
    let attempts = 0;
    const send = async (): Promise<boolean> => {
      attempts++;
      const transaction = this.connection.redis
        .multi()
        .hset(this.key, LEDGER_FIELD, ledger)
        .expire(this.key, RUN_EXPIRY_SECONDS);
      for (const [name, text] of parts) transaction.hset(partsKey(this.runId), name, text);
      transaction.expire(partsKey(this.runId), RUN_EXPIRY_SECONDS);
      for (const field of processedAnswers) transaction.hdel(this.key, field);
      const replies = (await transaction.exec()) ?? [];
      for (const [error] of replies) if (error) throw error;
      // HSET replies with the number of fields that it has created. An earlier attempt may have created this one.
      return attempts === 1 && replies[0]?.[1] === 0;
    };
    return this.awaitReply(retryIfAborted(send));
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

  /** Deletes the run's hashes, and also the queue's own keys if no task of any run is waiting. */
  async deleteRun(): Promise<void> {
    const { redis } = this.connection;
    await this.awaitReply(redis.del(this.key, partsKey(this.runId)));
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
