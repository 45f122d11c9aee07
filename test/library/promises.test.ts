import { afterAll, beforeAll, expect, test } from 'vitest';
import { AdapterSearch } from '../../src/hosts/node/adapter-search.js';
import * as sdegpu from '../../src/hosts/node/index.js';
import { execute, script } from '../package/support.js';

const { parseModel, simulate, simulatePaths } = sdegpu;
const TEXT =
  'parameters: {a: 1, s: 0.5}\ninitial: {X: 1}\nequations:\n  - dX = -a*X*dt + s*dW\ntime: {end: 1, every: 0.5}\n';
const model = parseModel(TEXT);
const SMALL = { paths: 4096, step: 0.125, backend: 'gpu' };

const openDevice = () => new AdapterSearch((action) => action()).open().then((opened) => opened.gpu ?? opened);

/** A device of the caller's, which counts what is made on it. */
let device;
let pipelines = 0;
const buffers = new Set();
beforeAll(async () => {
  device = await openDevice();
  if (typeof device === 'string') throw new Error(device);
  const [createBuffer, createPipeline] = [
    device.createBuffer.bind(device),
    device.createComputePipelineAsync.bind(device),
  ];
  const replace = (object, name, value) => Object.defineProperty(object, name, { value });
  replace(device, 'createComputePipelineAsync', (descriptor) => (pipelines++, createPipeline(descriptor)));
  replace(device, 'createBuffer', (descriptor) => {
    const buffer = createBuffer(descriptor);
    const destroy = buffer.destroy.bind(buffer);
    buffers.add(buffer);
    return replace(buffer, 'destroy', () => (buffers.delete(buffer), destroy()));
  });
});
afterAll(() => device.destroy());

test("runs on the caller's device, and reuses its kernels for other values and other parses", async () => {
  const first = await simulate(model, { ...SMALL, device });
  const compiled = pipelines;
  expect(compiled).toBeGreaterThan(0);
  const { mean, meanError } = (await simulate(parseModel(TEXT), { ...SMALL, device, set: { a: 2 } })).observables.X;
  expect(pipelines).toBe(compiled);
  expect(Math.abs(mean[2] - Math.exp(-2))).toBeLessThan(4 * meanError[2]);
  expect(first.observables).toEqual((await simulate(model, SMALL)).observables);
});

test('progress carries the result so far', async () => {
  // More paths than one chunk holds on a hardware adapter.
  const seen = [];
  const onProgress = ({ paths, total, result }) => seen.push({ paths, total, result });
  const final = await simulate(model, { ...SMALL, paths: 600_000, onProgress });
  const counts = seen.map(({ paths }) => paths);
  expect(counts).toEqual(counts.toSorted((a, b) => a - b));
  expect(seen.at(-1)).toMatchObject({ paths: 600_000, total: 600_000, result: { observables: final.observables } });
  const early = seen.find(({ result }) => result).result;
  expect(early.paths).toBeLessThan(600_000);
  expect(early.observables.X.meanError[2]).toBeGreaterThan(final.observables.X.meanError[2]);
});

test.each(['gpu', 'cpu'])('a signal stops a run on the %s with its reason', async (backend) => {
  const stop = new AbortController();
  const reason = new Error('enough');
  const options = { ...SMALL, backend, paths: 1e7, signal: stop.signal };
  let done = 0;
  const onProgress = ({ paths }) => ((done = paths), stop.abort(reason));
  await expect(simulate(model, { ...options, onProgress })).rejects.toBe(reason);
  expect(done).toBeLessThan(1e6);
  await expect(simulate(model, options)).rejects.toBe(reason);
});

test('concurrent calls give what they give alone', async () => {
  const all = [1, 2, 3].map((seed) => ({ ...SMALL, seed, set: { a: seed } }));
  const together = await Promise.all(all.map((options) => simulate(model, options)));
  for (const [i, options] of all.entries())
    expect(together[i].observables).toEqual((await simulate(model, options)).observables);
});

test('no buffer outlives a call, however it ends', async () => {
  const options = { ...SMALL, device };
  let most = 0;
  await simulate(model, { ...options, quantiles: [0.5], onProgress: () => (most = Math.max(most, buffers.size)) });
  await simulatePaths(model, [0, 9], options);
  const stop = new AbortController();
  await expect(
    simulate(model, { ...options, paths: 1e6, signal: stop.signal, onProgress: () => stop.abort() }),
  ).rejects.toThrow();
  const onProgress = () => {
    throw new Error('from the callback');
  };
  await expect(simulate(model, { ...options, onProgress })).rejects.toThrow('from the callback');
  expect(most).toBeGreaterThan(0);
  expect(buffers.size).toBe(0);
});

test('errors have types', async () => {
  const refusal = await (async () => parseModel(TEXT.replace('-a*X', '-b*X')))().catch((error) => error);
  expect(refusal).toBeInstanceOf(sdegpu.ModelError);
  expect(refusal.place).toEqual({ line: 4, column: 11, length: 1 });
  for (const options of [{ paths: -1 }, { pahts: 1 }, { set: { b: 1 } }])
    await expect(simulate(model, options)).rejects.toBeInstanceOf(sdegpu.InputError);
  await expect(simulate(TEXT)).rejects.toBeInstanceOf(sdegpu.InputError);
  const explosive = parseModel({ initial: { X: 2 }, equations: ['dX = X^2*dt + 0.01*dW'], time: { end: 1 } });
  await expect(simulate(explosive, SMALL)).rejects.toBeInstanceOf(sdegpu.PathError);
  const lost = await openDevice();
  lost.destroy();
  await expect(simulate(model, { ...SMALL, device: lost })).rejects.toBeInstanceOf(sdegpu.DeviceError);
});

test('importing it prints nothing', async () => {
  expect(await execute('node', script("import 'sdegpu';"))).toEqual({ status: 0, stdout: '', stderr: '' });
});

test('Node exits by itself after runs on both back ends', async () => {
  const code = `
    import { parseModel, simulate } from 'sdegpu';
    const model = parseModel(${JSON.stringify(TEXT)});
    for (const backend of ['gpu', 'cpu']) console.log((await simulate(model, { paths: 1e5, step: 0.02, backend })).backend);`;
  expect(await execute('node', script(code))).toMatchObject({ status: 0, stdout: 'gpu\ncpu\n' });
});
