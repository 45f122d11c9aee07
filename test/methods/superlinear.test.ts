/** Tests states whose noise grows faster than the state, which make excursions beyond the reach of the smallest step. */
import { expect, test } from 'vitest';
import { erf } from '../../src/util/normal.js';
import { onGpu } from '../support/gpu.js';
import { failureOf, onCpu, sde } from '../support/models.js';
import { expectMean } from '../support/statistics.js';

const OPTIONS = { method: 'taylor', step: 1 / 32, tol: 0.01, paths: 1000, seed: 1 };

// 1/S is a Bessel process of dimension 3. From S = 10^6 it needs steps of 10^-14, and the smallest is 3 × 10^-11.
const INVERSE_BESSEL_MEAN = 1e6 * erf(1e-6 / Math.SQRT2);

test.each([
  ['as a logarithm', 'S^2', onCpu],
  ['as a logarithm, on the GPU', 'S^2', onGpu],
  ['with a parameter for its exponent', 'S^p', onCpu],
])('an inverse Bessel process returns from far out, %s', async (_, noise, library) => {
  const model = sde({ S: 1e6 }, `dS = ${noise}*dW`, { parameters: { p: 2 } });
  expectMean((await library.ensemble(model, OPTIONS)).observables.S, INVERSE_BESSEL_MEAN);
});

test('a bound at zero does not make a strict local martingale keep its mean', async () => {
  // For dS = σ S^1.5 dW, the mean at time 1 is S0 (1 - exp(-2/(σ^2 S0))).
  const model = sde({ S: 1000 }, 'dS = 2*S^p*dW', { parameters: { p: 1.5 }, observe: { S: 'S', r: '1/S' } });
  const { observables } = await onCpu.ensemble(model, OPTIONS);
  expectMean(observables.S, -1000 * Math.expm1(-1 / 2000));
  // By Itô's lemma, 1/S has the drift σ^2.
  expectMean(observables.r, 4.001);
});

test('a path whose logarithm drifts outward still fails', async () => {
  const { message } = await failureOf(onCpu.ensemble(sde({ S: 1 }, 'dS = 2*S^3*dt + S^2*dW'), OPTIONS));
  expect(message).toMatch(/may explode/);
});
