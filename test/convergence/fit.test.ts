// The fit of bias = c·h^α to a table of levels.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { biasAt, cautiousOrder, fitOrder, isConverging } from '../../src/convergence/fit.js';
import { residualBias, richardsonWeight } from '../../src/convergence/richardson.js';
import { requiredStep } from '../../src/plan/step-requirement.js';
import { comparison } from '../support/levels.js';
import { expectNear } from '../support/statistics.js';

/** Returns the two differences that a bias gives at the step 1 and its halvings. */
const differencesOf = (bias) => [bias(1) - bias(1 / 2), bias(1 / 2) - bias(1 / 4)];
const estimate = (table, step = 1) => biasAt(table, fitOrder([table]), step);
const between = (min, max) => fc.double({ min, max, noNaN: true });

test('an exact power law gives back its order, and its bias at the measured step and at shorter ones', () => {
  const property = fc.property(between(0.5, 2), between(-20, 20), fc.constantFrom(1, -1), (order, logSize, sign) => {
    const bias = (h) => sign * Math.exp(logSize) * h ** order;
    const table = [comparison(1, differencesOf(bias))];
    // The orders are fitted on a grid with a spacing of 1/30.
    expectNear(fitOrder([table]).value, order, 1 / 30);
    for (const step of [1, 1 / 64]) {
      const { value, error } = estimate(table, step);
      expectNear(value, bias(step), 2 * error);
      expectNear(value / bias(step), 1, step === 1 ? 0.03 : 0.15);
    }
  });
  fc.assert(property, { seed: 1 });
});

test('a difference that noise hides shows a high order, if the one before it was large', () => {
  expect(fitOrder([[comparison(1, [1], 0.01), comparison(1 / 4, [0.02], 0.01)]]).value).toBeGreaterThan(2);
  expectNear(fitOrder([[comparison(1, [1], 0.01), comparison(1 / 4, [0.02], 10)]]).value, 1, 1e-9);
});

test('the outputs of a statistic share their order, but do not add to its precision', () => {
  const table = [comparison(1, [1, 0.25], 0.05)];
  const [alone, pooled] = [[table], [table, table, table]].map(fitOrder);
  expectNear(pooled.value, alone.value, 1e-12);
  expectNear(pooled.error, alone.error, 1e-12);
});

test.each([
  ['halve', [1, 0.5], true],
  ['fall at the order 1/2', [1, 0.71], true],
  ['are both within the noise', [0.001, 0.003], true],
  ['stay the same', [1, 1], false],
  ['appear only at the finest level', [0, 0.5], false],
  ['change sign', [1, -0.3], false],
])('differences that %s', (_, values, expected) => {
  expect(isConverging([comparison(1, values, 0.001)])).toBe(expected);
});

test('a bias whose differences are both measured well is never hidden by the uncertainty of its order', () => {
  const property = fc.property(between(0, 1), between(0.01, 1), (first, second) => {
    const { value, error } = estimate([comparison(1, [first, second], 1e-4)]);
    expect(value).toBeGreaterThanOrEqual(first + second);
    expect(value - 3 * error).toBeGreaterThan(0);
  });
  fc.assert(property, { seed: 1 });
});

test('a coarse comparison replaces a noisy fine one only if the two agree', () => {
  const coarse = comparison(8, [4, 2], 0.01);
  expectNear(estimate([coarse, comparison(1, [0, 0], 5)]).value, 1, 0.05);
  expectNear(estimate([coarse, comparison(1, [0, 0], 0.001)]).value, 0, 0.01);
});

test('the step is chosen at the order 1 unless the measurements, or weaker ones and the model, speak against it', () => {
  const slowly = (error) => [comparison(1, [1], error), comparison(1 / 2, [0.71], error)];
  expectNear(cautiousOrder(slowly(0.16), false).value, 1, 0.05);
  expect(cautiousOrder(slowly(0.16), true).value).toBeLessThan(0.75);
  expect(cautiousOrder(slowly(0.001), false).value).toBeLessThan(0.6);
});

test('an order that rises at the finest steps is used, although the coarser ones fit a lower order more precisely', () => {
  const table = [comparison(1, [0.8], 0.01), comparison(1 / 2, [0.4], 0.01), comparison(1 / 4, [0.06], 0.03)];
  expect(cautiousOrder(table, false).value).toBeGreaterThan(1.7);
});

test('the pilot does not accept a step at which the differences still grow, although they are within the target', () => {
  const stepAfter = (first, second) => {
    const table = [comparison(1, [first], 1e-6), comparison(1 / 2, [second], 1e-6)].map((row) => ({
      ...row,
      target: 1,
    }));
    return requiredStep(table, { mayBeSlow: false, safetyMargin: 2 }).step;
  };
  expect(stepAfter(0.4, 0.2)).toBeGreaterThan(1 / 2);
  expect(stepAfter(0.05, 0.2)).toBe(1 / 4);
});

test('Richardson extrapolation needs a known order, and then leaves the next term of the bias', () => {
  const row = comparison(
    1,
    differencesOf((h) => h + 0.05 * h * h),
  );
  expect(richardsonWeight(row)).toBe(2);
  // Twice the result at 1/2, less the result at 1, has the bias 0.05 (2/4 - 1).
  expectNear(residualBias(row, 2).value, -0.025, 1e-12);
  expect(
    richardsonWeight(
      comparison(
        1,
        differencesOf((h) => h ** 1.5),
      ),
    ),
  ).toBeUndefined();
  expect(richardsonWeight(comparison(1, [1, 0.5], 0.2))).toBeUndefined();
});

test('a coarser comparison replaces a finer one only if it is clearly more precise', () => {
  const hidden = { step: 1 / 2, finerStep: 1 / 4, value: 0.115, isSignificant: false };
  const estimateWith = (error) =>
    biasAt(
      [comparison(1, [0.5], 0.01), { covariance: 0, differences: [{ ...hidden, error }] }],
      { value: 2, error: 0 },
      1 / 2,
    );
  const [direct, fromCoarser] = [0.115 / 0.75, 0.5 / 0.75 / 4];
  // The coarser comparison has an error of about 0.01 at this step, most of it from the law.
  expectNear(estimateWith(0.1).value, fromCoarser, 1e-12);
  expectNear(estimateWith(0.01).value, direct, 1e-12);
});
