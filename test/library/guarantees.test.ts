/** Tests the library's guarantees about devices, progress, cancellation, concurrency, errors and process exit. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { AdapterSearch } from '../../src/hosts/node/adapter-search.js';
import * as sdegpu from '../../src/hosts/node/index.js';
import { execute, script } from '../package/support.js';

const { parseModel, simulate, simulatePaths } = sdegpu;
const TEXT =
  'parameters: {a: 1, s: 0.5}\ninitial: {X: 1}\nequations:\n  - dX = -a*X*dt + s*dW\ntime: {end: 1, every: 0.5}\n';
const model = parseModel(TEXT);
const SMALL_RUN = { paths: 4096, step: 0.125, backend: 'gpu' };

const openDevice = () => new AdapterSearch((action) => action()).open().then((opened) => opened.gpu ?? opened);

/** A device that the tests pass to the library. It counts the pipelines created on it, and tracks its live buffers. */
let device;
let pipelines = 0;
const buffers = new Set();
beforeAll(async () => {
  device = await openDevice();
  if (typeof device === 'string') throw new Error(device);
  const createBuffer = device.createBuffer.bind(device);
  const createPipeline = device.createComputePipelineAsync.bind(device);
  const replace = (object, name, value) => Object.defineProperty(object, name, { value });
  replace(device, 'createComputePipelineAsync', (descriptor) => {
    pipelines++;
    return createPipeline(descriptor);
  });
  replace(device, 'createBuffer', (descriptor) => {
    const buffer = createBuffer(descriptor);
    const destroy = buffer.destroy.bind(buffer);
    buffers.add(buffer);
    return replace(buffer, 'destroy', () => {
      buffers.delete(buffer);
      destroy();
    });
  });
});
afterAll(() => device.destroy());

test("runs on the caller's device, and reuses its kernels for other parameter values and a reparsed model", async () => {
  const first = await simulate(model, { ...SMALL_RUN, device });
  const compiled = pipelines;
  expect(compiled).toBeGreaterThan(0);
  const { mean, meanError } = (await simulate(parseModel(TEXT), { ...SMALL_RUN, device, set: { a: 2 } })).observables.X;
  expect(pipelines).toBe(compiled);
  expect(Math.abs(mean[2] - Math.exp(-2))).toBeLessThan(4 * meanError[2]);
  expect(first.observables).toEqual((await simulate(model, SMALL_RUN)).observables);
});

test('onProgress receives the result so far', async () => {
  // The run has more paths than fit in one chunk, even on a hardware adapter.
  const reports = [];
  const onProgress = ({ paths, total, result }) => reports.push({ paths, total, result });
  const final = await simulate(model, { ...SMALL_RUN, paths: 600_000, onProgress });
  const counts = reports.map(({ paths }) => paths);
  expect(counts).toEqual(counts.toSorted((a, b) => a - b));
  expect(reports.at(-1)).toMatchObject({ paths: 600_000, total: 600_000, result: { observables: final.observables } });
  const early = reports.find(({ result }) => result).result;
  expect(early.paths).toBeLessThan(600_000);
  expect(early.observables.X.meanError[2]).toBeGreaterThan(final.observables.X.meanError[2]);
});

test.each(['gpu', 'cpu'])('an abort signal stops a run on the %s, which rejects with its reason', async (backend) => {
  const stop = new AbortController();
  const reason = new Error('enough');
  const options = { ...SMALL_RUN, backend, paths: 1e7, signal: stop.signal };
  let done = 0;
  const onProgress = ({ paths }) => {
    done = paths;
    stop.abort(reason);
  };
  await expect(simulate(model, { ...options, onProgress })).rejects.toBe(reason);
  expect(done).toBeLessThan(1e6);
  await expect(simulate(model, options)).rejects.toBe(reason);
});

test('concurrent calls give the same results as separate ones', async () => {
  const optionSets = [1, 2, 3].map((seed) => ({ ...SMALL_RUN, seed, set: { a: seed } }));
  const together = await Promise.all(optionSets.map((options) => simulate(model, options)));
  for (const [i, options] of optionSets.entries())
    expect(together[i].observables).toEqual((await simulate(model, options)).observables);
});

test('a call frees all its GPU buffers, whether it succeeds, is aborted or throws', async () => {
  const options = { ...SMALL_RUN, device };
  let peakBuffers = 0;
  await simulate(model, {
    ...options,
    quantiles: [0.5],
    onProgress: () => (peakBuffers = Math.max(peakBuffers, buffers.size)),
  });
  await simulatePaths(model, [0, 9], options);
  const stop = new AbortController();
  await expect(
    simulate(model, { ...options, paths: 1e6, signal: stop.signal, onProgress: () => stop.abort() }),
  ).rejects.toThrow();
  const onProgress = () => {
    throw new Error('from the callback');
  };
  await expect(simulate(model, { ...options, onProgress })).rejects.toThrow('from the callback');
  expect(peakBuffers).toBeGreaterThan(0);
  expect(buffers.size).toBe(0);
});

test('each kind of failure throws its documented error class', async () => {
  const refusal = await (async () => parseModel(TEXT.replace('-a*X', '-b*X')))().catch((error) => error);
  expect(refusal).toBeInstanceOf(sdegpu.ModelError);
  expect(refusal.place).toEqual({ line: 4, column: 11, length: 1 });
  for (const options of [{ paths: -1 }, { pahts: 1 }, { set: { b: 1 } }])
    await expect(simulate(model, options)).rejects.toBeInstanceOf(sdegpu.InputError);
  await expect(simulate(TEXT)).rejects.toBeInstanceOf(sdegpu.InputError);
  const explosive = parseModel({ initial: { X: 2 }, equations: ['dX = X^2*dt + 0.01*dW'], time: { end: 1 } });
  await expect(simulate(explosive, SMALL_RUN)).rejects.toBeInstanceOf(sdegpu.PathError);
  const lost = await openDevice();
  lost.destroy();
  await expect(simulate(model, { ...SMALL_RUN, device: lost })).rejects.toBeInstanceOf(sdegpu.DeviceError);
});

test('importing the package prints nothing', async () => {
  expect(await execute('node', script("import 'sdegpu';"))).toEqual({ status: 0, stdout: '', stderr: '' });
});

test('Node exits by itself after runs on both back ends', async () => {
  const code = `
    import { parseModel, simulate } from 'sdegpu';
    const model = parseModel(${JSON.stringify(TEXT)});
    for (const backend of ['gpu', 'cpu']) console.log((await simulate(model, { paths: 1e5, step: 0.02, backend })).backend);`;
  expect(await execute('node', script(code))).toMatchObject({ status: 0, stdout: 'gpu\ncpu\n' });
});
