/** Tests which batches may run at the same time, with stub batches that end when the test says so. */
import { expect, test } from 'vitest';
import { ConcurrentBatches } from '../../src/run/concurrent-batches.js';

/** Returns a batch of one path. With a name it belongs to that coupling, and otherwise to the ensemble. */
const batch = (first, name?) => ({ first, count: 1, coupling: name && { name, levels: [] } });

test('batches of different couplings overlap, those of one coupling do not, and a failure stops the others', async () => {
  const started = [];
  const start = ({ first }, signal) =>
    new Promise<void>((resolve, reject) => {
      started.push({ first, resolve, reject, signal });
      signal.addEventListener('abort', reject);
    });
  const batches = new ConcurrentBatches(2);
  const open = [batch(0, 'bias'), batch(1, 'bias'), batch(2), batch(3, 'level-1')];
  const firstAdvance = batches.advance(open, start);
  expect(started.map((startedBatch) => startedBatch.first)).toEqual([0, 2]);
  started[0].resolve();
  await firstAdvance;
  const secondAdvance = batches.advance(open.slice(1), start);
  expect(started.map((startedBatch) => startedBatch.first)).toEqual([0, 2, 1]);
  started[2].reject(new Error('lost'));
  await expect(secondAdvance).rejects.toThrow('lost');
  await batches.stop();
  expect(started[1].signal.aborted).toBe(true);
});
