/**
 * Implements `sdegpu worker`: takes tasks from the Redis queue, has a `TaskRunner` compute them, and writes the answers
 * back, until it is told to stop. A task is a range of paths of some run, and its answer holds their sums, an error, or
 * a refusal that leaves the task to other workers. protocol.ts describes the messages.
 */
import { DelayedError, WaitingError, Worker, type Job } from 'bullmq';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { chooseBackend, type Platform, type BackendPreference } from '../../../backends/platform.js';
import { RunError } from '../../../util/errors.js';
import { connect } from './connection.js';
import { envelopeSchema, KEY_PREFIX, QUEUE_NAME, runKey, type Task } from './protocol.js';
import { TaskRunner } from './task-runner.js';

/** The settings of a worker. All but the last two are flags of `sdegpu worker`. */
export interface WorkerSettings {
  /** The URL of the Redis server. */
  readonly queue: string;
  readonly backend: Task['backend'];
  readonly adapter?: BackendPreference['adapter'];
  /** If the worker is silent for this many seconds, the queue gives its tasks to another worker. */
  readonly lease: number;
  /** Stops the worker, which then returns its unfinished tasks to the queue. */
  readonly signal: AbortSignal;
  /** Receives status messages for the user. */
  notify(text: string): void;
}

/** The worker holds two tasks, so that one runs while the other is being fetched or its answer is being sent. */
const CONCURRENT_TASKS = 2;
/** A refused task returns to the queue after a random delay of one to two times this, so that others can take it. */
const REFUSAL_DELAY_MS = 2000;
/** A stopping worker waits at most this long for its tasks to be returned, in case Redis is unreachable. */
const SHUTDOWN_TIMEOUT_MS = 5000;
/** The queue is checked for abandoned tasks this many times in each lease. */
const STALL_CHECKS_PER_LEASE = 3;
/** BullMQ fails a task that was abandoned this often. The value is large because losing workers is expected. */
const MAX_STALLS_PER_TASK = 1000;
/** The delay before the worker asks for a task again after an error. */
const FETCH_RETRY_MS = 1000;
/** Messages identify a run by this many characters of its ID. */
const SHORT_ID_LENGTH = 8;

/**
 * A Lua script that writes an answer to a run's hash only if the hash still exists, so that a late answer does not
 * recreate a finished run. Its arguments are the Redis command, the task's ID and the answer.
 */
const WRITE_ANSWER_SCRIPT = `if redis.call('exists', KEYS[1]) == 1 then redis.call(ARGV[1], KEYS[1], ARGV[2], ARGV[3]) end`;

/** Wraps `notify` so that it drops a message that is the same as the previous one. */
function withoutRepeats(notify: (text: string) => void): (text: string) => void {
  let previous = '';
  return (text) => {
    if (text === previous) return;
    previous = text;
    notify(text);
  };
}

/** Serves the queue until `signal` is aborted. Rejects if Redis cannot be reached at first, or the device is lost. */
export async function runQueueWorker(
  platform: Platform,
  { queue, backend, adapter, lease, signal, notify }: WorkerSettings,
): Promise<void> {
  const { redis, address, describeError } = await connect(queue, notify);
  const fatalError = new AbortController();
  const stopSignal = AbortSignal.any([signal, fatalError.signal]);
  const stopped = stopSignal.aborted ? undefined : once(stopSignal, 'abort');
  const runner = new TaskRunner(platform, backend, stopSignal, adapter);
  const workerName = `${hostname()}:${process.pid}`;
  const reportStatus = withoutRepeats(notify);

  // Throwing `WaitingError` or `DelayedError` tells BullMQ that the job was moved, and has not completed or failed.
  const processTask = async (job: Job<unknown>, lockToken?: string): Promise<void> => {
    const envelope = envelopeSchema.safeParse(job.data).data;
    if (!envelope) return reportStatus('Refused a task that is not from sdegpu.');
    const key = runKey(envelope.run);
    // If the run has finished or was abandoned, the task is dropped.
    if (!(await redis.exists(key))) return undefined;
    const outcome = await runner.run(envelope.version, job.data).catch(async (error: unknown) => {
      fatalError.abort(error);
      await job.moveToWait(lockToken);
      throw new WaitingError();
    });
    const { refusal, fault } = outcome;
    // HSETNX writes only a new field, so a refusal never overwrites the sums from another worker.
    const command = refusal ? 'hsetnx' : 'hset';
    const answer = JSON.stringify({ worker: workerName, ...outcome });
    await redis.eval(WRITE_ANSWER_SCRIPT, 1, key, command, String(job.id), answer);
    const runName = `run ${envelope.run.slice(0, SHORT_ID_LENGTH)}`;
    if (!refusal) return reportStatus(fault ? `The ${runName} failed: ${fault.message}` : `Working on ${runName}.`);
    reportStatus(`Refused ${runName}: ${refusal}`);
    await job.moveToDelayed(Date.now() + REFUSAL_DELAY_MS * (1 + Math.random()), lockToken);
    throw new DelayedError();
  };

  try {
    const { origin } = await chooseBackend(platform, [], { backend, adapter });
    origin.warnings.forEach(notify);
    const worker = new Worker(QUEUE_NAME, processTask, {
      connection: redis,
      prefix: KEY_PREFIX,
      concurrency: CONCURRENT_TASKS,
      lockDuration: Math.round(1000 * lease),
      stalledInterval: Math.round((1000 * lease) / STALL_CHECKS_PER_LEASE),
      maxStalledCount: MAX_STALLS_PER_TASK,
      runRetryDelay: FETCH_RETRY_MS,
    });
    worker.on('error', (error) => {
      const reason = describeError(error);
      // The connection reports its own outages, and a lost lock on a task only means that the task may run twice.
      const isExpected = redis.status !== 'ready' || /lock|ECONN|Missing key/i.test(reason);
      if (!isExpected) reportStatus(`Redis at ${address}: ${reason}.`);
    });
    await Promise.race([worker.waitUntilReady(), stopped]).catch((error: unknown) => {
      worker.close(true).catch(() => {});
      throw new RunError(`Cannot take work from Redis at ${address}: ${describeError(error)}.`);
    });
    notify(`Worker ${workerName} on ${origin.device.name} is waiting for work from ${address}.`);
    await stopped;
    await Promise.race([worker.close(), sleep(SHUTDOWN_TIMEOUT_MS, undefined, { ref: false })]);
    if (!signal.aborted) throw fatalError.signal.reason;
  } finally {
    runner.release();
    redis.disconnect();
  }
}
