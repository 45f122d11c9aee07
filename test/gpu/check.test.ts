// The CPU check of a GPU run. It must fail when a kernel is faulty, and must not fail when the kernel is correct.
import { describe, expect, test } from 'vitest';
import { CheckError, DeviceError } from '../../src/util/errors.js';
import { onGpu, realDevice, tampered } from '../support/gpu.js';
import { bundled, failureOf, LORENZ, modelFile, sde } from '../support/models.js';
import { range } from '../support/statistics.js';

describe('a faulty kernel fails the run', () => {
  // Each constant appears in the kernel once, so a test can change that one term.
  const model = sde({ X: 1 }, 'dX = (0.8125 - X^3 + sin(X))*dt + dW', {
    time: { end: 1, every: 0.25 },
    observe: { X: 'X', Y: '1.4375*X^2', early: '2.5625*X*max(0.9 - t, 0)' },
  });
  const options = { method: 'spark', paths: 10_000, step: 1 / 16, tol: 1e-3, covariance: ['X', 'Y'] };
  /**
   * Returns a change to a kernel that replaces one function by `body`, which can call the original as `true_<name>`.
   */
  const wrapFunction = (name, signature, body) => (code) =>
    code.includes(`fn ${name}(`)
      ? `${code.replace(`fn ${name}(`, `fn true_${name}(`)}\nfn ${name}${signature} { return ${body}; }`
      : code;
  const scaleTerms = (factor) => (code) =>
    code.includes('terms_of(x: array<f32, 1>)')
      ? wrapFunction(
          'terms_of',
          '(x: array<f32, 1>) -> array<vec4f, 1>',
          `array(true_terms_of(x)[0] * ${factor})`,
        )(code)
      : code;
  const shiftLastPaths = wrapFunction(
    'path_of',
    '(lane: u32) -> Path',
    'true_path_of(lane + u32(job.first.x + lane >= 9900u))',
  );

  test('but the same device with its kernels unchanged passes', async () => {
    const { check } = await onGpu.simulate(model, { ...options, device: tampered((code) => code).device });
    expect(check).toMatchObject({ paths: 64, passed: true });
  });

  test.each([
    ['a drift that is off by 0.1%', (code) => code.replaceAll('0.8125f', '0.8133f')],
    [
      'a sine that is off by 2^-11',
      wrapFunction('portable_sin', '(x: f32) -> f32', 'true_portable_sin(x) * (1.0 + 0x1p-11f)'),
    ],
    ['normals that are off by 2e-4', wrapFunction('to_normals', '(w: vec2u) -> vec2f', 'true_to_normals(w) * 1.0002')],
    ['an observable that is off by 0.1%', (code) => code.replaceAll('1.4375f', '1.439f')],
    ['an observable that is off by 1% before the end', (code) => code.replaceAll('2.5625f', '2.59f')],
    ['sums that are off by 0.1%', scaleTerms('vec4f(1.001)')],
    ['squares that are off by 1%', scaleTerms('vec4f(1, 1.01, 1, 1)')],
    [
      'products for a covariance that are off by 1%',
      (code) =>
        code.replace(
          '-> array<vec4f, 2> {',
          '$& if true { return array(vec4f(1.01 * x[0] * x[1], 1, 1, 1), vec4f()); }',
        ),
    ],
    ['no rejections', (code) => code.replaceAll('job.tol', '1e30f')],
    ['wrong noise in the last 1% of the lanes', shiftLastPaths],
  ])('with %s', async (_, alter) => {
    const tampering = tampered(alter);
    const error = await failureOf(onGpu.ensemble(model, { ...options, device: tampering.device }));
    expect(tampering.count).toBeGreaterThan(0);
    expect(error).toBeInstanceOf(CheckError);
    expect(error.message).toMatch(/path \d+ at t = .*\n.*--backend cpu.*\n.*--index \d+/);
  });

  test('with no rejections, in a model that then comes to rest', async () => {
    const resting = sde({ X: 0, V: 0 }, ['dX = V*dt', 'dV = (2 - X - V)*dt'], { time: { end: 100 } });
    const { device } = tampered((code) => code.replaceAll('job.tol', '1e30f'));
    const run = onGpu.ensemble(resting, { method: 'taylor', paths: 64, step: 0.5, tol: 0.01, device });
    expect((await failureOf(run)).message).toMatch(/disagree about which steps to accept/);
  });

  test('with a drift that is wrong in the fast stepper alone', async () => {
    const isFast = (code) => code.includes('The fast stepper');
    const tampering = tampered((code) => (isFast(code) ? code.replaceAll('0.8125f', '0.8225f') : code));
    const run = onGpu.simulate(model, { method: 'euler', paths: 50_000, step: 1 / 128, device: tampering.device });
    expect(await failureOf(run)).toBeInstanceOf(CheckError);
  });
});

describe('a correct kernel passes the check', () => {
  const digital = modelFile('test/cases/price-greeks.yaml');
  const zeroTouching = modelFile('test/cases/hard-zero-variance.yaml');

  test.each([
    [
      'an oscillator without noise',
      sde({ X: 1, Y: 0 }, ['dX = Y*dt', 'dY = -X*dt'], { time: { end: 20 } }),
      { step: 0.05 },
      1,
    ],
    ['Lorenz with noise', LORENZ(1, 20), { step: 0.02, tol: 0.01 }, 6],
    ['Heston at zero, by qe', zeroTouching, { step: 0.25 }, 12],
    ['Heston at zero, by euler', zeroTouching, { step: 0.25, method: 'euler' }, 12],
    ['Heston at zero, by spark', zeroTouching, { step: 0.25, tol: 0.01, method: 'spark' }, 6],
    ['jumps', bundled('bates'), { step: 1 / 16 }, 12],
    ['barriers', bundled('barrier'), { step: 1 / 16 }, 12],
    ['digitals with sensitivities', digital, { step: 1 / 4, sensitivity: ['S0', 'sigma'] }, 12],
    ['a stiff start', modelFile('test/cases/hard-stiff-start.yaml'), { step: 0.25, tol: 0.01 }, 8],
    ['a noise that switches', modelFile('test/cases/hard-switching-volatility.yaml'), { step: 1 / 64 }, 12],
    ['fast and slow states', modelFile('test/cases/reference/hard-fast-slow.yaml'), { step: 0.05, tol: 0.1 }, 3],
  ])('on %s', async (_, model, options, seeds) => {
    for (const seed of range(seeds)) {
      const { check } = await onGpu.ensemble(model, { paths: 256, seed, ...options });
      expect(check, `seed ${seed}`).toMatchObject({ paths: 64, passed: true });
    }
  });

  /** A damped oscillator that comes to rest where `force` is 0, beside a price. */
  const damped = (force: string) =>
    sde({ X: 0, V: 0, S: 1 }, ['dX = V*dt', `dV = (${force} - V)*dt`, 'dS = 0.02*S*dW'], { time: { end: 100 } });

  test.each([
    ['a whole number', '2 - X', { method: 'spark', step: 0.5, tol: 0.01 }],
    ['a number that f32 cannot hold', '0.7 - 3.3*X', { method: 'taylor', step: 0.25, tol: 0.1 }],
  ])('on a state that has come to rest at %s', async (_, force, options) => {
    const { check } = await onGpu.ensemble(damped(force), { paths: 64, ...options });
    expect(check).toMatchObject({ paths: 64, passed: true });
  });

  test('on a state that has decayed below the range of f32 by the first output', async () => {
    const model = sde({ A: 1, C: 0 }, ['dA = -2*A*dt', 'dC = (2*A - C)*dt'], { time: { end: 200 } });
    const { check, observables } = await onGpu.ensemble(model, { paths: 64, method: 'taylor', step: 0.5, tol: 0.01 });
    expect(check.passed).toBe(true);
    expect(observables.C.mean[1]).toBeCloseTo(0, 20);
  });

  test.each(['taylor', 'qe'])('on a neuron whose drift overflows before its peak, by %s', async (method) => {
    const events = { spike: { when: 'V > 100', set: { V: 0 } } };
    const model = sde({ V: 0 }, 'dV = exp(V)*dt + 1e-3*dW', {
      events,
      time: { end: 3.5 },
      observe: { n: 'count(spike)' },
    });
    const { check, observables } = await onGpu.ensemble(model, { paths: 64, method, step: 0.05 });
    // Without its noise, V takes exactly one unit of time to explode.
    expect([check.passed, observables.n.mean[1]]).toEqual([true, 3]);
  });

  test('on Lorenz without noise, but with a warning that the model magnifies errors', async () => {
    const { check, warnings } = await onGpu.ensemble(LORENZ(0, 40), { paths: 64, step: 0.01 });
    expect(check.passed).toBe(true);
    expect(warnings.join()).toMatch(/magnifies small errors/);
  });
});

test('a device that is lost during a run gives a clear error', async () => {
  const device = await realDevice();
  const options = { paths: 200_000, step: 0.25, device, onProgress: () => device.destroy() };
  const error = await failureOf(onGpu.simulate(bundled('black-scholes'), options));
  expect(error).toBeInstanceOf(DeviceError);
  expect(error.message).toMatch(/was lost/);
});

test('the f32 rounding of a late start time does not fail the check', async () => {
  const model = sde({ X: 0 }, 'dX = cos(t)*dt + 0.1*dW', { time: { start: 2000, end: 2003 } });
  const { observables, check } = await onGpu.ensemble(model, { paths: 4096, step: 1 / 16 });
  expect(check.paths).toBe(64);
  const error = observables.X.mean[1] - (Math.sin(2003) - Math.sin(2000));
  expect(Math.abs(error)).toBeLessThan(4.5 * observables.X.meanError[1]);
});

test('the slot of a compensated sum does not give the slots after it the spreads of others', async () => {
  const model = sde({ X: 'normal(m, 1)', Y: 1 }, ['dX = (m - X)*dt + sqrt(2)*dW', 'dY = (X - Y)*dt'], {
    parameters: { m: 0.5 },
    time: { end: 2, every: 0.25 },
    observe: { X: 'X', digital: 'X > 0' },
  });
  const { check } = await onGpu.ensemble(model, { paths: 9000, method: 'euler', step: 0.125, sensitivity: ['m'] });
  expect(check).toMatchObject({ paths: 64, passed: true });
});
