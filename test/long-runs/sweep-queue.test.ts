/** Tests `--queue` with a sweep, against a private Redis server. */
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { afterEach, expect, test, vi } from 'vitest';
import { parseModel, sweep } from '../../src/hosts/node/index.js';
import { nodePlatform } from '../../src/hosts/node/platform.js';
import { KEY_PREFIX, partsKey, QUEUE_NAME, runKey } from '../../src/hosts/node/queue/protocol.js';
import { runQueueWorker } from '../../src/hosts/node/queue/queue-worker.js';
import { RunStore } from '../../src/hosts/node/queue/run-store.js';
import { TaskRunner } from '../../src/hosts/node/queue/task-runner.js';
import {
  expectSameResult,
  interruptedAt,
  model,
  MODEL_FILE,
  sdegpu,
  startRedis,
  strikes,
  SWEEP_OPTIONS,
  SWEEPS,
  toFlags,
  waitUntil,
} from './support.js';

const platform = nodePlatform();
const cleanUps = [];
afterEach(async () => {
  vi.restoreAllMocks();
  await Promise.all(cleanUps.splice(0).map((close) => close()));
});

/** Starts a worker in this process, and returns the function that stops it. */
function startWorker({ url }) {
  const controller = new AbortController();
  const settings = { queue: url, backend: 'auto', lease: 2, signal: controller.signal, notify: () => {} };
  const ended = runQueueWorker(platform, settings);
  const stop = () => {
    controller.abort();
    return ended;
  };
  cleanUps.push(stop);
  return stop;
}

function connectTo({ port }) {
  const client = new Redis(port, '127.0.0.1', { maxRetriesPerRequest: null }).on('error', () => {});
  cleanUps.push(() => client.disconnect());
  return client;
}

/** Returns a function that lists the tasks that submitters in this process have posted from now on, with their IDs. */
function watchTasks() {
  const { mock } = vi.spyOn(RunStore.prototype, 'addTasks');
  return () => mock.calls.flatMap(([tasks]) => tasks).map(([id, task]) => ({ id, task }));
}

test.each(SWEEPS)('an interrupted sweep with %s resumes to the local result', async (_, swept, points, options) => {
  const redis = await startRedis();
  const stopWorkers = [startWorker(redis), startWorker(redis)];
  const [notices, workerCounts] = [[], new Set()];
  const queued = { ...options, queue: redis.url, onNotice: (text) => notices.push(text) };
  await expect(sweep(swept, points, { ...queued, ...interruptedAt(0.4) })).rejects.toThrow(/abort/);
  expect(notices.splice(0).at(-1)).toMatch(/Repeat the command to resume/);
  const result = await sweep(swept, points, { ...queued, onProgress: ({ workers }) => workerCounts.add(workers) });
  expect(notices[0]).toMatch(/^Resuming from the queue: [\d,]+ .*paths are done/);
  expect([...workerCounts]).toContain(2);
  expectSameResult(result, await sweep(swept, points, options));
  await Promise.all(stopWorkers.map((stop) => stop()));
  expect(await connectTo(redis).keys(runKey('*'))).toEqual([]);
});

test('small points share tasks, a restart repeats no task, and each ledger is written once', async () => {
  const redis = await startRedis();
  startWorker(redis);
  const [postedTasks, saves] = [watchTasks(), vi.spyOn(RunStore.prototype, 'saveLedger')];
  const options = { ...SWEEP_OPTIONS, queue: redis.url };
  await expect(sweep(model, strikes(160), { ...options, ...interruptedAt(0.5) })).rejects.toThrow(/abort/);
  await sweep(model, strikes(160), options);

  const ofPaths = postedTasks().filter(({ task }) => !task.batch.coupling);
  const strikesRun = ofPaths.flatMap(({ task }) =>
    [task.ensemble.plan, ...task.otherPlans].map((p) => p.options.set.K),
  );
  expect(strikesRun.sort((a, b) => a - b)).toEqual(strikes(160).K);
  expect(ofPaths.length).toBeLessThan(30);
  // The save that the interruption cut short is made again, and it holds at most the five tasks that were issued.
  const written = saves.mock.calls.flatMap(([, , parts]) => [...parts.keys()]).filter((key) => /^\d+$/.test(key));
  expect(written.length).toBeGreaterThan(150);
  expect(written.length - new Set(written).size).toBeLessThanOrEqual(50);
});

test('the bias of a few very large points is measured in large tasks', async () => {
  const redis = await startRedis();
  startWorker(redis);
  const postedTasks = watchTasks();
  const stop = new AbortController();
  const result = sweep(model, strikes(2), { ...SWEEP_OPTIONS, paths: 1e9, queue: redis.url, signal: stop.signal });
  // The runs that measure the bias have only 16,384 paths of their own, which must not limit the size of a task.
  await waitUntil(() => postedTasks().some(({ task: { batch } }) => batch.coupling && batch.count > 16_384));
  stop.abort();
  await expect(result).rejects.toThrow(/abort/);
});

test('tasks that are answered twice count once, and lost data and lost tasks are restored', async () => {
  const redis = await startRedis();
  const client = connectTo(redis);
  const queue = new Queue(QUEUE_NAME, { connection: client, prefix: KEY_PREFIX }).on('error', () => {});
  const postedTasks = watchTasks();
  const stopWorker = startWorker(redis);
  let stopping;
  const onProgress = ({ paths }) => (stopping ??= paths > 20_000 ? stopWorker() : undefined);
  const result = sweep(model, strikes(160), { ...SWEEP_OPTIONS, queue: redis.url, onProgress });
  await waitUntil(() => !!stopping);
  await stopping;
  const key = partsKey(postedTasks()[0].task.run);
  const partCount = await client.hlen(key);
  expect(partCount).toBeGreaterThan(3);
  await client.flushall();
  await waitUntil(async () => (await client.hlen(key)) >= partCount);
  const earliest = postedTasks().slice(0, 6);
  await queue.addBulk(earliest.map(({ id, task }) => ({ name: 'chunk', data: task, opts: { jobId: id } })));
  startWorker(redis);
  expectSameResult(await result, await sweep(model, strikes(160), SWEEP_OPTIONS));
});

test('the command line streams the same CSV from the queue as it does locally', async () => {
  const redis = await startRedis();
  startWorker(redis);
  const run = ['run', MODEL_FILE, '--sweep', 'K=90:110:1', ...toFlags({ ...SWEEP_OPTIONS, format: 'csv' })];
  const [queued, local] = await Promise.all([sdegpu([...run, '--queue', redis.url]).ended, sdegpu(run).ended]);
  expect(queued).toMatchObject({ status: 0, out: local.out });
});

test('a worker validates every parameter set of a task', async () => {
  const redis = await startRedis();
  startWorker(redis);
  const postedTasks = watchTasks();
  const swept = parseModel({
    parameters: { a: 1, T: 1, rate: 'log(1 + a)' },
    initial: { X: 1 },
    equations: ['dX = -rate*X*dt + dW'],
    time: { end: 'T' },
  });
  const a = Array.from({ length: 60 }, (_, i) => 2 + i / 61);
  await sweep(swept, { a }, { ...SWEEP_OPTIONS, queue: redis.url });
  const { task } = postedTasks().find((posted) => posted.task.otherPlans.length > 1);
  const runner = new TaskRunner(platform, 'cpu', new AbortController().signal);
  const outcomeWith = (change) => {
    const changed = JSON.parse(JSON.stringify(task));
    change(changed.otherPlans[1], changed);
    return runner.run(task.version, changed);
  };

  expect((await outcomeWith(() => {})).work).toHaveLength(1 + task.otherPlans.length);
  for (const [reason, change] of [
    [/has no parameter "b"/, (plan) => (plan.options.set.b = 1)],
    [/--set must be/, (plan) => (plan.options.set.a = 'x()')],
    [/"rate" evaluates to NaN/, (plan) => (plan.options.set.a = -2)],
    [/other times than its template/, (plan) => (plan.options.set.T = 2)],
    [/plan does not fit the model/, (plan) => plan.gauge.units.pop()],
    [/cannot run together/, (plan) => plan.spec.seed++],
    [/cannot run together/, (plan) => (plan.options.keepGoing = true)],
    [/CPU check does not fit/, (_, changed) => (changed.checkedPaths[1] = 1e9)],
    [/has no parameter "c"/, (_, changed) => (changed.template.c = 1)],
  ])
    expect((await outcomeWith(change)).fault).toEqual({ name: 'InputError', message: expect.stringMatching(reason) });
});
