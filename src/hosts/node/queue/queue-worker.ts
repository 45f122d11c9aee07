/** A worker: takes tasks from the queue until it is told to stop. */
import { DelayedError, WaitingError, Worker, type Job } from 'bullmq';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { setTimeout as pause } from 'node:timers/promises';
import { chooseBackend, type Platform, type BackendPreference } from '../../../backends/platform.js';
import { RunError } from '../../../util/errors.js';
import { connect } from './connection.js';
import { TaskRunner } from './task-runner.js';
import { envelopeSchema, KEY_PREFIX, QUEUE_NAME, runKey, type Task } from './protocol.js';

export interface WorkerSettings {
  readonly queue: string;
  readonly backend: Task['backend'];
  readonly adapter?: BackendPreference['adapter'];
  /** Seconds of silence after which the worker's tasks go to another. */
  readonly lease: number;
  readonly signal: AbortSignal;
  notify(text: string): void;
}

/** One task runs while the next is fetched and the last one's answer is sent. */
const TASKS_HELD = 2;
const REFUSAL_DELAY_MS = 2000;
const FAREWELL_MS = 5000;
/** Only to a run that still exists, and never a refusal over another worker's work. */
const ANSWER = `if redis.call('exists', KEYS[1]) == 1 then redis.call(ARGV[1], KEYS[1], ARGV[2], ARGV[3]) end`;

export async function runQueueWorker(
  platform: Platform,
  { queue, backend, adapter, lease, signal, notify }: WorkerSettings,
): Promise<void> {
  const { redis, place, explain } = await connect(queue, notify);
  const failure = new AbortController();
  const stop = AbortSignal.any([signal, failure.signal]);
  const stopped = stop.aborted ? undefined : once(stop, 'abort');
  const performer = new TaskRunner(platform, backend, stop, adapter);
  const name = `${hostname()}:${process.pid}`;
  let said = '';
  const sayOnce = (text: string): void => {
    if (text !== said) notify((said = text));
  };

  const take = async (job: Job<unknown>, token?: string): Promise<void> => {
    const envelope = envelopeSchema.safeParse(job.data).data;
    if (!envelope) return sayOnce('Refused a task that is not from sdegpu.');
    const key = runKey(envelope.run);
    // The run is over, or was given up.
    if (!(await redis.exists(key))) return undefined;
    const outcome = await performer.perform(envelope.version, job.data).catch(async (error: unknown) => {
      failure.abort(error);
      await job.moveToWait(token);
      throw new WaitingError();
    });
    const { refusal, fault } = outcome;
    const answer = JSON.stringify({ worker: name, ...outcome });
    await redis.eval(ANSWER, 1, key, refusal ? 'hsetnx' : 'hset', String(job.id), answer);
    const run = `run ${envelope.run.slice(0, 8)}`;
    if (!refusal) return sayOnce(fault ? `The ${run} failed: ${fault.message}` : `Working on ${run}.`);
    sayOnce(`Refused ${run}: ${refusal}`);
    await job.moveToDelayed(Date.now() + REFUSAL_DELAY_MS * (1 + Math.random()), token);
    throw new DelayedError();
  };

  try {
    const { origin } = await chooseBackend(platform, [], { backend, adapter });
    origin.warnings.forEach(notify);
    const worker = new Worker(QUEUE_NAME, take, {
      connection: redis,
      prefix: KEY_PREFIX,
      concurrency: TASKS_HELD,
      lockDuration: Math.round(1000 * lease),
      stalledInterval: Math.round((1000 * lease) / 3),
      maxStalledCount: 1000,
      runRetryDelay: 1000,
    });
    // The connection tells of its own loss, and a lost lock only means that a chunk may run twice.
    worker.on('error', (error) => {
      const reason = explain(error);
      if (redis.status === 'ready' && !/lock|ECONN|Missing key/i.test(reason)) sayOnce(`Redis at ${place}: ${reason}.`);
    });
    await Promise.race([worker.waitUntilReady(), stopped]).catch((error: unknown) => {
      worker.close(true).catch(() => {});
      throw new RunError(`Cannot take work from Redis at ${place}: ${explain(error)}.`);
    });
    notify(`Worker ${name} on ${origin.device.name} is waiting for work from ${place}.`);
    await stopped;
    await Promise.race([worker.close(), pause(FAREWELL_MS, undefined, { ref: false })]);
    if (!signal.aborted) throw failure.signal.reason;
  } finally {
    performer.release();
    redis.disconnect();
  }
}
