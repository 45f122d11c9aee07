import { expect, test } from 'vitest';
import { ConcurrentBatches } from '../../src/run/concurrent-batches.js';

const batch = (first, name?) => ({ first, count: 1, coupling: name && { name, levels: [] } });

test('batches of different names overlap, those of one name do not, and a failure stops the others', async () => {
  const started = [];
  const start = ({ first }, signal) =>
    new Promise<void>((resolve, reject) => {
      started.push({ first, resolve, reject, signal });
      signal.addEventListener('abort', reject);
    });
  const series = new ConcurrentBatches(2);
  const open = [batch(0, 'bias'), batch(1, 'bias'), batch(2), batch(3, 'level-1')];
  const first = series.advance(open, start);
  expect(started.map((own) => own.first)).toEqual([0, 2]);
  started[0].resolve();
  await first;
  const second = series.advance(open.slice(1), start);
  expect(started.map((own) => own.first)).toEqual([0, 2, 1]);
  started[2].reject(new Error('lost'));
  await expect(second).rejects.toThrow('lost');
  await series.stop();
  expect(started[1].signal.aborted).toBe(true);
});
