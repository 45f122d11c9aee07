/** Tests the pool of worker threads that the CPU back end uses in Node. */
import { availableParallelism } from 'node:os';
import { expect, test } from 'vitest';
import { performTask } from '../../src/backends/wasm/run-task.js';
import { makeJob } from '../../src/compile/job.js';
import { workerThreads } from '../../src/hosts/node/threads.js';
import { bundled, instanceOf, jobFor } from '../support/models.js';

test('a worker thread gives exactly the same numbers as the calling thread, for each set of overrides', async () => {
  const threads = workerThreads();
  if (availableParallelism() === 1) return expect(threads).toBeUndefined();
  const model = bundled('bates');
  const { spec } = jobFor(model, { method: 'qe', step: 0.1, noise: 'mirrored' });
  const task = { kind: 'values', range: { first: 2 ** 33 + 1, count: 20 } };
  for (const overrides of [{}, { set: { K: 90 }, end: 2, every: 1 }]) {
    const job = makeJob(instanceOf(model, overrides), spec);
    expect(await threads.perform([{ job, task }])).toEqual([performTask(job, task)]);
  }
});

test('threads stop only when they are idle, and start again for the next task', async () => {
  const threads = workerThreads();
  if (availableParallelism() === 1) return expect(threads).toBeUndefined();
  const job = jobFor(bundled('cir'), { method: 'euler', step: 0.01 });
  const task = { kind: 'values', range: { first: 0, count: 4 } };
  const threadCount = () => process.report.getReport().workers.length;
  const before = threadCount();
  const [firstResult] = await Promise.all([threads.perform([{ job, task }]), threads.stopIfIdle()]);
  expect(threadCount()).toBeGreaterThan(before);
  await threads.stopIfIdle();
  expect(threadCount()).toBeLessThanOrEqual(before);
  expect(await threads.perform([{ job, task }])).toEqual(firstResult);
});
