// Tests that every point of a sweep is right or has a warning, although only a few points are measured in full.
import { describe, expect, test } from 'vitest';
import { rootMeanSquareError } from '../../src/estimators/error-target.js';
import { BACKENDS } from '../support/known.js';
import { bundled, onCpu, sde } from '../support/models.js';
import { expectMean, expectNear, SIGMAS, spaced } from '../support/statistics.js';

/** The rate k is 0.1 at every value of c but this one, which is neither an end nor the centre of the sweep. */
const HARD_VALUE = 0.3125;
const VALUES = { c: spaced(0, 1, 17) };
const rateAt = (c) => (c === HARD_VALUE ? 5.1 : 0.1);
const PEAK = '0.1 + 5*exp(-((c - 0.3125)/0.005)^2)';

/** Each model has its exact mean at the end as a function of the rate. */
const HARD_MODELS = {
  // The rate is no constant of this model, so only trial paths show it.
  'on every path': [
    sde({ X: 1, C: 'c' }, [`dX = -(${PEAK.replace('c', 'C')})*X*dt + 0.01*dW`, 'dC = 0*dt'], {
      parameters: { c: 0 },
      observe: ['X'],
    }),
    (k) => Math.exp(-k),
  ],
  // The trial paths are unlikely to have a jump, so only the constant shows it.
  'after a rare jump': [
    sde({ X: 0 }, `dX = -(${PEAK})*X*dt + 100*dN`, { parameters: { c: 0 }, jumps: { N: { rate: 0.05 } } }),
    (k) => (5 * (1 - Math.exp(-k))) / k,
  ],
};

describe.each(Object.keys(HARD_MODELS))('a point that is much harder than the others %s', (name) => {
  const [model, exactMean] = HARD_MODELS[name];
  const options = { method: 'euler', paths: 30_000 };

  test('has its own bias and a warning, if the step is given', async () => {
    const { sweep } = await onCpu.sweep(model, VALUES, { ...options, step: 0.25 });
    const hard = sweep.find(({ parameters }) => parameters.c === HARD_VALUE);
    const { mean, meanError } = hard.observables.X;
    expect(Math.abs(mean.at(-1) - exactMean(5.1))).toBeGreaterThan(SIGMAS * meanError.at(-1));
    expect(hard.carriedOver).toBeUndefined();
    expect(hard.warnings.join()).toMatch(/bias/);
  });

  test('decides the step, if none is given', async () => {
    const { sweep } = await onCpu.sweep(model, VALUES, { ...options, paths: name === 'on every path' ? 200 : 30_000 });
    const alone = await onCpu.simulate(model, { ...options, paths: sweep[0].paths, set: { c: HARD_VALUE } });
    expect(sweep[0].step).toBeLessThanOrEqual(alone.step);
    for (const { parameters, observables } of sweep) expectMean(observables.X, exactMean(rateAt(parameters.c)));
  });
});

test('a carried bias is close to the true bias', async () => {
  const model = sde({ X: 1 }, 'dX = r*X*dt + 0.1*X*dW', { parameters: { r: 1 } });
  const { sweep } = await onCpu.sweep(
    model,
    { r: spaced(0.5, 1.5, 21) },
    { method: 'euler', step: 1 / 32, paths: 4096 },
  );
  const carried = sweep.filter(({ carriedOver }) => carriedOver);
  expect(carried.length).toBeGreaterThan(15);
  for (const { parameters, observables, warnings, carriedOver } of carried) {
    const trueBias = (1 + parameters.r / 32) ** 32 - Math.exp(parameters.r);
    const { meanBias, meanBiasError } = observables.X;
    expectNear(meanBias.at(-1), trueBias, SIGMAS * meanBiasError.at(-1), 'the bias');
    expect(meanBiasError.at(-1)).toBeLessThan(-trueBias / 4);
    expect(warnings.join()).toMatch(/bias/);
    expect(carriedOver).toMatch(/carried over from \d of the sweep's 21 points/);
  }
});

test.each(BACKENDS)('--error holds at every point, each with the paths that it needs (%s)', async (_, library) => {
  const model = sde({ X: 1 }, 'dX = -X*dt + s*dW', { parameters: { s: 1 }, observe: { square: 'X^2' } });
  const error = 0.01;
  const { sweep } = await library.sweep(model, { s: spaced(0.5, 2.5, 9) }, { error, sampling: 'random' });
  for (const { parameters, observables, warnings } of sweep) {
    const { meanError, meanBias } = observables.square;
    expect(Math.hypot(meanError.at(-1), meanBias.at(-1))).toBeLessThanOrEqual(error);
    expectNear(
      observables.square.mean.at(-1),
      Math.exp(-2) + (parameters.s ** 2 * (1 - Math.exp(-2))) / 2,
      SIGMAS * error,
    );
    expect(warnings).toEqual([]);
  }
  expect(sweep.at(-1).paths).toBeGreaterThan(5 * sweep[0].paths);
});

test('a sweep of the volatility of variance may start at 0, where the price is that of Black and Scholes', async () => {
  const { sweep } = await onCpu.sweep(bundled('heston-call'), { sigma: [0, 0.5] }, { paths: 20_000, set: { q: 0 } });
  expect(sweep[0].method).toBe('qe');
  // This is the price for S0 = K = 100, r = 0.03, a volatility of 0.2 and one year.
  expectMean(sweep[0].observables.call, 9.413403);
});

test('points that would report more than the target error run again at half the step', async () => {
  const scenarios = [
    { S0: 100, V0: 0.04 },
    { S0: 70, V0: 0.25 },
    { S0: 115, V0: 0.02 },
  ];
  const { sweep } = await onCpu.sweep(bundled('heston-call'), scenarios, { error: 0.02 });
  for (const { observables, warnings } of sweep) {
    for (const { meanError, meanBias, meanBiasError } of Object.values(observables))
      expect(rootMeanSquareError(meanError.at(-1), meanBias.at(-1), meanBiasError.at(-1))).toBeLessThanOrEqual(0.02);
    expect(warnings).toEqual([]);
  }
});
