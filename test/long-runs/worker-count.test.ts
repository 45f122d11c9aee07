/** Tests how a submitter counts its workers, on Redis servers that can and cannot list their clients. */
import { afterEach, expect, test } from 'vitest';
import { nodePlatform } from '../../src/hosts/node/platform.js';
import { connect } from '../../src/hosts/node/queue/connection.js';
import { runQueueWorker } from '../../src/hosts/node/queue/queue-worker.js';
import { RunStore } from '../../src/hosts/node/queue/run-store.js';
import { simulate } from '../../src/hosts/node/index.js';
import { expectSameResult, model, startRedis, waitUntil } from './support.js';

/** Some hosted services remove the command, and others forbid it to their users. */
const WITHOUT_CLIENT_COMMAND = () => ['--rename-command', 'CLIENT', ''];
const CLIENT_LIST_FORBIDDEN = () => ['--user', 'default', 'on', 'nopass', '~*', '&*', '+@all', '-client|list'];

const cleanUps = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((close) => close())));

async function openStore({ url }) {
  const store = new RunStore(await connect(url, () => {}), 'run');
  cleanUps.push(() => store.close());
  return store;
}

function startWorker({ url }) {
  const controller = new AbortController();
  const options = { queue: url, backend: 'cpu', lease: 2, signal: controller.signal, notify: () => {} };
  const ended = runQueueWorker(nodePlatform(), options);
  cleanUps.push(() => {
    controller.abort();
    return ended;
  });
}

test('a server that lists its clients gives the number of workers, which may be zero', async () => {
  const redis = await startRedis();
  const store = await openStore(redis);
  expect(await store.countWorkers()).toBe(0);
  startWorker(redis);
  expect(await waitUntil(() => store.countWorkers())).toBe(1);
});

test.each([
  ['has no CLIENT command', WITHOUT_CLIENT_COMMAND],
  ['forbids CLIENT LIST', CLIENT_LIST_FORBIDDEN],
])('the number of workers is unknown, and not zero, on a server that %s', async (_, serverArguments) => {
  const store = await openStore(await startRedis(serverArguments));
  expect(await store.countWorkers()).toBeUndefined();
});

test('a run on a server without the CLIENT command gives the local result, and no count of workers', async () => {
  const redis = await startRedis(WITHOUT_CLIENT_COMMAND);
  startWorker(redis);
  const options = { paths: 9000, method: 'euler', step: 0.25, backend: 'cpu' };
  const counts = new Set();
  const onProgress = ({ workers }) => counts.add(workers);
  const result = await simulate(model, { ...options, queue: redis.url, onProgress });
  expectSameResult(result, await simulate(model, options));
  expect([...counts]).toEqual([undefined]);
});
