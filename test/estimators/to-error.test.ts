/** Tests the estimator for `--error`: what it chooses, the error that it reaches, and its warnings. */
import { expect, test } from 'vitest';
import { varyJob } from '../../src/compile/job.js';
import { pathCost } from '../../src/estimators/multilevel.js';
import { doSobolPointsPay } from '../../src/estimators/plan-to-error.js';
import { MeanForecast } from '../../src/plan/mean-forecast.js';
import { resultTable } from '../../src/report/terminal-tables.js';
import { onGpu } from '../support/gpu.js';
import { drafted, watched } from '../support/ledgers.js';
import { bundled, failureOf, onCpu, sde } from '../support/models.js';
import { expectNear, range, rms, SIGMAS } from '../support/statistics.js';

const DECAY = sde({ X: 10 }, 'dX = -X*dt + dW', { time: { end: 1, every: 0.25 } });

/** Returns the root-mean-square error of a mean at one output, counting its bias plus one error of that bias. */
const totalError = ({ meanError, meanBias, meanBiasError }, output) =>
  Math.hypot(meanError[output], Math.abs(meanBias[output]) + meanBiasError[output]);

test('the result explains the choices, and the printed bound on the bias is within the requested error', async () => {
  const result = await onCpu.simulate(bundled('heston-call'), { error: 0.02 });
  const { call } = result.observables;
  expect(result.options).toEqual({ error: 0.02, sampling: 'sobol', estimator: 'single' });
  expect(totalError(call, 4)).toBeLessThanOrEqual(0.02);
  expect(Math.abs(call.meanBias[4]) + 2 * call.meanBiasError[4]).toBeLessThan(0.02);
  expect(resultTable(result)).toMatch(
    /chose Sobol points, which need about \d+ times fewer paths; .*one level.*\nrequested error 0.02; reached/,
  );
  expect(result.warnings).toEqual([]);
});

test('Sobol points are not used for a model without noise, or if antithetic pairs are requested', async () => {
  const noiseless = await onCpu.simulate(sde({ X: 1 }, 'dX = -X*dt'), { error: 1e-3 });
  const paired = await onCpu.simulate(DECAY, { error: 0.01, antithetic: true });
  expect([noiseless.options.sampling, paired.options.sampling]).toEqual(['random', 'random']);
});

test('Sobol points are chosen only if their gain exceeds their cost by more than its own uncertainty', () => {
  const job = varyJob(drafted(DECAY, { method: 'euler', sampling: 'sobol' }).job, { step: 1 / 64 });
  const relativeCost = pathCost(job) / pathCost(varyJob(job, { noise: 'independent' }));
  const paysWith = (gain) => {
    const forecast = new MeanForecast({
      mean: 0,
      spread: 1,
      reducedSpread: 1,
      tailSize: 0,
      trialPaths: 4096,
      sobolGain: gain,
      constantGain: 1,
    });
    return doSobolPointsPay([[forecast], [forecast]], { error: 1e-3 }, job);
  };
  expect([1.4 * relativeCost, 1.8 * relativeCost].map(paysWith)).toEqual([false, true]);
});

test('a relative error applies to each mean separately', async () => {
  const model = sde({ X: 0 }, 'dX = dW', { observe: { large: '1000*(X > 0)', small: '1e-3*(X > 2)' } });
  const { observables, options } = await onCpu.simulate(model, {
    error: '2%',
    sampling: 'random',
    varianceReduction: 'off',
  });
  expect(options).toMatchObject({ error: 0.02, relative: true });
  expect(observables.small.meanError[1] / observables.small.mean[1]).toBeLessThanOrEqual(0.02);
  expect(observables.small.meanError[1] / observables.small.mean[1]).toBeGreaterThan(0.015);
});

test('a relative error is refused for a mean of zero', async () => {
  const error = await failureOf(onCpu.simulate(sde({ X: 0 }, 'dX = dW'), { error: '1%' }));
  expect(error.message).toMatch(/mean of X cannot be distinguished from zero/);
});

test('with --all-outputs, the error also holds at the output with the largest spread', async () => {
  const fading = sde({ X: 0 }, 'dX = dW', { observe: { Y: '(1.01 - t)*X' }, time: { end: 1, every: 0.5 } });
  const [last, all] = await Promise.all(
    [false, true].map((allOutputs) => onCpu.simulate(fading, { error: 1e-3, sampling: 'random', allOutputs })),
  );
  expect(totalError(last.observables.Y, 1)).toBeGreaterThan(2e-3);
  expect(totalError(all.observables.Y, 1)).toBeLessThanOrEqual(1e-3);
});

test('the run continues in search of a rare payoff that its first paths all miss', async () => {
  const rare = sde({ X: 0 }, 'dX = dW', { observe: { far: 'X > 4.5' } });
  const runs = await Promise.all(
    range(8).map((seed) => onCpu.simulate(rare, { error: 2e-6, importance: 'off', seed })),
  );
  // The mean of eight squared errors exceeds 4.7 times its expectation with a probability of only 1e-5.
  expect(rms(runs.map(({ observables }) => observables.far.mean[1] - 3.3977e-6))).toBeLessThan(Math.sqrt(4.7) * 2e-6);
  expect(Math.min(...runs.map(({ paths }) => paths))).toBeGreaterThan(1e5);
});

test.each([
  ['richardson', onCpu],
  ['richardson', onGpu],
  ['multilevel', onGpu],
])('%s with Sobol points removes the bias of a long step', async (estimator, library) => {
  const result = await library.simulate(DECAY, { error: 5e-4, method: 'euler', estimator });
  const { X } = result.observables;
  expect(result.options).toMatchObject({ sampling: 'sobol', estimator });
  expectNear(X.mean[4] - X.meanBias[4], 10 / Math.E, SIGMAS * Math.hypot(X.meanError[4], X.meanBiasError[4]));
  expect(totalError(X, 4)).toBeLessThanOrEqual(5e-4);
  // Without corrections, the Euler method would have a bias of 1.84 times the step.
  expect(1.84 * result.levels[0].step).toBeGreaterThan(10 * 5e-4);
});

test('Richardson extrapolation is chosen automatically where it is cheapest', async () => {
  const { run } = await watched(sde({ X: 10 }, 'dX = -X*dt + X*sin(X)*0.01*dW'), { error: 1e-4, method: 'euler' });
  expect(run.result().strategy).toMatch(/Richardson's extrapolation, about \d+ times cheaper/);
});

test('a given step that is too long for the requested error causes a warning', async () => {
  const { warnings } = await onCpu.simulate(DECAY, { error: 0.01, method: 'euler', step: 0.125, estimator: 'single' });
  expect(warnings).toEqual([
    expect.stringMatching(/bias of X keeps its error above --error 0.01. Give a --step below 0.125/),
  ]);
});

test('the total in progress reports is a forecast of the final number of paths', async () => {
  const totals = [];
  const { paths } = await onCpu.simulate(bundled('barrier'), {
    error: 0.005,
    onProgress: ({ total }) => totals.push(total),
  });
  expectNear(Math.log2(totals[0] / paths), 0, 2);
  expect(totals.at(-1)).toBe(paths);
});

test('a biased quantile causes a warning even if the mean meets the requested error', async () => {
  // The mean does not depend on the step, but the spread does.
  const model = sde({ X: 0 }, 'dX = -4*X*dt + dW');
  const options = { error: 1e-3, method: 'euler', step: 1 / 8 };
  expect((await onCpu.simulate(model, options)).warnings).toEqual([]);
  expect((await onCpu.simulate(model, { ...options, quantiles: [0.1] })).warnings).toEqual([
    expect.stringMatching(/of X at 0.1 at t = 1 has a bias .* should cure/),
  ]);
});

test('a bias that neighbouring levels share is reported, even if it is far below the requested error', async () => {
  const equations = ['dA = -49000*A*dt', 'dx = v*dt', 'dv = (25600*(1 - x) - 35.2*v)*dt', 'dS = 0.27*S*dW'];
  const model = sde({ A: 1, x: 0, v: 0, S: 100 }, equations, {
    events: { halt: { when: 'x >= 1.6329', stop: true } },
    time: { at: [0.071, 1.4] },
    observe: { T: 'first(halt)', S: 'S' },
  });
  const { mean, meanBias, meanBiasError } = (await onCpu.simulate(model, { error: 0.08, method: 'stiff' })).observables
    .T;
  // The damped oscillation, which has a closed form, first reaches the threshold at this time.
  const bias = mean[2] - 0.0169282;
  expect(Math.abs(bias)).toBeGreaterThan(1e-5);
  expectNear(meanBias[2], bias, 2 * meanBiasError[2]);
  expect(meanBiasError[2]).toBeLessThan(0.1 * Math.abs(bias));
});
