import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, expect, test } from 'vitest';
import { parseModel, simulate } from '../../src/hosts/node/index.js';
import { nodePlatform } from '../../src/hosts/node/platform.js';
import { LEDGER_FIELD, KEY_PREFIX, QUEUE_NAME, runKey } from '../../src/hosts/node/queue/protocol.js';
import { runQueueWorker } from '../../src/hosts/node/queue/queue-worker.js';
import {
  DECAY,
  TO_ERROR,
  expectSame,
  flags,
  folder,
  MODEL,
  model,
  OPTIONS,
  resultOf,
  sdegpu,
  startRedis,
  until,
} from './support.js';
import { findTool, posixTest } from '../support/system.js';

const PERSISTENT = () => ['--appendonly', 'yes'];
const SMALL = { paths: 9000, method: 'euler', step: 0.25, backend: 'cpu' };
/** What a submitter hands out while it sees no worker. */
const OPENING_TASKS = 5;
const platform = nodePlatform();
const closers = [];
afterEach(() => Promise.all(closers.splice(0).map((close) => close())));
let plain;
beforeAll(async () => void (plain = await simulate(model, OPTIONS)));

const submit = ({ url }, options = OPTIONS) =>
  sdegpu(['run', MODEL, ...flags({ ...options, queue: url, format: 'json' })]);

/** A worker in this process, which spares each test the opening of a device. */
function work({ url }, backend = 'auto') {
  const [stopper, said] = [new AbortController(), []];
  const ended = runQueueWorker(platform, {
    queue: url,
    backend,
    lease: 2,
    signal: stopper.signal,
    notify: (text) => said.push(text),
  });
  const stop = () => (stopper.abort(), ended);
  closers.push(stop);
  return { said, stop };
}

function inspect({ port }) {
  const client = new Redis(port, '127.0.0.1', { maxRetriesPerRequest: null }).on('error', () => {});
  const queue = new Queue(QUEUE_NAME, { connection: client, prefix: KEY_PREFIX, skipMetasUpdate: true }).on(
    'error',
    () => {},
  );
  closers.push(() => client.disconnect());
  const posted = (count) => until(async () => (await queue.getWaitingCount()) === count && queue.getWaiting());
  return { client, queue, posted };
}

/** A run with some chunks counted and no worker. Its submitter is held still meanwhile, so that it cannot finish. */
async function partlyDone(redis) {
  const { client, queue, posted } = inspect(redis);
  const submitter = submit(redis);
  const tasks = await posted(OPENING_TASKS);
  const key = runKey(tasks[0].data.run);
  submitter.child.kill('SIGSTOP');
  const worker = work(redis);
  await until(async () => (await client.hlen(key)) > OPENING_TASKS);
  await worker.stop();
  submitter.child.kill('SIGCONT');
  await until(async () => JSON.parse(await client.hget(key, LEDGER_FIELD)).work.paths === 4 * 4096);
  return { submitter, client, queue, tasks, key };
}

posixTest('two workers, one killed in the middle of a chunk', async () => {
  const redis = await startRedis();
  const { queue, posted } = inspect(redis);
  const submitter = submit(redis);
  await posted(OPENING_TASKS);
  const doomed = sdegpu(['worker', '--queue', redis.url, '--lease', '2']);
  await doomed.says(/Working on run/);
  await until(async () => {
    doomed.child.kill('SIGSTOP');
    const holdsPaths = (await queue.getActive()).some((job) => job && !job.data.batch.coupling);
    return holdsPaths || !doomed.child.kill('SIGCONT');
  });
  const other = sdegpu(['worker', '--queue', redis.url, '--lease', '2']);
  await doomed.stop('SIGKILL');
  expectSame(await resultOf(submitter), plain);
  expect(submitter.err).toMatch(/\d workers? at 127/);
  expect((await other.stop('SIGTERM')).status).toBe(0);
});

test('a run to an error, whose submitter is stopped on the way, gives the numbers of a local one', async () => {
  const redis = await startRedis();
  work(redis);
  work(redis);
  const [options, stop, notices] = [{ ...TO_ERROR, queue: redis.url }, new AbortController(), []];
  const onProgress = ({ paths }) => paths > 50_000 && stop.abort();
  await expect(simulate(DECAY, { ...options, signal: stop.signal, onProgress })).rejects.toThrow(/abort/);
  const result = await simulate(DECAY, { ...options, onNotice: (text) => notices.push(text) });
  expect(notices[0]).toMatch(/Resuming from the queue: [1-9]/);
  expect(result.levels.length).toBeGreaterThan(2);
  expectSame(result, await simulate(DECAY, TO_ERROR));
});

posixTest('a chunk delivered twice counts once, and nothing of the run is left', async () => {
  const redis = await startRedis();
  const { submitter, client, queue, tasks, key } = await partlyDone(redis);
  submitter.child.kill('SIGSTOP');
  await queue.addBulk(tasks.map(({ name, data, id }) => ({ name, data, opts: { jobId: id, removeOnComplete: true } })));
  const worker = work(redis);
  await until(async () => (await client.hmget(key, ...tasks.map(({ id }) => id))).every(Boolean));
  submitter.child.kill('SIGCONT');
  expectSame(await resultOf(submitter), plain);
  await worker.stop();
  expect(await client.keys(`*${tasks[0].data.run}*`)).toEqual([]);
});

posixTest.each([
  ['on', PERSISTENT],
  ['off', undefined],
])('Redis restarted with persistence %s', async (_, settings) => {
  const redis = await startRedis(settings);
  const { submitter } = await partlyDone(redis);
  submitter.child.kill('SIGSTOP');
  const worker = work(redis);
  await until(() => worker.said.length);
  await redis.process.stop('SIGKILL');
  submitter.child.kill('SIGCONT');
  await submitter.says(/Lost Redis/);
  await redis.start();
  expectSame(await resultOf(submitter), plain);
});

posixTest('the submitter restarted, after it said that nobody was working', async () => {
  const redis = await startRedis();
  const { submitter } = await partlyDone(redis);
  await submitter.says(/No worker is working/);
  await submitter.stop('SIGKILL');
  const again = submit(redis);
  await again.says(/Resuming from the queue: 16,384 of 70,000/);
  work(redis);
  expectSame(await resultOf(again), plain);
});

test('a worker of another version, or with another back end, refuses and leaves the chunk', async () => {
  const redis = await startRedis();
  const { posted } = inspect(redis);
  const submitter = submit(redis, SMALL);
  const [task] = await posted(4);
  await task.updateData({ ...task.data, version: '99.0.0' });
  const worker = work(redis, 'gpu');
  await submitter.says(/refuses this run: the run uses sdegpu 99.0.0/);
  await submitter.says(/refuses this run: the run has --backend cpu/);
  await worker.stop();
  await task.updateData({ ...task.data, version: plain.version });
  work(redis);
  expect((await resultOf(submitter)).paths).toBe(SMALL.paths);
});

test.each([
  [
    /was refused.*black-scholes.yaml:\d+:\d+/,
    (own) => (own.source = own.source.replace('sigma*S', 'process.exit(1)*S')),
  ],
  [/does not fit the model/, (own) => own.plan.gauge.units.pop()],
  [/damaged at ensemble.plan.spec.step/, (own) => (own.plan.spec.step = '1; x()')],
])('a worker validates a task like a file: %s', async (reason, spoil) => {
  const redis = await startRedis();
  const submitter = submit(redis, SMALL);
  const [task] = await inspect(redis).posted(4);
  spoil(task.data.ensemble);
  await task.updateData(task.data);
  work(redis);
  expect(await submitter.ended).toMatchObject({ status: 2, out: '', err: expect.stringMatching(reason) });
});

test('a kernel that the driver refuses fails that run, and the worker takes the next', async () => {
  const redis = await startRedis();
  const { gpu } = await platform.device();
  const compile = gpu.createShaderModule.bind(gpu);
  const refuse = ({ code }) => compile({ code: code.includes('portable_tanh(y[') ? 'nonsense' : code });
  Object.defineProperty(gpu, 'createShaderModule', { value: refuse, configurable: true });
  closers.push(() => delete gpu.createShaderModule);
  work(redis);
  const refused = parseModel('initial: {X: 0}\nequations: [dX = tanh(X)*dt + dW]\ntime: {end: 1}');
  const options = { ...SMALL, backend: 'auto', queue: redis.url };
  await expect(simulate(refused, options)).rejects.toThrow(/On the worker .*could not compile the kernel/);
  expect(await simulate(model, options)).toMatchObject({ paths: SMALL.paths, backend: 'gpu' });
});

test('a failed path ends the run as it ends a local one', async () => {
  const redis = await startRedis();
  const failing = parseModel('initial: {X: 1}\nequations: [dX = 0.4*dW]\ntime: {end: 1}\nobserve: {L: log(X)}');
  const options = { ...SMALL, paths: 4096 };
  const { name, message, index } = await simulate(failing, options).catch((error) => error);
  expect(name).toBe('PathError');
  work(redis);
  await expect(simulate(failing, { ...options, queue: redis.url })).rejects.toMatchObject({ name, message, index });
  expect(await inspect(redis).client.keys(runKey('*'))).toEqual([]);
});

test('TLS and a password work through the URL or the environment, and the password shows nowhere', async () => {
  const password = 'open/sesame';
  const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(folder(), name));
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const request = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', cert];
  execFileSync(findTool('openssl'), [...request, ...subject], { stdio: 'ignore' });
  const { port, dir } = await startRedis((own) => [
    ...['--port', '0', '--tls-port', String(own), '--tls-cert-file', cert, '--tls-key-file', key],
    ...['--tls-auth-clients', 'no', '--requirepass', password, '--appendonly', 'yes'],
  ]);
  const trusting = { SDEGPU_REDIS_CA: cert };
  const run = (secret, env, rest = '') =>
    sdegpu(
      ['run', MODEL, ...flags({ ...SMALL, format: 'json', queue: `rediss://:${secret}@127.0.0.1:${port}${rest}` })],
      env,
    );
  const worker = sdegpu(['worker', '--backend', 'cpu', '--queue', `redis://127.0.0.1:${port}`], {
    ...trusting,
    SDEGPU_REDIS_PASSWORD: password,
  });
  const encoded = encodeURIComponent(password);
  const runs = [run(encoded, trusting), run('wrong-sesame', trusting), run(encoded), run(encoded, trusting, '/x')];
  const ends = await Promise.all(runs.map(({ ended }) => ended));
  expect(ends.map(({ status }) => status)).toEqual([0, 2, 1, 2]);
  expect(ends[2].err).toMatch(/certificate/);
  const stored = execFileSync('grep', ['-rah', '', dir], { encoding: 'latin1', maxBuffer: 1e8 });
  expect(stored).toContain(LEDGER_FIELD);
  expect(JSON.stringify([ends, await worker.stop('SIGINT'), stored])).not.toContain('sesame');
});

test('a Redis that is not there is an error at once', async () => {
  const redis = await startRedis();
  await redis.process.stop('SIGKILL');
  expect(await submit(redis).ended).toMatchObject({ status: 1, err: expect.stringContaining('Cannot reach Redis') });
});

test('the command line and the library load neither the queue nor the schemas at start-up', () => {
  const loaded = new Set(['./cli.js', './node.js']);
  for (const name of loaded) {
    const text = name.startsWith('./') ? readFileSync(join('dist', name), 'utf8') : '';
    for (const [, imported] of text.matchAll(/^(?:import |\} from |import .* from )"(.+)";$/gm)) loaded.add(imported);
  }
  expect(loaded).toContain('commander');
  for (const heavy of ['bullmq', 'ioredis', 'zod']) expect(loaded).not.toContain(heavy);
});
