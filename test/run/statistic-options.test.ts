// Tests the options of conditional, derived and stationary statistics that a run refuses, and their limits.
import { expect, test } from 'vitest';
import { statisticsOf } from '../../src/statistics/registry.js';
import { InputError } from '../../src/util/errors.js';
import { failureOf, instanceOf, onCpu, sde } from '../support/models.js';

const MODEL = sde({ X: 1 }, 'dX = m*dt + dW', {
  parameters: { m: 1 },
  time: { end: 1, every: 0.1 },
  observe: { a: 'X', b: 'X given X > 0', c: 'X^2' },
  derive: { d: 'variance(c)/mean(a)' },
  exact: { a: { mean: '1 + m*t' } },
});
const MULTILEVEL = { error: 0.05, estimator: 'multilevel', method: 'euler' };

test.each([
  [{ spectrum: ['d'] }, /--spectrum names "d", which is not an observable/],
  [{ autocovariance: ['b'] }, /--autocovariance cannot take b, because its condition/],
  [{ spectrum: ['a'], burnIn: 1 }, /--burn-in 1 leaves no outputs/],
  [{ spectrum: ['a'], burnIn: 0.4 }, /needs 8 to 32768 outputs after the burn-in, and this run has 7\. Use a smaller/],
  [{ spectrum: ['a'], every: 1e-5 }, /this run has 100000\. Use a larger --every/],
  [{ spectrum: ['a'], every: 0.09 }, /evenly spaced outputs, but those at t = 0.99 and 1 are not 0.09 apart/],
  [{ spectrum: ['a', 'c'], autocovariance: ['a', 'c'], every: 1 / 30_000 }, /more than 131072 values in all/],
  [{ density: ['a'] }, /--density needs two different observables/],
  [{ density: ['a', 'a'] }, /--density needs two different observables/],
  [{ density: ['a', 'b', 'c'] }, /--density must be at most 2/],
  [{ density: ['a', 'z'] }, /--density names "z"/],
  [{ errorOf: ['a'] }, /--error-of only applies together with --error/],
  [{ error: 0.1, errorOf: ['z'] }, /--error-of names "z".*The model has a, b, c, d\./],
  [{ sensitivity: ['m:m'] }, /needs the first derivatives too\. Add m to --sensitivity/],
  [{ covariance: ['a', 'b'] }, /a and b are taken over different paths/],
  [{ control: ['a'] }, /--control cannot be combined with "given"/],
  [{ ...MULTILEVEL, spectrum: ['a'] }, /multilevel cannot be combined with --spectrum/],
  [{ ...MULTILEVEL, autocovariance: ['a'] }, /multilevel cannot be combined with --autocovariance/],
  [{ ...MULTILEVEL, density: ['a', 'c'] }, /multilevel cannot be combined with --density/],
])('%j is refused with the reason', async (options, reason) => {
  const error = await failureOf(onCpu.simulate(MODEL, options));
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toMatch(reason);
});

test('the limit of --quantiles counts only the observables that have histograms', () => {
  const options = { quantiles: [0.5], sensitivity: ['m'] };
  const withOutputs = (count) => () =>
    statisticsOf(instanceOf(MODEL, { every: 1 / (count - 1) }), 'independent', options);
  expect(withOutputs(1111)).not.toThrow();
  expect(withOutputs(1112)).toThrow(/is 3336; the limit with --quantiles is 3333 in a run with conditions/);
});
