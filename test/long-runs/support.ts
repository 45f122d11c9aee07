/** Models, child processes and Redis servers for the tests of checkpoints, shards and the queue. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, expect, vi } from 'vitest';
import { parseModel } from '../../src/model/model.js';
import { flagOf } from '../../src/run/options.js';
import { findTool } from '../support/system.js';

export const MODEL_FILE = 'models/black-scholes.yaml';
export const model = parseModel(readFileSync(MODEL_FILE), { file: MODEL_FILE });

/** These options request every kind of statistic, and a number of paths that leaves the last group incomplete. */
export const OPTIONS = {
  paths: 70_000,
  method: 'euler',
  step: 0.25,
  every: 1,
  backend: 'gpu',
  quantiles: [0.05, 0.5],
  sensitivity: ['sigma'],
  covariance: ['S', 'call'],
};

/** With `MULTILEVEL_OPTIONS`, this model needs several levels to reach the target error. */
export const decayModel = parseModel(
  'initial: {X: 10, Y: 0}\nequations: [dX = -X*dt + dW, dY = X*dt/10]\ntime: {end: 1}',
);
export const MULTILEVEL_OPTIONS = {
  error: 0.002,
  sampling: 'random',
  varianceReduction: 'off',
  estimator: 'multilevel',
  method: 'euler',
  backend: 'gpu',
  covariance: ['X', 'Y'],
};

/** Converts the library's options to command-line arguments. */
export const toFlags = (options) => Object.entries(options).flatMap(([name, value]) => [flagOf(name), String(value)]);

/** Polls `condition` until it returns a truthy value, and resolves to that value. */
export const waitUntil = (condition) => vi.waitUntil(condition, { timeout: 120_000, interval: 5 });

const temporaryRoot = mkdtempSync(join(tmpdir(), 'sdegpu-'));
afterAll(() => rmSync(temporaryRoot, { recursive: true, force: true }));

/** Creates an empty folder, which is removed after the last test of the file. */
export const newFolder = () => mkdtempSync(join(temporaryRoot, 'test-'));

const startedProcesses = [];
afterEach(() => Promise.all(startedProcesses.splice(0).map((handle) => handle.stop('SIGKILL'))));

/** Starts a child process, which is killed at the end of the test. `out` and `err` collect its output so far. */
export function startProcess(command, args, env = {}) {
  const child = spawn(command, args, { env: { ...process.env, ...env } });
  const handle = {
    child,
    out: '',
    err: '',
    ended: once(child, 'close').then(([status, signal]) => ({ status, signal, out: handle.out, err: handle.err })),
    stop(signal) {
      child.kill(signal);
      return handle.ended;
    },
    waitForOutput: (pattern) =>
      waitUntil(() => {
        if (pattern.test(handle.out + handle.err)) return true;
        if (child.exitCode !== null) throw new Error(`${command} ended: ${handle.out}${handle.err}`);
        return false;
      }),
  };
  child.stdout.on('data', (text) => (handle.out += text));
  child.stderr.on('data', (text) => (handle.err += text));
  startedProcesses.push(handle);
  return handle;
}

/** Starts the built command line. */
export const sdegpu = (args, env) => startProcess(process.execPath, ['dist/cli.js', ...args], env);

/** Waits for a process, expects it to succeed, and parses its standard output. */
export async function jsonOutputOf(handle) {
  const { status, out, err } = await handle.ended;
  expect(status, err).toBe(0);
  return JSON.parse(out);
}

async function findFreePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/**
 * Starts a private Redis server on the loopback interface. `extraArguments` receives its port and returns further
 * arguments for it. After the server has been stopped, `start` restarts it with the same port and folder.
 */
export async function startRedis(extraArguments = () => []) {
  const port = await findFreePort();
  const dir = newFolder();
  const redis = {
    port,
    dir,
    url: `redis://127.0.0.1:${port}`,
    async start() {
      const baseArguments = ['--bind', '127.0.0.1', '--port', String(port), '--dir', dir, '--save', ''];
      redis.process = startProcess(findTool('redis-server'), [...baseArguments, ...extraArguments(port)]);
      await redis.process.waitForOutput(/Ready to accept connections/);
    },
  };
  await redis.start();
  return redis;
}

/** Expects two results or sweeps to be equal apart from `seconds`, each number to a relative difference of 1e-12. */
export function expectSameResult(actual, expected, path = '') {
  if (typeof expected === 'number') {
    if (!path.endsWith('.seconds'))
      expect(Math.abs(actual - expected), path).toBeLessThanOrEqual(1e-12 * Math.abs(expected));
  } else if (typeof expected === 'object' && expected) {
    expect(Object.keys(actual).sort(), path).toEqual(Object.keys(expected).sort());
    for (const key of Object.keys(expected)) expectSameResult(actual[key], expected[key], `${path}.${key}`);
  } else expect(actual, path).toBe(expected);
}

/** Returns a copy of a sweep without the times that its points took, which differ from run to run. */
export const withoutSeconds = (result) => ({
  ...result,
  sweep: result.sweep.map((point) => ({ ...point, seconds: 0 })),
});

/** Returns `count` strikes for `model`, from 90 upwards. */
export const strikes = (count) => ({ K: Array.from({ length: count }, (_, i) => 90 + (20 * i) / count) });

/** The options of a quick sweep of `model`. */
export const SWEEP_OPTIONS = { paths: 1000, method: 'euler', step: 0.25, every: 1, backend: 'cpu' };

/** Each point of a sweep of this model learns an exercise rule, and so runs apart from the others. */
const exerciseModel = parseModel({
  parameters: { K: 40 },
  initial: { S: 36 },
  equations: ['dS = 0.06*S*dt + 0.2*S*dW'],
  time: { end: 1, every: 1 },
  observe: { put: 'exercise(exp(-0.06*t)*max(K - S, 0), 1/4)' },
});

/** Sweeps of each kind that checkpoints and the queue must serve, as a description, a model, points and options. */
export const SWEEPS = [
  ['many small points', model, strikes(80), { ...SWEEP_OPTIONS, step: 1 / 512, set: { sigma: 0.3 } }],
  ['a few large points', model, strikes(2), { ...SWEEP_OPTIONS, paths: 300_000 }],
  [
    'quantiles and sensitivities on the GPU',
    model,
    // Two workers are given half of these at once, so work remains after an interruption at 40%.
    strikes(32),
    { ...SWEEP_OPTIONS, paths: 5000, quantiles: [0.9], sensitivity: ['sigma'], backend: 'gpu' },
  ],
  [
    'a target error',
    model,
    strikes(8),
    { error: 0.1, sampling: 'random', varianceReduction: 'off', every: 1, backend: 'cpu' },
  ],
  ['variance reduction', model, strikes(8), { paths: 100_000, varianceReduction: 'on', every: 1, backend: 'cpu' }],
  ['early exercise', exerciseModel, { K: [38, 42] }, { ...SWEEP_OPTIONS, paths: 9000 }],
];

/** Returns options that abort a sweep as soon as it reports that `fraction` of its paths are done. */
export function interruptedAt(fraction) {
  const controller = new AbortController();
  const onProgress = ({ paths, total }) => paths >= fraction * total && controller.abort();
  return { signal: controller.signal, onProgress };
}
