// Tests prepared models: their results, what a repeated run leaves out, and their errors.
import { describe, expect, test, vi } from 'vitest';
import { formatResult } from '../../src/hosts/node/index.js';
import { readStored } from '../../src/stored/read-result.js';
import { InputError } from '../../src/util/errors.js';
import { Phi } from '../support/exact.js';
import { device, onGpu } from '../support/gpu.js';
import { BACKENDS } from '../support/known.js';
import { bundled, failureOf, onCpu, RARE_VALUE_MODELS, sde, SPECIAL_VALUE_MODEL } from '../support/models.js';
import { expectSameStatistics } from '../support/same-result.js';
import { expectMean, expectNear, SIGMAS } from '../support/statistics.js';

const HESTON = bundled('heston-call');
const PINNED = { method: 'qe', step: 0.125, paths: 2048, sampling: 'sobol' };
const RANGES = { S0: [80, 120], V0: [0.02, 0.09] };
const GROWTH = sde({ X: 1 }, 'dX = r*X*dt + s*X*dW', { parameters: { r: 1, s: 0.1 } });

describe.each(BACKENDS)('on the %s', (_, library) => {
  test('runs give the numbers of simulate, also when several are under way at once', async () => {
    const prepared = await library.prepare(HESTON, { ranges: RANGES, ...PINNED });
    const requests = [{}, { set: { S0: 101.5 } }, { set: { S0: 80, V0: 0.07 }, seed: 5 }];
    const results = await Promise.all(requests.map((request) => prepared.run(request)));
    for (const [i, result] of results.entries())
      expectSameStatistics(result, await library.ensemble(HESTON, { ...PINNED, ...requests[i] }));
  });

  test.each(Object.entries(RARE_VALUE_MODELS))('rare values cause no %s of the sums', async (_, model) => {
    const options = { method: 'qe', step: 0.125, paths: 1000 };
    const prepared = await library.prepare(model, { ranges: { c: [1, 9] }, ...options });
    expectSameStatistics(await prepared.run(), await library.ensemble(model, options));
  });
});

test('a repeated run compiles nothing, allocates nothing and reads back once', async () => {
  const prepared = await onGpu.prepare(HESTON, { ranges: RANGES, ...PINNED, timings: true });
  await prepared.run();
  const compilations = device.compilations;
  const createBuffer = vi.spyOn(Object.getPrototypeOf(device.gpu), 'createBuffer');
  const { timings, check } = await prepared.run({ set: { S0: 93 } });
  const buffers = createBuffer.mock.calls.length;
  createBuffer.mockRestore();
  expect([device.compilations, buffers, timings.readBacks]).toEqual([compilations, 0, 1]);
  expect(check).toMatchObject({ passed: true, paths: expect.any(Number) });
});

test('a result carries the bias of the preparation, and says so in every form', async () => {
  const prepared = await onCpu.prepare(GROWTH, {
    ranges: { r: [0.5, 1.5] },
    method: 'euler',
    step: 1 / 32,
    paths: 4096,
  });
  const result = await prepared.run({ set: { r: 1.2 } });
  const { meanBias, meanBiasError } = result.observables.X;
  const trueBias = (1 + 1.2 / 32) ** 32 - Math.exp(1.2);
  expectNear(meanBias.at(-1), trueBias, SIGMAS * meanBiasError.at(-1), 'the bias');
  expect(meanBiasError.at(-1)).toBeLessThan(-trueBias / 4);
  const stored = readStored(await formatResult(result, 'json'), 'result.json');
  for (const format of ['table', 'html'])
    expect(await formatResult(stored, format)).toContain('carried over from the preparation');
});

test('the step suits the hardest end of the ranges', async () => {
  const prepared = await onCpu.prepare(GROWTH, { ranges: { r: [0, 2] }, method: 'euler', paths: 1000 });
  const result = await prepared.run({ set: { r: 2 } });
  expectMean(result.observables.X, Math.exp(2));
  expect(result.warnings).toEqual([]);
});

test('a target error holds in each run', async () => {
  const prepared = await onCpu.prepare(GROWTH, { ranges: { s: [0.1, 0.8] }, error: 0.01, sampling: 'random' });
  for (const s of [0.1, 0.75]) {
    const { X } = (await prepared.run({ set: { s } })).observables;
    expect(X.meanError.at(-1)).toBeLessThanOrEqual(0.01);
    expectNear(X.mean.at(-1), Math.E, SIGMAS * 0.01);
  }
});

test('sensitivities are right anywhere in the ranges, and stay clear of a barrier', async () => {
  // The mean of `alive` is 2 Phi(x0) - 1 above the barrier. A bump that crossed it would halve the slope.
  const model = sde({ X: 'x0' }, 'dX = dW', { parameters: { x0: 1, B: 10 }, observe: { alive: 'lowest(X) > B' } });
  const prepared = await onCpu.prepare(model, { ranges: { x0: [5, 12] }, sensitivity: ['x0'], paths: 20_000 });
  for (const x0 of [10.0005, 10.5, 11.7]) {
    const { value, error } = (await prepared.run({ set: { x0 } })).observables.alive.sensitivities.x0;
    const slope = (Phi(x0 - 10 + 1e-5) - Phi(x0 - 10 - 1e-5)) / 1e-5;
    expectNear(value.at(-1), slope, SIGMAS * error.at(-1), `the slope at ${x0}`);
  }
});

test('a value with another program than the preparation saw is compiled and checked', async () => {
  const model = SPECIAL_VALUE_MODEL;
  const options = { method: 'qe', step: 0.125, paths: 500 };
  const result = await (await onGpu.prepare(model, { ranges: { s: [0, 1] }, ...options })).run({ set: { s: 0.123 } });
  expectSameStatistics(result, await onGpu.ensemble(model, { ...options, set: { s: 0.123 } }));
  expect(result.check).toMatchObject({ passed: true, paths: 64 });
  expect(result.carriedOver).not.toMatch(/check/);
});

describe('errors', () => {
  test.each([
    [{ set: { r: 1.6 } }, /"r" is 1.6, which is outside its prepared range of 0 to 1.5/],
    [{ set: { s: 0.2 } }, /"s" was prepared without a range/],
    [{ set: { q: 1 } }, /"q"/],
    [{ paths: 10 }, /Give "paths" to prepare/],
    [7, /must be an object/],
  ])('an invalid run is rejected (%#)', async (options, message) => {
    const prepared = await onCpu.prepare(GROWTH, { ranges: { r: [0, 1.5] }, step: 0.5, paths: 100 });
    const error = await failureOf(prepared.run(options));
    expect([error instanceof InputError, error.message]).toEqual([true, expect.stringMatching(message)]);
  });

  test.each([
    [GROWTH, { ranges: { r: [2, 1] } }, /two finite numbers/],
    [GROWTH, { ranges: { r: 1 } }, /two finite numbers/],
    [GROWTH, { ranges: { q: [0, 1] } }, /"q"/],
    [GROWTH, { error: 0.1, estimator: 'multilevel' }, /one level/],
    [bundled('heat'), { ranges: { n: [3, 9] } }, /sets the size/],
    [bundled('american-put'), { ranges: { S0: [30, 40] } }, /exercise rule/],
    [
      sde({ X: 0 }, 'dX = dW', { parameters: { T: 1 }, time: { end: 'T', every: 0.5 } }),
      { ranges: { T: [1, 2] } },
      /output times/,
    ],
  ])('an invalid preparation is rejected (%#)', async (model, options, message) => {
    const error = await failureOf(onCpu.prepare(model, options));
    expect([error instanceof InputError, error.message]).toEqual([true, expect.stringMatching(message)]);
  });

  test('a cancelled run leaves the model usable', async () => {
    const prepared = await onCpu.prepare(GROWTH, { step: 0.5, paths: 100 });
    expect((await failureOf(prepared.run({ signal: AbortSignal.abort() }))).name).toBe('AbortError');
    expect((await prepared.run()).paths).toBe(100);
  });
});
