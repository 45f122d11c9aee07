/** Checks that the GPU sums the differences between levels as the host does from the same paths' values. */
import { expect, test } from 'vitest';
import { gpuBackend } from '../../src/backends/webgpu/gpu-backend.js';
import { refine, varyJob } from '../../src/compile/job.js';
import { extendComparison } from '../../src/convergence/compare-levels.js';
import { device } from '../support/gpu.js';
import { drafted } from '../support/ledgers.js';
import { sde } from '../support/models.js';
import { expectNear } from '../support/statistics.js';

/** Some paths of this model fail, and Y is so large that its fourth power would overflow f32. */
const MODEL = sde({ X: 1 }, 'dX = -X*dt + dW', {
  time: { end: 1, every: 0.5 },
  observe: { X: 'X', Y: '1e15*sqrt(X + 1)' },
});

test.each([
  [3, {}],
  [2, { antithetic: true }],
  [3, { sampling: 'sobol' }],
])('the device sums the differences of %d levels as the host does (%o)', async (levelCount, noise) => {
  const { job, statistics } = drafted(MODEL, { method: 'euler', quantiles: [0.3], covariance: ['X', 'Y'], ...noise });
  const jobs = [0, 1, 2].slice(0, levelCount).map((halvings) => refine(varyJob(job, { step: 0.25 }), halvings));
  const backend = gpuBackend(device);
  let pathsReadBack = 0;
  const countingBackend = {
    ...backend,
    values(levelJob, paths, ...rest) {
      pathsReadBack += paths.count;
      return backend.values(levelJob, paths, ...rest);
    },
  };
  const actual = await extendComparison(countingBackend, jobs, statistics, 12_288, {});
  const expected = await extendComparison({ ...backend, differences: undefined }, jobs, statistics, 12_288, {});
  backend.release();
  // Only the first chunk, which sets the centres of the sums, is summed on the host.
  expect(pathsReadBack).toBe(1024 * levelCount);
  expect(actual.sums.failed).toBeGreaterThan(0);
  expect(actual.sums.paths).toBe(expected.sums.paths);
  for (const entry of expected.entries.filter(({ output }) => output)) {
    // With antithetic pairs, the mean of X has no sampling error, so the second term allows for rounding in f32.
    const allowed = 1e-3 * expected.error(entry) + 1e-6 * Math.abs(expected.difference(entry));
    expect(allowed).toBeGreaterThan(0);
    for (const measure of [
      (comparison) => comparison.difference(entry),
      (comparison) => comparison.error(entry, 2),
      (comparison) => comparison.errorWith(entry, 12_288),
    ])
      expectNear(measure(actual), measure(expected), allowed);
  }
});
