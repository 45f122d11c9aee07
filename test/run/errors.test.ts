/** Tests that the standard errors and bias estimates in a result are right, against models with known answers. */
import { describe, expect, test } from 'vitest';
import { onGpu } from '../support/gpu.js';
import { bundled, modelFile, onCpu, sde } from '../support/models.js';
import { sized } from '../support/power.js';
import { expectNear, expectStandardNormal, range, rms, SIGMAS } from '../support/statistics.js';

/** Returns the results of the same run with the seeds 0 to `seeds` - 1. */
async function overSeeds(seeds, model, options, run = onGpu.simulate) {
  const results = [];
  for (const seed of range(seeds)) results.push(await run(model, { ...options, seed }));
  return results;
}

describe.each([false, true])(
  'standard errors match the actual scatter around the true value (antithetic: %s)',
  (antithetic) => {
    // One step is exact for a lognormal price.
    const model = sde({ S: 'S0' }, 'dS = 0.25*S*dW', {
      parameters: { S0: 1 },
      observe: { S: 'S', digital: 'S > exp(-1/32 + 0.125)' },
    });
    const quantile = (z) => Math.exp(-1 / 32 + 0.25 * z);
    const options = { paths: 2000, step: 1, antithetic, quantiles: [0.05, 0.7], sensitivity: ['S0'] };
    let results;

    test.each([
      ['a mean', ({ S }) => [S.mean, S.meanError], 1],
      ['a probability', ({ digital }) => [digital.mean, digital.meanError], 0.3085375387],
      ['a variance', ({ S }) => [S.variance, S.varianceError], Math.expm1(1 / 16)],
      ['a low quantile', ({ S }) => [S.quantiles[0.05].value, S.quantiles[0.05].error], quantile(-1.644853627)],
      ['a central quantile', ({ S }) => [S.quantiles[0.7].value, S.quantiles[0.7].error], quantile(0.5244005127)],
      ['a shortfall', ({ S }) => [S.quantiles[0.05].shortfall, S.quantiles[0.05].shortfallError], 0.0290558981 / 0.05],
      ['a delta', ({ S }) => [S.sensitivities.S0.value, S.sensitivities.S0.error], 1],
      [
        "a digital's delta",
        ({ digital: { sensitivities } }) => [sensitivities.S0.value, sensitivities.S0.error],
        1.408261307,
      ],
    ])('for %s', async (label, pick, truth) => {
      results ??= await overSeeds(200, model, options, onCpu.ensemble);
      const scores = results.map(({ observables }) => pick(observables)).map(([x, error]) => (x[1] - truth) / error[1]);
      expectStandardNormal(scores, label);
    });
  },
);

describe('a bias estimate is within a factor of two of the true bias', () => {
  const expectWithinFactorTwo = (estimate, truth) =>
    expectNear(Math.log2(estimate / truth), 0, 1, `log2(${estimate}/${truth})`);
  const decaying = sde({ X: 1 }, 'dX = -X*dt + dW');

  test.each([0.5, 0.125, 1 / 32])(
    'for the moments and a quantile, with the Euler method and the step %d',
    async (step) => {
      const options = { method: 'euler', step, paths: 50_000, quantiles: [0.1] };
      const { X } = (await onCpu.simulate(decaying, options)).observables;
      const [mean, exactMean] = [(1 - step) ** (1 / step), Math.exp(-1)];
      const [variance, exactVariance] = [(1 - mean ** 2) / (2 - step), (1 - exactMean ** 2) / 2];
      expectWithinFactorTwo(X.meanBias[1], mean - exactMean);
      expectWithinFactorTwo(X.varianceBias[1], variance - exactVariance);
      const spreadBias = Math.sqrt(variance) - Math.sqrt(exactVariance);
      expectWithinFactorTwo(X.quantiles[0.1].bias[1], mean - exactMean - 1.281551566 * spreadBias);
    },
  );

  test.each([
    [
      'adaptive steps',
      'hard-sparse-outputs',
      { method: 'spark', tol: 0.3, step: 60, end: 60 },
      'X',
      'variance',
      0.00897769123,
    ],
    [
      'Euler at a bound',
      'hard-zero-variance',
      { method: 'euler', step: 0.25, paths: 30_000 },
      'call',
      'mean',
      13.08467014,
    ],
  ])('for %s', async (_, file, options, name, statistic, truth) => {
    const { observables } = await onGpu.simulate(modelFile(`test/cases/${file}.yaml`), { paths: 200_000, ...options });
    const [value, error, bias] = ['', 'Error', 'Bias'].map((part) => observables[name][statistic + part].at(-1));
    expect(Math.abs(value - truth)).toBeGreaterThan(2 * SIGMAS * error);
    expectWithinFactorTwo(bias, value - truth);
  });

  test('and the step that its warning suggests removes the warning', async () => {
    const options = { method: 'euler', paths: 10_000 };
    const { warnings } = await onCpu.simulate(decaying, { ...options, step: 0.25 });
    const step = Number(/bias of about .* --step (\S+) should cure/.exec(warnings[0])[1]);
    expect((await onCpu.simulate(decaying, { ...options, step })).warnings).toEqual([]);
  });
});

describe('--error is met over 20 seeds', () => {
  const SEEDS = 20;
  const expectErrorMet = (results, name, truth, error) => {
    const actualErrors = results.map(({ observables }) => observables[name].mean.at(-1) - truth);
    expect(rms(actualErrors)).toBeLessThan(error * (1 + SIGMAS / Math.sqrt(2 * SEEDS)));
    for (const { observables } of results) expect(observables[name].meanError.at(-1)).toBeLessThanOrEqual(error);
  };

  test('on a call', async () => {
    expectErrorMet(await overSeeds(SEEDS, bundled('black-scholes'), { error: 0.1 }), 'call', 10.45058357, 0.1);
  });

  test('on a barrier', async () => {
    expectErrorMet(await overSeeds(SEEDS, bundled('barrier'), { error: 0.15 }), 'knockOut', 11.05293317, 0.15);
  });

  test('with several levels, whose result also has the right variance', async () => {
    // A larger initial value has a larger bias, and so needs more levels.
    const start = sized({ quick: 2, full: 10 });
    const model = sde({ X: start }, 'dX = -X*dt + dW');
    const results = await overSeeds(SEEDS, model, { error: 0.004, method: 'euler', estimator: 'multilevel' });
    expectErrorMet(results, 'X', start / Math.E, 0.004);
    for (const { levels, paths, observables } of results) {
      expect(levels.length).toBeGreaterThan(2);
      expect(paths).toBe(levels.reduce((sum, level) => sum + level.paths, 0));
      expectNear(observables.X.variance[1], (1 - Math.exp(-2)) / 2, SIGMAS * observables.X.varianceError[1]);
    }
  });
});

test('a quantile inside the point mass of a payoff at zero is exactly zero', async () => {
  const options = { paths: 5000, step: 1, quantiles: [0.1], set: { K: 120 } };
  const { value, error } = (await onCpu.simulate(bundled('black-scholes'), options)).observables.call.quantiles[0.1];
  expect([value.at(-1), error.at(-1)]).toEqual([0, 0]);
});

test.each([
  ['a heavy tail', sde({ S: 1 }, 'dS = 3*S*dW'), 5000, /A few paths make up most/],
  ['an event that no path hit', sde({ X: 0 }, 'dX = dW', { observe: { hit: 'X > 6' } }), 5000, /rarer than/],
  ['one path', sde({ X: 0 }, 'dX = dW'), 1, /no variance/],
])('%s causes a warning', async (_, model, paths, warning) => {
  expect((await onCpu.simulate(model, { paths, step: 1 })).warnings.join()).toMatch(warning);
});
