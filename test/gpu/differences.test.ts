import { expect, test } from 'vitest';
import { gpuBackend } from '../../src/backends/webgpu/gpu-backend.js';
import { refine, varyJob } from '../../src/compile/job.js';
import { extendComparison } from '../../src/plan/compare-levels.js';
import { device } from '../support/gpu.js';
import { drafted } from '../support/ledgers.js';
import { sde } from '../support/models.js';
import { expectNear } from '../support/statistics.js';

/** Some paths fail, and Y is far outside the range in which f32 can hold a fourth power. */
const MODEL = sde({ X: 1 }, 'dX = -X*dt + dW', {
  time: { end: 1, every: 0.5 },
  observe: { X: 'X', Y: '1e15*sqrt(X + 1)' },
});

test.each([
  [3, {}],
  [2, { antithetic: true }],
  [3, { sampling: 'sobol' }],
])('the device sums the differences of %d levels as the host does (%o)', async (count, noise) => {
  const { job, statistics } = drafted(MODEL, { method: 'euler', quantiles: [0.3], covariance: ['X', 'Y'], ...noise });
  const jobs = [0, 1, 2].slice(0, count).map((times) => refine(varyJob(job, { step: 0.25 }), times));
  const backend = gpuBackend(device);
  let read = 0;
  const counting = { ...backend, values: (...given) => ((read += given[1].count), backend.values(...given)) };
  const found = await extendComparison(counting, jobs, statistics, 12_288, {});
  const expected = await extendComparison({ ...backend, differences: undefined }, jobs, statistics, 12_288, {});
  backend.release();
  expect(read).toBe(1024 * count);
  expect(found.sums.failed).toBeGreaterThan(0);
  expect(found.sums.paths).toBe(expected.sums.paths);
  for (const entry of expected.entries.filter(({ output }) => output)) {
    // Mirrored pairs give the mean of X no error at all, which leaves f32's rounding.
    const allowed = 1e-3 * expected.error(entry) + 1e-6 * Math.abs(expected.difference(entry));
    expect(allowed).toBeGreaterThan(0);
    for (const read of [
      (own) => own.difference(entry),
      (own) => own.error(entry, 2),
      (own) => own.errorWith(entry, 12_288),
    ])
      expectNear(read(found), read(expected), allowed);
  }
});
