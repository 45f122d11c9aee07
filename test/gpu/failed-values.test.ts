// Tests the values of a range in which a path fails, which the GPU computes a second time without its fast stepper.
import { expect, test } from 'vitest';
import { SOFTWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { createLibrary } from '../../src/hosts/library.js';
import { cpuBackend } from '../../src/backends/cpu.js';
import { device } from '../support/gpu.js';
import { sde } from '../support/models.js';

test('the second attempt ends even if the tuning always asks for the fast stepper', async () => {
  const tuning = { ...SOFTWARE_TUNING, minStepsForFastStepper: 0 };
  const { streamPaths } = createLibrary({ cpu: cpuBackend('CPU'), device: async () => device, tuning });
  const model = sde({ X: 1 }, 'dX = dW', { observe: { root: 'sqrt(X)' } });
  const failedPaths = async (backend) => {
    const options = {
      method: 'euler',
      step: 1,
      keepGoing: true,
      backend,
      signal: AbortSignal.timeout(60_000),
    } as const;
    const paths = [];
    for await (const { failures } of streamPaths(model, { first: 0, count: 4096 }, options))
      paths.push(...failures.map(({ path }) => path));
    return paths;
  };
  const expected = await failedPaths('cpu');
  expect(expected.length).toBeGreaterThan(0);
  expect(await failedPaths('gpu')).toEqual(expected);
});
