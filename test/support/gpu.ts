import { afterAll } from 'vitest';
import { cpuBackend } from '../../src/cpu/backend.js';
import { Device } from '../../src/gpu/device.js';
import { library as wgslLibrary } from '../../src/gpu/shaders.js';
import { Workspace } from '../../src/gpu/workspace.js';
import { library } from '../../src/library.js';
import { openDevice } from '../../src/node/dawn.js';
import { jobFor, sde } from './models.js';

export async function realDevice() {
  const opened = await openDevice((action) => action());
  if (typeof opened === 'string') throw new Error(opened);
  return opened;
}

/** One device for all the tests of a file. */
export const device = new Device(await realDevice());
afterAll(() => device.gpu.destroy());

/** The library on a device. It does not fall back to the CPU unless a test asks for `auto`. */
export function libraryOn(own, tuning?) {
  const { simulate, simulatePaths, sweep } = library({ cpu: cpuBackend('CPU'), device: async () => own, tuning });
  return {
    simulate: (model, options = {}) => simulate(model, { backend: 'gpu', ...options }),
    simulatePaths: (model, indices, options = {}) => simulatePaths(model, indices, { backend: 'gpu', ...options }),
    sweep: (model, values, options = {}) => sweep(model, values, { backend: 'gpu', ...options }),
  };
}

export const onGpu = libraryOn(device);

/** The real device, with the text of each kernel changed by `alter` on its way to the compiler. */
export function tampered(alter) {
  const tampering = { count: 0, device: undefined };
  const createShaderModule = ({ code }) => {
    const altered = alter(code);
    tampering.count += Number(altered !== code);
    return device.gpu.createShaderModule({ code: altered });
  };
  const get = (_, name) => {
    if (name === 'createShaderModule') return createShaderModule;
    const member = device.gpu[name];
    return typeof member === 'function' ? member.bind(device.gpu) : member;
  };
  tampering.device = new Proxy({}, { get });
  return tampering;
}

/**
 * Runs `body` once for each row of four numbers, with the shaders' own functions at hand. It reads the row as `x`, and
 * its `outputs` expressions are words. Returns them row by row.
 */
export async function runWgsl(rows, body, outputs) {
  const wgsl = `${wgslLibrary(jobFor(sde({ X: 0 }, 'dX = dW')))}
    @compute @workgroup_size(WORKGROUP)
    fn main(@builtin(global_invocation_id) id: vec3u) {
      if id.x >= ${rows.length}u { return; }
      let x = table[id.x];
      ${body}
      ${outputs.map((word, i) => `values[id.x * ${outputs.length}u + ${i}u] = ${word};`).join('\n')}
    }`;
  const workspace = new Workspace(device);
  const words = rows.length * outputs.length;
  workspace.writeTable(Float32Array.from(rows.flatMap((row) => [0, 1, 2, 3].map((i) => row[i] ?? 0))));
  workspace.reserve('values', words);
  workspace.dispatch(await device.compile({ wgsl, buffers: ['table', 'values'] }), rows.length);
  const result = await workspace.read({ buffer: 'values', at: 0, words });
  workspace.destroy();
  return result;
}

export async function wgslNumbers(rows, body, outputs) {
  const bits = outputs.map((number) => `bitcast<u32>(${number})`);
  const numbers = new Float32Array((await runWgsl(rows, body, bits)).buffer);
  return rows.map((_, row) => [...numbers.subarray(row * outputs.length, (row + 1) * outputs.length)]);
}
