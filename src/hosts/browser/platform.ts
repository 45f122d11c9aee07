/** The platform in a browser: a device from `navigator.gpu`, and a CPU back end that runs on the calling thread. */
import { cpuBackend } from '../../backends/cpu.js';
import { sharedDevice, type Platform } from '../../backends/platform.js';
import { Device } from '../../backends/webgpu/device.js';
import { requestDevice } from '../../backends/webgpu/request-device.js';
import { InputError } from '../../util/errors.js';

/** Requests a WebGPU device from the browser. If there is none, returns a sentence that explains why. */
export async function openBrowserDevice(): Promise<GPUDevice | string> {
  const gpu = globalThis.navigator?.gpu;
  if (!gpu) return 'WebGPU is not available. It needs a recent browser, and a page served from https or localhost.';
  try {
    const adapter =
      (await gpu.requestAdapter({ powerPreference: 'high-performance' })) ??
      (await gpu.requestAdapter({ featureLevel: 'compatibility' }));
    return adapter
      ? await requestDevice(adapter)
      : 'WebGPU found no adapter. Check that it is enabled in this browser.';
  } catch (error) {
    return `The WebGPU adapter could not open a device (${(error as Error).message}).`;
  }
}

/** Opens the device that runs share. A browser does not let a page choose an adapter by name or number. */
async function openDevice(adapter?: string | number): Promise<Device | string> {
  if (adapter !== undefined)
    throw new InputError('The option "adapter" exists in Node only. In a browser, pass your own "device".');
  const gpu = await openBrowserDevice();
  return typeof gpu === 'string' ? gpu : new Device(gpu);
}

/** Creates the platform. The device is not opened until a run needs it. */
export function browserPlatform(): Platform {
  return { cpu: cpuBackend('CPU'), device: sharedDevice(openDevice) };
}
