/** The library in a browser. */
import { cpuBackend } from './cpu/backend.js';
import { sharedDevice } from './ensemble/platform.js';
import { library } from './library.js';

export * from './shared-exports.js';
export type { SimulateOptions } from './ensemble/options.js';

async function openDevice(): Promise<GPUDevice | string> {
  const gpu = globalThis.navigator?.gpu;
  if (!gpu) return 'This browser has no WebGPU here; it needs a recent version, and a page from https or localhost.';
  const adapter =
    (await gpu.requestAdapter({ powerPreference: 'high-performance' })) ??
    (await gpu.requestAdapter({ featureLevel: 'compatibility' }));
  return adapter?.requestDevice() ?? 'WebGPU found no adapter; it may be turned off in this browser.';
}

export const { simulate, simulatePaths, sweep } = library({ cpu: cpuBackend('CPU'), device: sharedDevice(openDevice) });
