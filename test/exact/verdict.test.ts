// The verdict on whether a result agrees with the closed forms in its model.
import { expect, test } from 'vitest';
import {
  compareWithClosedForms,
  closedFormWarnings,
  normalCriticalValue,
} from '../../src/report/closed-form-comparison.js';
import { decay, QUICK, simulate } from '../report/support.js';

const verdicts = (result) => compareWithClosedForms(result).map(({ verdict }) => verdict?.passed);

/**
 * Returns the verdict on a variance of 1 at every output, with the standard error that the kurtosis implies. At the
 * last output it exceeds the exact value by `deviation` standard errors.
 */
function varianceVerdict(deviation, kurtosis, outputs = 10, paths = 1e5) {
  const atEachOutput = (value) => new Array(outputs).fill(value);
  const error = Math.sqrt((kurtosis - 1) / paths);
  const X = {
    mean: atEachOutput(0),
    variance: atEachOutput(1),
    varianceError: atEachOutput(error),
    exactVariance: atEachOutput(1),
  };
  X.exactVariance[outputs - 1] -= deviation * error;
  return compareWithClosedForms({ times: atEachOutput(0).map((_, i) => i), paths, failed: 0, observables: { X } })[0]
    .verdict;
}

test('the critical value is the two-sided normal quantile', () => {
  expect(normalCriticalValue(1e-4)).toBeCloseTo(3.8906, 2);
  expect(normalCriticalValue(1e-7)).toBeCloseTo(5.3267, 3);
});

test('more outputs allow a larger deviation', () => {
  expect(varianceVerdict(5, 3, 10)).toMatchObject({ passed: false, time: 9 });
  expect(varianceVerdict(5, 3, 1000).passed).toBe(true);
});

test('heavy tails excuse a variance that is too low, but not one that is too high', () => {
  expect(varianceVerdict(-7, 3).passed).toBe(false);
  expect(varianceVerdict(-7, 45).passed).toBe(true);
  expect(varianceVerdict(7, 45).passed).toBe(false);
  expect(varianceVerdict(-7, 45, 10, 1e7).passed).toBe(false);
});

test('correct closed forms pass, and a warning names a wrong one', async () => {
  const right = await simulate(decay(), QUICK);
  expect(verdicts(right)).toEqual([true, true]);
  expect(closedFormWarnings(right)).toEqual([]);
  const wrong = await simulate(decay({ exact: { X: { mean: 'exp(-k*t) + 0.03*t' } } }), QUICK);
  expect(closedFormWarnings(wrong)).toEqual([expect.stringMatching(/mean of X is .* below its closed form at t = 1;/)]);
});

test('a lognormal with a kurtosis of 114 passes on each of 40 seeds', async () => {
  const model = decay({ equations: ['dX = X*dW'], exact: { X: { mean: 1, variance: 'exp(t) - 1' } } });
  for (let seed = 0; seed < 40; seed++)
    expect(verdicts(await simulate(model, { ...QUICK, paths: 300, step: 1, seed }))).toEqual([true, true]);
});

test('without noise, a deviation is judged relative to the size of the value', async () => {
  const judge = async (mean) =>
    verdicts(await simulate(decay({ equations: ['dX = -k*X*dt'], exact: { X: { mean } } }), { ...QUICK, step: 0.005 }));
  expect(await judge('exp(-k*t)')).toEqual([true]);
  expect(await judge('exp(-1.01*k*t)')).toEqual([false]);
});

test('an unseen rare event, an undefined formula and a tiny ensemble raise no alarm', async () => {
  const rare = decay({ observe: { hit: 'X > 3' }, exact: { hit: { mean: '1e-9*t' } } });
  expect(verdicts(await simulate(rare, QUICK))).toEqual([true]);
  expect(verdicts(await simulate(decay({ exact: { X: { mean: 'exp(-k*t)*sin(t)/t*t/sin(t)' } } }), QUICK))).toEqual([
    true,
  ]);
  expect(verdicts(await simulate(decay(), { ...QUICK, paths: 3 }))).toEqual([undefined, undefined]);
});
