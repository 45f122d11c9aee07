// Tests the estimate of the noise that f32 rounding leaves in an observable.
import { expect, test } from 'vitest';
import { roundingNoiseEstimator } from '../../src/plan/rounding-noise.js';
import { F32_SPACING } from '../../src/util/numbers.js';
import { jobFor, sde } from '../support/models.js';

// Each function is so flat at its argument that the rounding of that argument is lost, and only its own is left.
test.each([
  ['1 - normcdf(X)', 6],
  ['1 - erf(X)', 5],
  ['1 + expm1(X)', -20],
  ['acos(X) - pi/2', 1e-8],
  ['atan2(X, 1) - pi/2', 1e8],
])('%s has the rounding noise of the terms that cancel in it', (observable, x) => {
  const job = jobFor(sde({ X: 0 }, 'dX = dW', { observe: [observable] }));
  const [noise] = roundingNoiseEstimator(job)([x], 1);
  expect(noise).toBeGreaterThan(F32_SPACING / 10);
  expect(noise).toBeLessThan(10 * F32_SPACING);
});
