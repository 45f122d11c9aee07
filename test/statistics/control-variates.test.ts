/** Tests control variates (`--control`): the reduced error, its accuracy, the bias, and invalid controls. */
import { expect, test } from 'vitest';
import { mergeResults } from '../../src/hosts/library.js';
import { BACKENDS, expectMeans } from '../support/known.js';
import { failureOf, onCpu, sde } from '../support/models.js';
import { expectNear, range, rms, SIGMAS } from '../support/statistics.js';

/** The Black-Scholes price of the call in `model`. */
const CALL = 10.45058357;
/** Returns a Black-Scholes model with three possible controls. `forward` is the closed form given for the mean of S. */
const model = (forward = '100*exp(0.05*t)') =>
  sde({ S: 100 }, 'dS = 0.05*S*dt + 0.2*S*dW', {
    observe: { call: 'exp(-0.05*t)*max(S - 100, 0)', S: 'S', twice: '2*S + 1', square: 'S^2' },
    exact: { S: { mean: forward }, twice: { mean: `2*${forward} + 1` }, square: { mean: '1e4*exp(0.14*t)' } },
  });
const errorOf = ({ observables }) => observables.call.meanError[1];

test.each(BACKENDS)(
  'a control reduces the error of the other means, and does not change their variances (%s)',
  async (_, library) => {
    const [plain, controlled, redundant] = await Promise.all(
      [[], ['S'], ['S', 'twice']].map((control) => library.simulate(model(), { paths: 20_000, control })),
    );
    expectMeans(controlled, { call: CALL });
    // The call and the price have the correlation 0.9245, which 20,000 paths determine to about 1%.
    expectNear(errorOf(controlled) / errorOf(plain), Math.sqrt(1 - 0.9245 ** 2), 0.02);
    expectNear(errorOf(redundant) / errorOf(controlled), 1, 1e-3);
    expect(controlled.observables.S).toEqual(plain.observables.S);
    expect(controlled.observables.call.variance).toEqual(plain.observables.call.variance);
  },
);

test.each([
  ['paths', { paths: 1000 }],
  ['pairs', { paths: 1000, antithetic: true }],
  ['scrambles', { paths: 1024, sampling: 'sobol' }],
])('the reported error matches the scatter of the controlled mean, with %s as the samples', async (_, options) => {
  const blackScholes = model();
  const runs = await Promise.all(
    range(150).map((seed) => onCpu.ensemble(blackScholes, { ...options, seed, control: ['S', 'square'], step: 1 })),
  );
  expectNear(
    rms(runs.map((run) => (run.observables.call.mean[1] - CALL) / errorOf(run))),
    1.02,
    SIGMAS / Math.sqrt(300),
  );
});

test('the error includes that of the fitted slopes, which is large with few paths', async () => {
  const normals = sde({ X: 0, Y: 0, Z: 0, U: 0 }, ['dX = dW1', 'dY = dW2', 'dZ = dW3', 'dU = dW1 + dW2 + dW4'], {
    exact: { X: { mean: 0 }, Y: { mean: 0 }, Z: { mean: 0 } },
  });
  const runs = await Promise.all(
    range(400).map((seed) => onCpu.ensemble(normals, { paths: 12, seed, control: ['X', 'Y', 'Z'], step: 1 })),
  );
  // With n normal samples and k controls the variance is (n - 2)/(n - k - 2)/n. Its estimate has a relative
  // standard deviation of 0.6.
  expectNear(
    rms(runs.map(({ observables }) => observables.U.meanError[1])) ** 2 / (10 / 7 / 12),
    1,
    (SIGMAS * 0.6) / 20,
  );
});

test('a control removes the part of the bias that it shares with the mean', async () => {
  const decay = sde({ X: 10 }, 'dX = -X*dt + dW', {
    observe: { X: 'X', Y: '3*X + 0.1*X^2' },
    exact: { X: { mean: '10*exp(-t)' } },
  });
  const { Y } = (await onCpu.simulate(decay, { paths: 20_000, method: 'euler', step: 1 / 8, control: ['X'] }))
    .observables;
  const truth = 30 / Math.E + 0.1 * (100 / Math.E ** 2 + (1 - Math.exp(-2)) / 2);
  expectNear(Y.mean[1] - Y.meanBias[1], truth, SIGMAS * Math.hypot(Y.meanError[1], Y.meanBiasError[1]));
  expect(Math.abs(Y.meanBias[1])).toBeLessThan(0.05);
});

test('shards merge to the same controlled mean', async () => {
  const options = { paths: 8192, control: ['S'] };
  const shards = await Promise.all(['1/2', '2/2'].map((shard) => onCpu.simulate(model(), { ...options, shard })));
  const [merged, unsharded] = [await mergeResults(shards), await onCpu.simulate(model(), options)];
  expectNear(merged.observables.call.mean[1], unsharded.observables.call.mean[1], 1e-10);
});

test('a control with a wrong closed form is left out, with a warning', async () => {
  const result = await onCpu.simulate(model('100'), { paths: 20_000, control: ['S'] });
  expectMeans(result, { call: CALL });
  expect(result.warnings).toEqual([expect.stringMatching(/S is left out as a control/)]);
});

test.each([
  [['call'], /mean of "call" under "exact"/],
  [['s'], /not an observable/],
])('the controls %j are refused', async (control, message) => {
  expect((await failureOf(onCpu.simulate(model(), { control }))).message).toMatch(message);
});
