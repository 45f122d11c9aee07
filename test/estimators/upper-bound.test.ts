import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { createLibrary } from '../../src/hosts/library.js';
import { sde } from '../support/models.js';

const CHUNK_PATHS = 256;

/**
 * Returns the dual bound from a CPU back end that runs four chunks at once, and holds chunk k back for `wait(k)` ms.
 */
async function upperBound(wait) {
  const inner = cpuBackend('CPU');
  const cpu = {
    ...inner,
    concurrency: 4,
    chunkPaths: () => CHUNK_PATHS,
    async values(job, chunk, signal) {
      const values = await inner.values(job, chunk, signal);
      await delay(wait(chunk.first / CHUNK_PATHS));
      return values;
    },
  };
  const { simulate } = createLibrary({ cpu, device: async () => 'This test has no adapter.' });
  const model = sde({ X: 0 }, 'dX = dW', { observe: { right: 'exercise(exp(-2*t)*max(X, 0), 0.25)' } });
  const options = { paths: 512, method: 'euler', step: 0.25, backend: 'cpu', upperBound: true };
  return (await simulate(model, options)).observables.right.upper;
}

test('the upper bound does not depend on the order in which chunks finish, to the last bit', async () => {
  const inOrder = await upperBound(() => 0);
  expect(inOrder.error).toBeGreaterThan(0);
  expect(await upperBound((chunk) => (chunk % 2 ? 0 : 3))).toEqual(inOrder);
});
