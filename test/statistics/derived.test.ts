// Tests the values under `derive` against the moments of a normal variable, and as targets of `--error`.
import { describe, expect, test } from 'vitest';
import { rootMeanSquareError } from '../../src/estimators/error-target.js';
import { driftModel, expectError, expectEstimate, positivePart } from '../support/further-statistics.js';
import { BACKENDS } from '../support/known.js';
import { onCpu, sde } from '../support/models.js';
import { sized } from '../support/power.js';
import { expectMean, expectNear, SIGMAS } from '../support/statistics.js';

const paths = sized({ quick: 16_384, full: 2 ** 20 });
/** X has the mean m = 2 and the standard deviation s = 1. */
const MODEL = driftModel(
  { X: 'X', square: 'X^2', positive: 'X - 2 given X > 2' },
  {
    ratio: 'mean(square)/mean(X)',
    fano: 'variance(X)/mean(X)',
    joint: 'covariance(X, square)',
    spread: 'variance(positive)',
    combined: 'ratio - fano + m*t',
  },
  2,
);
/** The square of a normal variable has this kurtosis, and adding a normal term lowers it. */
const CHI_SQUARE_KURTOSIS = 15;

const lastError = ({ error, bias, biasError }) => rootMeanSquareError(error.at(-1), bias.at(-1), biasError.at(-1));

describe.each(BACKENDS)('on the %s', (_, library) => {
  test('derived values are right, and their errors allow for statistics that move together', async () => {
    const { derived, warnings } = await library.simulate(MODEL, { paths });
    const truths = { ratio: 2.5, fano: 0.5, joint: 4, spread: positivePart(0).variance, combined: 4 };
    for (const [name, truth] of Object.entries(truths)) expectEstimate(derived[name], truth, name);
    // With X = 2 + Z, the influence functions are 3Z/4 + Z²/2 for the ratio and Z²/2 - Z/4 for the Fano factor.
    for (const [name, variance] of Object.entries({ ratio: 9 / 16 + 1 / 2, fano: 1 / 2 + 1 / 16, combined: 1 }))
      expectError(derived[name].error[1], Math.sqrt(variance / paths), paths, CHI_SQUARE_KURTOSIS, name);
    expect([derived.ratio.value[0], derived.joint.value[0], warnings]).toEqual([NaN, 0, []]);
  });

  test('their sensitivities follow the chain rule, also through parameters in the formula', async () => {
    const { derived } = await library.simulate(MODEL, { paths, sensitivity: ['m', 's', 'm:s'] });
    // The values are m + s²/m, s²/m, 2ms² and 2m.
    const truths = {
      ratio: { m: 0.75, s: 1, 'm:s': -0.5 },
      fano: { m: -0.25, s: 1, 'm:s': -0.5 },
      joint: { m: 2, s: 8, 'm:s': 4 },
      combined: { m: 2, s: 0 },
    };
    for (const [name, byParameter] of Object.entries(truths))
      for (const [parameter, truth] of Object.entries(byParameter)) {
        const sensitivity = derived[name].sensitivities[parameter];
        // Finite differences in f32 are rounded by about 1e-4, and that is all the error of one without noise.
        expectEstimate(sensitivity, truth, `the sensitivity of ${name} to ${parameter}`, 1e-4);
        expect(sensitivity.error[1]).toBeLessThan(0.05 * Math.max(Math.abs(truth), 1));
      }
  });

  test('--error holds a derived value to the target, and --error-of leaves the others out', async () => {
    const model = driftModel({ X: 'X', large: '1000*X' }, { scaled: '3*variance(X)' });
    const options = { error: 0.02, sampling: 'random', varianceReduction: 'off', errorOf: ['scaled'] };
    const { derived, observables, paths: used, warnings } = await library.simulate(model, options);
    expectEstimate(derived.scaled, 3, 'the derived value');
    expect(lastError(derived.scaled)).toBeLessThanOrEqual(0.02);
    // The value has a variance of 18 on each path, so the target needs 45,000 paths.
    expect(used).toBeLessThan(3 * 45_000);
    expect(observables.large.meanError[1]).toBeGreaterThan(1);
    expect(warnings).toEqual([]);
  });

  test('--error holds a conditional mean to the target', async () => {
    const options = { error: 0.005, sampling: 'random' };
    const { positive } = (await library.simulate(driftModel({ positive: 'X given X > 0' }, {}, -1), options))
      .observables;
    expectMean(positive, positivePart(-1).mean);
    expect(positive.meanError[1]).toBeLessThanOrEqual(0.005);
  });
});

test('without --error-of, the target covers derived values as well as means', async () => {
  const { derived } = await onCpu.simulate(driftModel({ X: 'X' }, { scaled: '10*mean(X)' }), {
    error: 0.05,
    sampling: 'random',
    varianceReduction: 'off',
  });
  expect(lastError(derived.scaled)).toBeLessThanOrEqual(0.05);
});

const DECAY = sde({ X: 10 }, 'dX = -X*dt + dW', {
  observe: { X: 'X', high: 'X given X > 10*exp(-1)' },
  derive: { fano: 'variance(X)/mean(X)' },
});
const DECAY_VARIANCE = (1 - Math.exp(-2)) / 2;
const DECAY_FANO = DECAY_VARIANCE / (10 * Math.exp(-1));

test('the bias of a derived value is that of the method', async () => {
  const { fano } = (await onCpu.simulate(DECAY, { paths: 100_000, method: 'euler', step: 1 / 32 })).derived;
  const decay = (31 / 32) ** 32;
  const bias = (1 - decay ** 2) / (2 - 1 / 32) / (10 * decay) - DECAY_FANO;
  expectEstimate({ value: fano.bias, error: fano.biasError }, bias, 'the bias');
  expect(SIGMAS * fano.biasError[1]).toBeLessThan(bias);
});

test.each(BACKENDS)('multilevel corrections reach conditional means and derived values (%s)', async (_, library) => {
  const error = 0.005;
  const options = { error, estimator: 'multilevel', method: 'euler', sampling: 'random', varianceReduction: 'off' };
  const { observables, derived, levels } = await library.simulate(DECAY, options);
  expect(levels.length).toBeGreaterThan(1);
  const { high } = observables;
  const truth = 10 * Math.exp(-1) + Math.sqrt(DECAY_VARIANCE) * positivePart(0).mean;
  // The bias that remains is within the target.
  expectMean(high, truth, error);
  expectNear(high.share[1], 0.5, SIGMAS * (high.shareError[1] + high.shareBiasError[1]) + Math.abs(high.shareBias[1]));
  expectEstimate(derived.fano, DECAY_FANO, 'the Fano factor', Math.abs(derived.fano.bias[1]));
});

test('a sensitivity that is exactly zero gets no warning', async () => {
  const fields = { parameters: { s: 1 }, observe: { Y: 'Y' }, derive: { v: 'variance(Y)' } };
  const model = sde({ X: 0, Y: 0 }, ['dX = s*dW', 'dY = dW'], fields);
  const { derived, warnings } = await onCpu.simulate(model, { paths: 1000, sensitivity: ['s'] });
  expect([derived.v.sensitivities.s.value[1], warnings]).toEqual([0, []]);
});

test.each([
  ['is undefined', 'log(-1 - variance(X))', /^The derived value d is undefined at t = 1\. Check its formula/],
  ['divides by a mean that may be zero', '1/(mean(X) - m)', /^The derived value d is far from linear/],
])('a derived value that %s gets a warning', async (_, d, warning) => {
  const { warnings } = await onCpu.simulate(driftModel({ X: 'X' }, { d }), { paths: 1000 });
  expect(warnings).toEqual([expect.stringMatching(warning)]);
});
