// Opens real WebGPU devices for tests. Without an adapter, importing this file fails, so no GPU test is ever skipped.
import { Device } from '../../src/backends/webgpu/device.js';
import { TABLE_VECTORS, stepperLibrary as wgslLibrary } from '../../src/backends/webgpu/kernel-sources.js';
import { Workspace } from '../../src/backends/webgpu/workspace.js';
import { AdapterSearch } from '../../src/hosts/node/adapter-search.js';
import { awaitWithThrottledPolling } from '../../src/hosts/node/throttle-polling.js';
import { splitRange } from '../../src/util/path-ranges.js';
import { jobFor, libraryFor, sde } from './models.js';
import { isLinux } from './system.js';

export async function realDevice() {
  const opened = await new AdapterSearch((action) => action()).open();
  if (typeof opened === 'string') throw new Error(opened);
  return opened.gpu;
}

/** Opens SwiftShader on Linux, to test a second WGSL compiler. Other systems have only one adapter. */
export async function secondDevice() {
  const opened = await new AdapterSearch((action) => action(), isLinux ? 'swiftshader' : undefined).open();
  if (typeof opened === 'string') throw new Error(opened);
  return opened.gpu;
}

/** One device for all the tests of a process. */
export const device = new Device(await realDevice(), { wait: awaitWithThrottledPolling });

/** Returns the library on a device. It does not fall back to the CPU unless a test asks for `auto`. */
export const libraryOn = (chosen, tuning?) => libraryFor('gpu', chosen, tuning);

export const onGpu = libraryOn(device);

/**
 * Wraps a real device so that `alter` changes each kernel's source before it is compiled. `count` counts the changes.
 */
export function tampered(alter, gpu = device.gpu) {
  const tampering = { count: 0, device: undefined };
  const createShaderModule = ({ code }) => {
    const altered = alter(code);
    tampering.count += Number(altered !== code);
    return gpu.createShaderModule({ code: altered });
  };
  const get = (_, name) => {
    if (name === 'createShaderModule') return createShaderModule;
    const member = gpu[name];
    return typeof member === 'function' ? member.bind(gpu) : member;
  };
  tampering.device = new Proxy({}, { get });
  return tampering;
}

/**
 * Runs `body` once for each row of four numbers, with the project's WGSL functions in scope. It reads the numbers as
 * `x` and their index as `row`. `outputs` are WGSL expressions of type u32, whose values are returned row by row.
 */
export async function runWgsl(rows, body, outputs) {
  const wgsl = `${wgslLibrary(jobFor(sde({ X: 0 }, 'dX = dW')))}
    @compute @workgroup_size(WORKGROUP)
    fn main(@builtin(global_invocation_id) id: vec3u) {
      load_job();
      if id.x >= job.count { return; }
      let row = job.first.x + id.x;
      let x = table[id.x];
      ${body}
      ${outputs.map((word, i) => `values[id.x * ${outputs.length}u + ${i}u] = ${word};`).join('\n')}
    }`;
  const workspace = new Workspace(device);
  const kernel = await device.compile({ wgsl, buffers: ['table', 'values'] });
  const result = new Uint32Array(rows.length * outputs.length);
  for (const { first, count } of splitRange({ first: 0, count: rows.length }, TABLE_VECTORS)) {
    const numbers = rows.slice(first, first + count).flatMap((row) => [0, 1, 2, 3].map((i) => row[i] ?? 0));
    const words = count * outputs.length;
    workspace.setTable(Float32Array.from(numbers));
    workspace.reserve('values', words);
    workspace.setUniforms({ firstLow: first, count });
    workspace.dispatch(kernel, count);
    result.set(await workspace.read([{ buffer: 'values', at: 0, words }]), first * outputs.length);
  }
  workspace.destroy();
  return result;
}

/** Works like `runWgsl` for expressions of type f32, and returns one array for each row. */
export async function wgslNumbers(rows, body, outputs) {
  const bits = outputs.map((number) => `bitcast<u32>(${number})`);
  const numbers = new Float32Array((await runWgsl(rows, body, bits)).buffer);
  return rows.map((_, row) => [...numbers.subarray(row * outputs.length, (row + 1) * outputs.length)]);
}
