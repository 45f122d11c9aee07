/** Tests whole runs with conditional Monte Carlo and automatic control variates. */
import { describe, expect, test } from 'vitest';
import { resultTable } from '../../src/report/terminal-tables.js';
import { Phi } from '../support/exact.js';
import { onGpu } from '../support/gpu.js';
import { BACKENDS } from '../support/known.js';
import { bundled, failureOf, onCpu, sde } from '../support/models.js';
import { sized } from '../support/power.js';
import { expectMean, expectNear, expectStandardNormal, range, rms, SIGMAS } from '../support/statistics.js';
import { heston, HESTON_PRICE, HESTON_SPELLINGS } from '../support/stochastic-volatility.js';

const BOTH = /conditional Monte Carlo over the noise of [SX], and control variates from [SXV]/;
const PINNED = { method: 'qe', step: 1 / 32, tol: 0.1, paths: 16_384 };
const REDUCED = { ...PINNED, varianceReduction: 'on' };
/** `qe` has a bias of about 0.0005 in Heston's call at that step. */
const PINNED_BIAS = 0.001;

/** Checks a mean against the requested root-mean-square error, of which the bias may take a part. */
const expectWithin = (series, truth, error) => expectMean(series, truth, 0.7 * error);

/** Returns Black's price of a call on a forward, given the variance of its logarithm. */
function black(forward, strike, variance) {
  const d = Math.log(forward / strike) / Math.sqrt(variance) + Math.sqrt(variance) / 2;
  return forward * Phi(d) - strike * Phi(d - Math.sqrt(variance));
}

const merton = (rate) =>
  sde({ S: 100 }, 'dS = S*(0.2*dW + (exp(J) - 1)*dN)', {
    parameters: { rate },
    jumps: { N: { rate: 'rate', marks: { J: 'normal(0.5, 0.1)' } } },
    observe: { call: 'max(S - 100, 0)' },
  });

describe('a run to a given error', () => {
  const runs = Object.keys(HESTON_SPELLINGS).flatMap((name) => BACKENDS.map((backend) => [name, ...backend]));
  test.each(runs)('reduces the variance of Heston’s call with %s (%s)', async (name, _, library) => {
    const result = await library.simulate(HESTON_SPELLINGS[name], { error: 0.005 });
    expect(result.strategy).toMatch(BOTH);
    expect(result.warnings).toEqual([]);
    // Sobol points alone need about 200,000 paths.
    expect(result.paths).toBeLessThan(50_000);
    expectWithin(result.observables.call, HESTON_PRICE, 0.005);
  });

  test('integrates out the normal marks of jumps', async () => {
    const { strategy, observables } = await onCpu.simulate(bundled('bates'), { error: 0.005 });
    expect(strategy).toMatch(BOTH);
    expectWithin(observables.call, 11.10298011, 0.005);
  });

  test('does not take a strict local martingale for a control', async () => {
    const { strategy, observables } = await onCpu.simulate(sde({ S: 1 }, 'dS = S^2*dW'), { error: 0.01 });
    expect(strategy).not.toMatch(/control/);
    expectWithin(observables.S, 2 * Phi(1) - 1, 0.01);
  });

  test.each([
    ['it is switched off', heston(), { error: 0.01, varianceReduction: 'off' }],
    ['the smallest run is accurate enough', heston(), { error: 0.1 }],
    ['the user names a control', bundled('heston-call'), { error: 0.02, control: ['S'] }],
    ['a jump is too rare for a small run to meet', merton(1e-4), { error: 0.003 }],
  ])('reduces nothing if %s', async (_, model, options) => {
    expect((await onCpu.simulate(model, options)).strategy).not.toMatch(/conditional|control variates from/);
  });

  test.each(['multilevel', 'richardson'])('works with the estimator %s', async (estimator) => {
    // X is normal, and the strike is its mean. Y shares its noise, so that cannot be integrated out.
    const model = sde({ X: 10, Y: 0 }, ['dX = -X*dt + dW', 'dY = dW'], {
      observe: { call: 'max(X - 10/exp(1), 0) + Y' },
    });
    const options = { error: 0.002, estimator, method: 'euler', sampling: 'random' };
    const { strategy, levels, observables } = await onCpu.simulate(model, options);
    expect(strategy).toMatch(/control variates from/);
    expect(levels.length).toBeGreaterThan(1);
    expectWithin(observables.call, Math.sqrt((1 - Math.exp(-2)) / (4 * Math.PI)), 0.002);
  });

  test('moves to the GPU if a payoff that the trial missed makes it long', async () => {
    const model = sde({ X: 0 }, 'dX = dW', { observe: { Y: 'X + 1000*(X > 3.9)' } });
    const options = { error: 0.0025, step: 1 / 32, sampling: 'random', varianceReduction: 'off', backend: 'auto' };
    const result = await onGpu.simulate(model, options);
    expect(result).toMatchObject({ backend: 'gpu', warnings: [], check: { passed: true, paths: 64 } });
    expectMean(result.observables.Y, 1000 * Phi(-3.9));
  });

  test('runs on the CPU if it is short and the back end is automatic, and says so', async () => {
    const short = await onGpu.simulate(heston(), { error: 0.01, backend: 'auto' });
    expect(short).toMatchObject({ backend: 'cpu', warnings: [], strategy: expect.stringMatching(/; the CPU/) });
    expect((await onGpu.simulate(heston(), { error: 0.001, backend: 'auto' })).backend).toBe('gpu');
    expect((await onGpu.simulate(heston(), { paths: 100, backend: 'auto' })).backend).toBe('gpu');
  });
});

describe.each(BACKENDS)('a run with a number of paths (%s)', (_, library) => {
  test('reduces only on request, and then changes nothing but the means', async () => {
    const model = heston(undefined, { parameters: { K: 100 }, observe: { call: 'exp(-0.03*t)*max(S - K, 0)' } });
    const asked = { quantiles: [0.9], sensitivity: ['K'] };
    const plain = await library.simulate(model, { ...PINNED, ...asked });
    const reduced = await library.simulate(model, { ...REDUCED, ...asked });
    expect(plain.strategy).toBeUndefined();
    expect(resultTable(reduced)).toMatch(/^chose conditional Monte Carlo/m);

    const [before, after] = [plain, reduced].map(({ observables }) => observables.call);
    expect(after.meanError[1]).toBeLessThan(before.meanError[1] / 4);
    expectMean(after, HESTON_PRICE, PINNED_BIAS);
    const drawnNumbers = ({ variance, quantiles, sensitivities }) => [
      variance[1],
      quantiles['0.9'].value[1],
      sensitivities.K.value[1],
    ];
    drawnNumbers(after).forEach((value, i) => expectNear(value / drawnNumbers(before)[i], 1, 1e-5));
  });

  test('gives Black’s formula where all the noise can be integrated out, at every output', async () => {
    const model = sde({ S: 100 }, 'dS = 0.2*S*dW', { time: { end: 1, every: 0.5 }, observe: { c: 'max(S - 110, 0)' } });
    const { observables, warnings } = await library.simulate(model, { paths: 8192, varianceReduction: 'on' });
    const { mean, meanError, variance } = observables.c;
    expect(warnings).toEqual([]);
    expect(variance[2]).toBeGreaterThan(50);
    for (const i of [1, 2]) {
      expectNear(mean[i], black(100, 110, 0.02 * i), 1e-4);
      // The error allows for an outcome so rare that no path met it, which could move the mean as much as one path
      // does.
      expect(meanError[i]).toBeGreaterThan(Math.sqrt(variance[i]) / 8192);
      expect(meanError[i]).toBeLessThan(Math.sqrt(variance[i]) / 1000);
    }
  });

  test('works with antithetic pairs', async () => {
    const { strategy, observables } = await library.simulate(heston(), { ...REDUCED, antithetic: true });
    expect(strategy).toMatch(BOTH);
    expectMean(observables.call, HESTON_PRICE, PINNED_BIAS);
  });

  test('shares the conditional mean among the points of a sweep, and of a prepared model', async () => {
    const model = heston(undefined, { parameters: { K: 90 }, observe: { call: 'exp(-0.03*t)*max(S - K, 0)' } });
    const { sweep } = await library.sweep(model, { K: [80, 100, 120] }, REDUCED);
    const prepared = await (
      await library.prepare(model, { ...REDUCED, ranges: { K: [80, 120] } })
    ).run({ set: { K: 100 } });
    for (const { strategy, observables } of [sweep[1], prepared]) {
      expect(strategy).toBe('conditional Monte Carlo over the noise of S');
      // Independent paths give 0.081.
      expect(observables.call.meanError[1]).toBeLessThan(0.05);
      expectMean(observables.call, HESTON_PRICE, PINNED_BIAS);
    }
  });
});

test.each(['taylor', 'spark', 'qe'])('%s gives the same reduced means on both back ends', async (method) => {
  const model = sde({ X: 0.5 }, 'dX = 3*(1 - X)*dt + 0.5*sqrt(1 + X^2)*dW', { observe: { Y: 'max(X, 0.8)' } });
  const options = { ...REDUCED, method, tol: 0.01 };
  const [onHost, onDevice] = [await onCpu.simulate(model, options), await onGpu.simulate(model, options)];
  expect(onDevice).toMatchObject({ strategy: 'control variates from X', check: { passed: true } });
  const { mean, meanError } = onHost.observables.Y;
  expectNear(onDevice.observables.Y.mean[1], mean[1], meanError[1] / 100);
});

test('a noise coefficient that fades until f32 underflows does not fail the CPU check', async () => {
  const equations = ['dX = 8.9*Y*dt', 'dY = -(8.9*X + 0.15*Y)*dt + 0.32*sqrt(17*exp(-((t - 0.52)/0.12)^2))*X*dW'];
  const model = sde({ X: 'lognormal(0.25, 0.3)', Y: 0 }, equations, { time: { at: [0.68, 2, 4] } });
  const result = await onGpu.simulate(model, { ...REDUCED, paths: 8192, method: 'taylor', step: 0.00149, tol: 0.002 });
  expect(result).toMatchObject({ strategy: expect.stringMatching(/control/), check: { passed: true } });
});

test('a reduced mean that the rounding of a threshold would shift is computed in f64', async () => {
  const model = sde({ Y: 300.1 }, 'dY = 0.04*dW', { observe: { above: 'Y > 300.14' } });
  const result = await onGpu.simulate(model, { paths: 65_536, varianceReduction: 'on', backend: 'auto' });
  expect(result.warnings.join()).toMatch(/mean of above more accurately than f32/);
  expectMean(result.observables.above, Phi(-1));
});

test('a sweep reduces nothing if a jump is too rare at one of its points', async () => {
  const strategiesOver = async (rate) => {
    const { sweep } = await onCpu.sweep(merton(1), { rate }, { paths: 4096, varianceReduction: 'on' });
    return sweep.map(({ strategy }) => strategy);
  };
  expect(await strategiesOver([1, 2])).not.toContain(undefined);
  expect(await strategiesOver([1, 1e-4])).toEqual([undefined, undefined]);
});

test.each(['random', 'sobol'])(
  'the reduced standard error does not understate the error with %s paths',
  async (sampling) => {
    const model = sde({ S: 100, U: 100 }, ['dS = 0.2*S*dW1', 'dU = 0.3*U*dW2'], {
      correlation: [['W1', 'W2', 0.4]],
      observe: { exchange: 'max(S - U, 0)' },
    });
    const margrabe = black(100, 100, 0.2 ** 2 + 0.3 ** 2 - 2 * 0.4 * 0.2 * 0.3);
    const scores = [];
    for (const seed of range(sized({ quick: 60, full: 400 }))) {
      const { observables } = await onCpu.ensemble(model, { paths: 4096, sampling, seed, varianceReduction: 'on' });
      scores.push((observables.exchange.mean[1] - margrabe) / observables.exchange.meanError[1]);
    }
    // With so few Sobol points, the allowance for outcomes that no path met exceeds the scatter.
    if (sampling === 'sobol') expect(rms(scores)).toBeLessThan(1 + SIGMAS / Math.sqrt(2 * scores.length));
    else expectStandardNormal(scores, 'the exchange option');
  },
);

test.each([
  [{ control: ['S'] }, /cannot be combined with --control/],
  [{ keepGoing: true }, /cannot be combined with --keep-going/],
])('asking for it together with %j is refused', async (options, message) => {
  const { message: text } = await failureOf(onCpu.simulate(bundled('heston-call'), { ...REDUCED, ...options }));
  expect(text).toMatch(message);
});
