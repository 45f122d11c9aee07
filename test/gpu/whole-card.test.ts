// Tests that a GPU is kept busy: chunks are sized from its limits, and one is submitted while another is running.
import { expect, test, vi } from 'vitest';
import { Device } from '../../src/backends/webgpu/device.js';
import { gpuBackend } from '../../src/backends/webgpu/gpu-backend.js';
import { HARDWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { device, libraryOn, tampered } from '../support/gpu.js';
import { bundled, failureOf, jobFor, sde } from '../support/models.js';

const DECAY = sde({ X: 1 }, 'dX = -X*dt + dW');
const RUN = { method: 'euler', step: 0.25, paths: 4 * 4096 };

/** Returns the real device, with some of its members replaced. */
function deviceWith(members) {
  const { device: passingThrough } = tampered((code) => code);
  return new Device(new Proxy({}, { get: (_, name) => members[name] ?? passingThrough[name] }));
}

test.each([
  ['Sobol points', bundled('heston-call'), { noise: 'sobol', step: 1 / 256 }],
  ['a large system', bundled('heat'), { step: 0.001 }],
])('chunks of %s grow with the limits of the device', (_, model, spec) => {
  const chunkPathsWith = (bytes) => {
    const limits = { maxStorageBufferBindingSize: bytes, maxBufferSize: bytes };
    return gpuBackend(deviceWith({ limits }), HARDWARE_TUNING).chunkPaths(jobFor(model, spec));
  };
  expect(chunkPathsWith(2 ** 31 - 4)).toBeGreaterThanOrEqual(4 * chunkPathsWith(2 ** 27));
});

test('the next chunk is submitted before the last one has been read back', async () => {
  const { queue } = device.gpu;
  const bufferMethods = Object.getPrototypeOf(device.gpu.createBuffer({ size: 4, usage: 8 }));
  const [submit, mapAsync] = [Object.getPrototypeOf(queue).submit, bufferMethods.mapAsync];
  let [pendingReadBacks, overlaps] = [0, 0];
  vi.spyOn(bufferMethods, 'mapAsync').mockImplementation(function (...args) {
    pendingReadBacks++;
    return mapAsync.apply(this, args).finally(() => pendingReadBacks--);
  });
  vi.spyOn(Object.getPrototypeOf(queue), 'submit').mockImplementation(function (...args) {
    overlaps += Number(pendingReadBacks > 0);
    return submit.apply(this, args);
  });
  try {
    await libraryOn(device, { ...HARDWARE_TUNING, maxChunkLanes: 4096 }).ensemble(DECAY, RUN);
  } finally {
    vi.restoreAllMocks();
  }
  expect(overlaps).toBeGreaterThan(0);
});

test('a validation error is reported as such, and leaves the device in use', async () => {
  // A bind group without its entries is invalid, and WebGPU itself raises the error.
  const faulty = deviceWith({ createBindGroup: ({ layout }) => device.gpu.createBindGroup({ layout, entries: [] }) });
  const { message } = await failureOf(libraryOn(faulty).ensemble(DECAY, RUN));
  expect(message).toMatch(/WebGPU validation error/);
  expect(message).not.toMatch(/lost/);
  expect(faulty.broken).toBe(false);
  const { backend, warnings } = await libraryOn(faulty).ensemble(DECAY, { ...RUN, backend: 'auto' });
  expect([backend, warnings[0]]).toEqual(['cpu', expect.stringMatching(/validation error/)]);
});
