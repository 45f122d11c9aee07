/** One run's keys and tasks in Redis. Every operation may be repeated, as it is after a lost connection. */
import { Queue } from 'bullmq';
import { RunError } from '../../../util/errors.js';
import type { Connection } from './connection.js';
import { LEDGER_FIELD, KEY_PREFIX, QUEUE_NAME, runKey, type Task } from './protocol.js';

/** How long an abandoned run stays. */
const KEEP_SECONDS = 7 * 86_400;
const PATIENCE_SECONDS = 30;

/** ioredis sends a single command again after a lost connection, but aborts a batch that was half answered. */
function resending<T>(send: () => Promise<T>): Promise<T> {
  return send().catch((error: Error) => (error.name === 'AbortError' ? resending(send) : Promise.reject(error)));
}

export class RunStore {
  private readonly queue: Queue;
  private readonly key: string;

  constructor(
    readonly connection: Connection,
    readonly run: string,
    private readonly signal?: AbortSignal,
  ) {
    this.key = runKey(run);
    this.queue = new Queue(QUEUE_NAME, {
      connection: connection.redis,
      prefix: KEY_PREFIX,
      streams: { events: { maxLen: 100 } },
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
    });
    // The same errors reach whoever gave the command.
    this.queue.on('error', () => {});
  }

  read(field: string): Promise<string | null> {
    return this.ask(this.connection.redis.hget(this.key, field));
  }

  fields(): Promise<string[]> {
    return this.ask(this.connection.redis.hkeys(this.key));
  }

  /** Stores the ledger and drops the answers that it has dealt with, both or neither. */
  async commit(ledger: string, answered: readonly string[]): Promise<void> {
    const send = async (): Promise<void> => {
      const change = this.connection.redis.multi().hset(this.key, LEDGER_FIELD, ledger).expire(this.key, KEEP_SECONDS);
      for (const field of answered) change.hdel(this.key, field);
      for (const [error] of (await change.exec()) ?? []) if (error) throw error;
    };
    await this.ask(resending(send));
  }

  /** A task that is already there is left as it is. */
  async post(tasks: readonly (readonly [id: string, Task])[]): Promise<void> {
    const jobs = tasks.map(([jobId, data]) => ({ name: 'chunk', data, opts: { jobId } }));
    if (jobs.length) await this.ask(resending(() => this.queue.addBulk(jobs)));
  }

  states(ids: readonly string[]): Promise<string[]> {
    return this.ask(Promise.all(ids.map((id) => this.queue.getJobState(id))));
  }

  /** Undefined where Redis does not let its clients be listed. */
  workers(): Promise<number | undefined> {
    const database = String(this.connection.redis.options.db);
    const here = (all: Record<string, string>[]): number => all.filter(({ db }) => db === database).length;
    return this.ask(this.queue.getWorkers().then(here, () => undefined));
  }

  /** A task that a worker holds cannot be removed, and goes when that worker is done with it. */
  async withdraw(ids: readonly string[]): Promise<void> {
    await this.ask(Promise.all(ids.map((id) => this.queue.remove(id))));
  }

  /** Removes the run, and the queue's own keys too if no other task waits. */
  async erase(): Promise<void> {
    const { redis } = this.connection;
    await this.ask(redis.del(this.key));
    if (await this.ask(this.queue.count())) return;
    await this.ask(redis.del(['events', 'id', 'meta', 'marker'].map((name) => this.queue.toKey(name))));
  }

  close(): void {
    this.queue.close().catch(() => {});
    this.connection.redis.disconnect();
  }

  private ask<T>(request: Promise<T>): Promise<T> {
    const { signal, connection } = this;
    const lost = (why: string): RunError =>
      new RunError(
        `The queue at ${connection.place} was lost: ${why}. The same command resumes from what Redis has kept.`,
      );
    return new Promise((resolve, reject) => {
      const end = (action: () => void): void => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', onAbort);
        action();
      };
      const onAbort = (): void => end(() => reject(signal?.reason));
      const onSilence = (): void => end(() => reject(lost(`no answer for ${PATIENCE_SECONDS} s`)));
      const timer = setTimeout(onSilence, 1000 * PATIENCE_SECONDS);
      signal?.addEventListener('abort', onAbort);
      if (signal?.aborted) onAbort();
      request.then(
        (reply) => end(() => resolve(reply)),
        (error: unknown) => end(() => reject(lost(connection.explain(error)))),
      );
    });
  }
}
