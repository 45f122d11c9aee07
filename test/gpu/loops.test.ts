/** Tests large indexed models on a device, where their kernels run as loops over arrays in scratch memory. */
import { describe, expect, it } from 'vitest';
import { samplePaths } from '../../src/backends/reference/tasks.js';
import { gpuBackend } from '../../src/backends/webgpu/gpu-backend.js';
import { HARDWARE_TUNING, SOFTWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { device, onGpu } from '../support/gpu.js';
import { indexedModel } from '../support/indexed.js';
import { failureOf, jobFor, sde } from '../support/models.js';

describe('a kernel with loops', () => {
  // A slice is limited to 64 lanes, so that the 70 paths need more than one.
  it.each([
    ['ring', { method: 'shark', depth: 2, noise: 'mirrored' }, SOFTWARE_TUNING],
    ['driven line', { method: 'milstein' }, HARDWARE_TUNING],
    ['matrix', { method: 'euler' }, SOFTWARE_TUNING],
    ['network', { method: 'euler', depth: 1, noise: 'sobol' }, HARDWARE_TUNING],
    ['jumps', { method: 'euler' }, SOFTWARE_TUNING],
    ['chain of reactions', { method: 'gillespie' }, SOFTWARE_TUNING],
    ['chain of reactions', { method: 'gillespie', noise: 'sobol' }, HARDWARE_TUNING],
    ['spiking network', { method: 'qe' }, SOFTWARE_TUNING],
  ])('gives the same paths as the CPU for the model "%s"', async (name, spec, tuning) => {
    const job = jobFor(indexedModel(name, 21), { step: 0.125, ...spec });
    const range = { first: 2, count: 70 };
    const backend = gpuBackend(device, { ...tuning, maxSliceLanes: 64 });
    const [actual, expected] = [await backend.values(job, range), samplePaths(job, range)];
    backend.release();
    expect(actual.failures).toEqual([]);
    expect(actual.halvings).toBe(expected.halvings);
    expect(Math.max(...expected.values.map((value, i) => Math.abs(actual.values[i] - value)))).toBeLessThan(1e-4);
  });
});

describe('a large model on a device', () => {
  const sections = { parameters: { n: 600 }, indices: { i: '1..n' }, time: { end: 1, every: 0.5 } };
  const options = { paths: 64, check: 8, method: 'euler', step: 0.25 };

  it('sums more channels than the uniform table can hold, each with its own shift', async () => {
    const { observables, check } = await onGpu.ensemble(sde({ 'X[i]': 'i' }, 'dX[i] = i*dt + dW', sections), options);
    expect(check.paths).toBe(8);
    const [first, last] = [observables['X[1]'], observables['X[600]']];
    expect(last.mean[1] - first.mean[1]).toBeCloseTo(599 * 1.5, 3);
    expect(last.variance[2] / first.variance[2]).toBeCloseTo(1, 3);
  });

  it('names the element at which a path fails', async () => {
    const model = sde({ 'X[i]': 1 }, 'dX[i] = (sqrt(X[i] + 2) - 20*(i == 17))*dt + 0.1*dW', sections);
    const { message } = await failureOf(onGpu.ensemble(model, { ...options, set: { n: 30 } }));
    expect(message).toContain('sqrt(X[17] + 2)');
  });
});
