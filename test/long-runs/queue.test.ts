/** Tests `--queue` and `sdegpu worker` against a private Redis server, including failures of each participant. */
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
  decayModel,
  MULTILEVEL_OPTIONS,
  expectSameResult,
  toFlags,
  newFolder,
  MODEL_FILE,
  model,
  OPTIONS,
  jsonOutputOf,
  sdegpu,
  startRedis,
  waitUntil,
} from './support.js';
import { findTool, posixTest } from '../support/system.js';

const PERSISTENT = () => ['--appendonly', 'yes'];
const SMALL_RUN = { paths: 9000, method: 'euler', step: 0.25, backend: 'cpu' };
/** The number of tasks that a submitter posts while no worker is connected. */
const INITIAL_TASKS = 5;
const platform = nodePlatform();
const cleanUps = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((close) => close())));

/** The result that every run with `OPTIONS` on the queue must reproduce. */
let localResult;
beforeAll(async () => {
  localResult = await simulate(model, OPTIONS);
});

/** Starts `sdegpu run` on a queue. */
const submit = ({ url }, options = OPTIONS) =>
  sdegpu(['run', MODEL_FILE, ...toFlags({ ...options, queue: url, format: 'json' })]);

/** Starts a worker in this process, so that all tests share one device instead of each opening its own. */
function startWorker({ url }, backend = 'auto') {
  const controller = new AbortController();
  const notices = [];
  const ended = runQueueWorker(platform, {
    queue: url,
    backend,
    lease: 2,
    signal: controller.signal,
    notify: (text) => notices.push(text),
  });
  const stop = () => {
    controller.abort();
    return ended;
  };
  cleanUps.push(stop);
  return { notices, stop };
}

/** Connects to a test's Redis server. `waitForTasks` waits until `count` tasks are waiting, and returns them. */
function inspect({ port }) {
  const client = new Redis(port, '127.0.0.1', { maxRetriesPerRequest: null }).on('error', () => {});
  const queue = new Queue(QUEUE_NAME, { connection: client, prefix: KEY_PREFIX, skipMetasUpdate: true }).on(
    'error',
    () => {},
  );
  cleanUps.push(() => client.disconnect());
  const waitForTasks = (count) =>
    waitUntil(async () => (await queue.getWaitingCount()) === count && queue.getWaiting());
  return { client, queue, waitForTasks };
}

/**
 * Starts a run, lets a worker answer its first tasks, and stops that worker. The submitter is suspended while the
 * worker runs, so it cannot post more tasks and finish.
 */
async function startPartlyDoneRun(redis) {
  const { client, queue, waitForTasks } = inspect(redis);
  const submitter = submit(redis);
  const tasks = await waitForTasks(INITIAL_TASKS);
  const key = runKey(tasks[0].data.run);
  submitter.child.kill('SIGSTOP');
  const worker = startWorker(redis);
  await waitUntil(async () => (await client.hlen(key)) > INITIAL_TASKS);
  await worker.stop();
  submitter.child.kill('SIGCONT');
  await waitUntil(async () => JSON.parse(await client.hget(key, LEDGER_FIELD)).work.paths === 4 * 4096);
  return { submitter, client, queue, tasks, key };
}

posixTest('a run with two workers survives one being killed in the middle of a task', async () => {
  const redis = await startRedis();
  const { queue, waitForTasks } = inspect(redis);
  const submitter = submit(redis);
  await waitForTasks(INITIAL_TASKS);
  const killedWorker = sdegpu(['worker', '--queue', redis.url, '--lease', '2']);
  await killedWorker.waitForOutput(/Working on run/);
  // The worker is suspended and resumed until it is caught holding a task of the ensemble's paths.
  await waitUntil(async () => {
    killedWorker.child.kill('SIGSTOP');
    const holdsPaths = (await queue.getActive()).some((job) => job && !job.data.batch.coupling);
    return holdsPaths || !killedWorker.child.kill('SIGCONT');
  });
  const other = sdegpu(['worker', '--queue', redis.url, '--lease', '2']);
  await killedWorker.stop('SIGKILL');
  expectSameResult(await jsonOutputOf(submitter), localResult);
  expect(submitter.err).toMatch(/\d workers? at 127/);
  expect((await other.stop('SIGTERM')).status).toBe(0);
});

test('an interrupted run to a target error resumes, and gives the same result as a local run', async () => {
  const redis = await startRedis();
  startWorker(redis);
  startWorker(redis);
  const options = { ...MULTILEVEL_OPTIONS, queue: redis.url };
  const stop = new AbortController();
  const notices = [];
  const onProgress = ({ paths }) => paths > 50_000 && stop.abort();
  await expect(simulate(decayModel, { ...options, signal: stop.signal, onProgress })).rejects.toThrow(/abort/);
  const result = await simulate(decayModel, { ...options, onNotice: (text) => notices.push(text) });
  expect(notices[0]).toMatch(/Resuming from the queue: [1-9]/);
  expect(result.levels.length).toBeGreaterThan(2);
  expectSameResult(result, await simulate(decayModel, MULTILEVEL_OPTIONS));
});

posixTest('a task that is delivered twice counts once, and a finished run leaves no keys in Redis', async () => {
  const redis = await startRedis();
  const { submitter, client, queue, tasks, key } = await startPartlyDoneRun(redis);
  submitter.child.kill('SIGSTOP');
  await queue.addBulk(tasks.map(({ name, data, id }) => ({ name, data, opts: { jobId: id, removeOnComplete: true } })));
  const worker = startWorker(redis);
  await waitUntil(async () => (await client.hmget(key, ...tasks.map(({ id }) => id))).every(Boolean));
  submitter.child.kill('SIGCONT');
  expectSameResult(await jsonOutputOf(submitter), localResult);
  await worker.stop();
  expect(await client.keys(`*${tasks[0].data.run}*`)).toEqual([]);
});

posixTest.each([
  ['on', PERSISTENT],
  ['off', undefined],
])('a run survives a restart of Redis with persistence %s', async (_, settings) => {
  const redis = await startRedis(settings);
  const { submitter } = await startPartlyDoneRun(redis);
  submitter.child.kill('SIGSTOP');
  const worker = startWorker(redis);
  await waitUntil(() => worker.notices.length);
  await redis.process.stop('SIGKILL');
  submitter.child.kill('SIGCONT');
  await submitter.waitForOutput(/Lost Redis/);
  await redis.start();
  expectSameResult(await jsonOutputOf(submitter), localResult);
});

posixTest('the submitter reports that no worker is active, and resumes after being killed', async () => {
  const redis = await startRedis();
  const { submitter } = await startPartlyDoneRun(redis);
  await submitter.waitForOutput(/No worker is working/);
  await submitter.stop('SIGKILL');
  const again = submit(redis);
  await again.waitForOutput(/Resuming from the queue: 16,384 of 70,000/);
  startWorker(redis);
  expectSameResult(await jsonOutputOf(again), localResult);
});

test('a worker with another version or back end refuses a task, and leaves it to other workers', async () => {
  const redis = await startRedis();
  const { waitForTasks } = inspect(redis);
  const submitter = submit(redis, SMALL_RUN);
  const [task] = await waitForTasks(4);
  await task.updateData({ ...task.data, version: '99.0.0' });
  const worker = startWorker(redis, 'gpu');
  await submitter.waitForOutput(/refuses this run: the run uses sdegpu 99.0.0/);
  await submitter.waitForOutput(/refuses this run: the run has --backend cpu/);
  await worker.stop();
  await task.updateData({ ...task.data, version: localResult.version });
  startWorker(redis);
  expect((await jsonOutputOf(submitter)).paths).toBe(SMALL_RUN.paths);
});

test.each([
  [
    /was refused.*black-scholes.yaml:\d+:\d+/,
    (ensemble) => (ensemble.source = ensemble.source.replace('sigma*S', 'process.exit(1)*S')),
  ],
  [/does not fit the model/, (ensemble) => ensemble.plan.gauge.units.pop()],
  [/damaged at ensemble.plan.spec.step/, (ensemble) => (ensemble.plan.spec.step = '1; x()')],
])('a worker validates a task as strictly as a file: %s', async (reason, corrupt) => {
  const redis = await startRedis();
  const submitter = submit(redis, SMALL_RUN);
  const [task] = await inspect(redis).waitForTasks(4);
  corrupt(task.data.ensemble);
  await task.updateData(task.data);
  startWorker(redis);
  expect(await submitter.ended).toMatchObject({ status: 2, out: '', err: expect.stringMatching(reason) });
});

test('a kernel that does not compile fails its run, but the worker goes on to the next run', async () => {
  const redis = await startRedis();
  const { gpu } = await platform.device();
  const compile = gpu.createShaderModule.bind(gpu);
  const compileWithError = ({ code }) => compile({ code: code.includes('portable_tanh(y[') ? 'nonsense' : code });
  Object.defineProperty(gpu, 'createShaderModule', { value: compileWithError, configurable: true });
  cleanUps.push(() => delete gpu.createShaderModule);
  startWorker(redis);
  const affectedModel = parseModel('initial: {X: 0}\nequations: [dX = tanh(X)*dt + dW]\ntime: {end: 1}');
  const options = { ...SMALL_RUN, backend: 'auto', queue: redis.url };
  await expect(simulate(affectedModel, options)).rejects.toThrow(/On the worker .*could not compile the kernel/);
  expect(await simulate(model, options)).toMatchObject({ paths: SMALL_RUN.paths, backend: 'gpu' });
});

test('a failed path gives the same error as in a local run, and the run is deleted from Redis', async () => {
  const redis = await startRedis();
  const failing = parseModel('initial: {X: 1}\nequations: [dX = 0.4*dW]\ntime: {end: 1}\nobserve: {L: log(X)}');
  const options = { ...SMALL_RUN, paths: 4096 };
  const { name, message, index } = await simulate(failing, options).catch((error) => error);
  expect(name).toBe('PathError');
  startWorker(redis);
  await expect(simulate(failing, { ...options, queue: redis.url })).rejects.toMatchObject({ name, message, index });
  expect(await inspect(redis).client.keys(runKey('*'))).toEqual([]);
});

test('TLS and a password work through the URL or the environment, and the password is never printed or stored', async () => {
  const password = 'open/sesame';
  const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(newFolder(), name));
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const request = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', cert];
  execFileSync(findTool('openssl'), [...request, ...subject], { stdio: 'ignore' });
  const { port, dir } = await startRedis((tlsPort) => [
    ...['--port', '0', '--tls-port', String(tlsPort), '--tls-cert-file', cert, '--tls-key-file', key],
    ...['--tls-auth-clients', 'no', '--requirepass', password, '--appendonly', 'yes'],
  ]);
  const trustCertificate = { SDEGPU_REDIS_CA: cert };
  const run = (secret, env, rest = '') =>
    sdegpu(
      [
        'run',
        MODEL_FILE,
        ...toFlags({ ...SMALL_RUN, format: 'json', queue: `rediss://:${secret}@127.0.0.1:${port}${rest}` }),
      ],
      env,
    );
  const worker = sdegpu(['worker', '--backend', 'cpu', '--queue', `redis://127.0.0.1:${port}`], {
    ...trustCertificate,
    SDEGPU_REDIS_PASSWORD: password,
  });
  const encoded = encodeURIComponent(password);
  const runs = [
    run(encoded, trustCertificate),
    run('wrong-sesame', trustCertificate),
    run(encoded),
    run(encoded, trustCertificate, '/x'),
  ];
  const outcomes = await Promise.all(runs.map(({ ended }) => ended));
  expect(outcomes.map(({ status }) => status)).toEqual([0, 2, 1, 2]);
  expect(outcomes[2].err).toMatch(/certificate/);
  const stored = execFileSync('grep', ['-rah', '', dir], { encoding: 'latin1', maxBuffer: 1e8 });
  expect(stored).toContain(LEDGER_FIELD);
  expect(JSON.stringify([outcomes, await worker.stop('SIGINT'), stored])).not.toContain('sesame');
});

test('an unreachable Redis server is reported immediately', async () => {
  const redis = await startRedis();
  await redis.process.stop('SIGKILL');
  expect(await submit(redis).ended).toMatchObject({ status: 1, err: expect.stringContaining('Cannot reach Redis') });
});

test('the command line and the library load neither the queue nor the schemas at start-up', () => {
  // This follows the static imports of the bundles. A Set's iterator also visits the entries that are added on the way.
  const loaded = new Set(['./cli.js', './node.js']);
  for (const name of loaded) {
    const text = name.startsWith('./') ? readFileSync(join('dist', name), 'utf8') : '';
    for (const [, imported] of text.matchAll(/^(?:import |\} from |import .* from )"(.+)";$/gm)) loaded.add(imported);
  }
  expect(loaded).toContain('node:fs');
  const bundled = readFileSync('dist/licences.txt', 'utf8').match(/(?<=^== ).+(?= ==$)/gm);
  expect(bundled).toContain('commander');
  for (const heavy of ['bullmq', 'ioredis', 'zod']) expect([...loaded, ...bundled]).not.toContain(heavy);
});
