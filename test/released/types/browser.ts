// Compiled with the DOM's types, and a GPUDevice that is declared as @webgpu/types does it.
import { simulate, type SimulateOptions } from 'sdegpu';
import { model } from './shared.js';

declare global {
  interface GPUDevice {
    readonly brand: 'GPUDevice';
  }
  var GPUDevice: { prototype: GPUDevice };
}
declare const device: GPUDevice;

const options: SimulateOptions = { device, signal: new AbortController().signal };
export const readBack: [GPUDevice | undefined, AbortSignal | undefined] = [options.device, options.signal];
await simulate(model, options);

// @ts-expect-error A browser has no files.
await simulate(model, { checkpoint: 'run.checkpoint' });
// @ts-expect-error Nor can it reach Redis.
await simulate(model, { queue: 'redis://host:6379' });
