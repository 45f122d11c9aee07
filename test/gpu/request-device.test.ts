/** Tests that devices are opened with their adapters' own limits, in Node and in a browser. */
import { afterEach, expect, test, vi } from 'vitest';
import { requestDevice } from '../../src/backends/webgpu/request-device.js';
import { openBrowserDevice } from '../../src/hosts/browser/platform.js';
import { AdapterSearch, preferredAdapter } from '../../src/hosts/node/adapter-search.js';
import { device } from '../support/gpu.js';

/** The limits that are requested, with the defaults that the WebGPU specification gives them. */
const DEFAULT_LIMITS = {
  maxStorageBufferBindingSize: 2 ** 27,
  maxBufferSize: 2 ** 28,
  maxStorageBuffersPerShaderStage: 8,
  maxTextureDimension2D: 8192,
};
const limitsOf = ({ limits }) => Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, limits[name]]));

/** An adapter gives only one device, so each test needs its own. */
const newAdapter = async () => preferredAdapter(await new AdapterSearch((action) => action()).tryRoutes(false)).adapter;

afterEach(() => vi.unstubAllGlobals());

test("in Node, a device has its adapter's limits", async () => {
  expect(limitsOf(device.gpu)).toEqual(limitsOf(await newAdapter()));
  expect(limitsOf(device.gpu)).not.toEqual(DEFAULT_LIMITS);
});

test("in a browser, a device has its adapter's limits", async () => {
  const adapter = await newAdapter();
  vi.stubGlobal('navigator', { gpu: { requestAdapter: async () => adapter } });
  const gpu = await openBrowserDevice();
  const granted = limitsOf(gpu);
  gpu.destroy();
  expect(granted).toEqual(limitsOf(adapter));
});

test('an adapter that refuses the limits still gives a device, with the default limits', async () => {
  const adapter = await newAdapter();
  const overstating = {
    limits: { ...limitsOf(adapter), maxBufferSize: 2 * adapter.limits.maxBufferSize },
    requestDevice: (...descriptor) => adapter.requestDevice(...descriptor),
  };
  const gpu = await requestDevice(overstating);
  const granted = limitsOf(gpu);
  gpu.destroy();
  expect(granted).toMatchObject({ maxStorageBufferBindingSize: 2 ** 27, maxBufferSize: 2 ** 28 });
});

test('a browser whose adapter refuses every request gives the reason', async () => {
  const adapter = { limits: DEFAULT_LIMITS, requestDevice: () => Promise.reject(new Error('out of memory')) };
  vi.stubGlobal('navigator', { gpu: { requestAdapter: async () => adapter } });
  expect(await openBrowserDevice()).toMatch(/could not open a device \(out of memory\)/);
});
