/** Tests the multirate method, with steps that span many relaxation times, against moments that are known exactly. */
import { describe, expect, test } from 'vitest';
import { hostServices } from '../../src/backends/host-services.js';
import { samplePaths } from '../../src/backends/reference/tasks.js';
import { chooseMethod } from '../../src/methods/methods.js';
import { fastVariableWarnings } from '../../src/plan/fast-variables.js';
import { leverageError } from '../../src/plan/leverage-error.js';
import { statisticsOf } from '../../src/statistics/registry.js';
import { onGpu } from '../support/gpu.js';
import { expectMeans, known } from '../support/known.js';
import { finalValues, instanceOf, jobFor, onCpu, sde } from '../support/models.js';
import * as s from '../support/statistics.js';

const method = 'multirate';
const valuesOf = (model, spec, count = 1) => {
  const job = jobFor(model, { method, ...spec });
  return finalValues(job, samplePaths(job, { first: 0, count }));
};
/** The equation of a factor whose stationary variance is 1. */
const factor = (name, rate, noise = 'dW2') => `d${name} = -${rate}*${name}*dt + sqrt(2*${rate})*${noise}`;

const CASES = {
  // Factors with the rates k and l on one noise have the correlation 2 sqrt(k l)/(k + l), and Cov(Y, W) = sqrt(2/k).
  'factors on one noise': known(
    { A: 0, B: 0, C: 0, X: 0 },
    [factor('A', 100), factor('B', 400), factor('C', 1e6), 'dX = dW1', 'dW1 dW2 = -0.8 dt'],
    1,
    { 'A^2': 1, 'C^2': 1, 'A*B': 0.8, 'A*C': 2e4 / 1000100, 'A*X': -0.8 * Math.sqrt(0.02) },
  ),
  'noises that are mixed by hand or correlated': known(
    { A: 0, B: 0 },
    [factor('A', 1e3, '(0.6*dW1 + 0.8*dW2)'), factor('B', 4e3), 'dW1 dW2 = 0.5 dt'],
    1,
    { 'A^2': 1.48, 'A*B': 0.8 * 1.1 },
  ),
  // The Lyapunov equation gives Cov(A, B) = Var B = 3/4.
  'a factor that follows another': known({ A: 5, B: 0 }, [factor('A', 1e4), 'dB = 3e4*(A - B)*dt'], 1, {
    B: 0,
    'A*B': 0.75,
    'B^2': 0.75,
  }),
  // In the limit of a fast factor, X is a Brownian motion with the variance 2 × 1000^2 / 2e6 = 1. The mean of Y^2
  // starts at its stationary value, and stays there.
  'a factor in drifts': known({ X: 0, Y: 1 }, ['dX = 1000*Y*dt', factor('Y', 2e6)], 1, {
    'X^2': 1,
    'integral(Y^2)': 1,
  }),
  'a factor in the noise of a price': known(
    { S: 1, Y: 0 },
    ['dS = 0.5*exp(Y/2 - (1 - exp(-2e4*t))/4)*S*dW1', factor('Y', 1e4), 'dW1 dW2 = -0.9 dt'],
    1,
    { S: 1, 'log(S)': -0.125 },
  ),
  'a mean and a noise that change with time': known(
    { Y: 0 },
    'dY = 1e5*(sin(3*t) - Y)*dt + sqrt(2e5)*if(t < 0.3, 3, 1 + t)*dW',
    1,
    { Y: Math.sin(3), '(Y - sin(3*t))^2': 4 },
  ),
};

describe('eight steps give the exact moments', () => {
  const check = async (library, { model, means }) => {
    const result = await library.ensemble(model, { method, step: 1 / 8, paths: 20_000, seed: 1 });
    expectMeans(result, Object.fromEntries(Object.values<number>(means).map((mean, i) => [`o${i}`, mean])));
  };
  test.each(Object.entries(CASES))('for %s', (_, knownCase) => check(onCpu, knownCase));
  test('on the GPU', () => check(onGpu, CASES['factors on one noise']));
});

test('one step multiplies a deviation by nearly e^(-k h), at every rate k', () => {
  const rates = s.range(24).map((i) => 2 * 1.7 ** i);
  const initial = Object.fromEntries(rates.map((_, i) => [`Y${i}`, 2]));
  const equations = rates.map((rate, i) => `dY${i} = ${rate}*(1 - Y${i})*dt`);
  const job = jobFor(sde(initial, equations), { method, times: [0, 1 / 8] });
  const sample = samplePaths(job, { first: 0, count: 1 });
  for (const [i, rate] of rates.entries())
    s.expectNear(finalValues(job, sample, i)[0] - 1, Math.exp(-rate / 8), 0.1, `the factor at the rate ${rate}`);
});

test.each([
  ['additive', '0.5*dW1', 1],
  ['general', '(1 + sin(2*Y))*dW1', 0.5],
])('the strong order for %s noise is as declared', (_, noise, order) => {
  const model = sde({ X: 0.5, Y: -0.3 }, [`dX = (sin(Y + t) - X)*dt + ${noise}`, 'dY = (t - Y)*dt + dW2'], {
    observe: ['X'],
  });
  const reference = valuesOf(model, { method: 'spark', depth: 11 }, 64);
  const errors = [4, 5, 6, 7].map((depth) => s.rms(valuesOf(model, { depth }, 64).map((x, i) => x - reference[i])));
  s.expectNear(s.orderOf(errors), order, 0.25, 'the order');
});

test('a fast factor stays coupled between levels at an output', () => {
  const model = sde({ Y: 0 }, factor('Y', 1e5));
  const [coarse, fine] = [0, 1].map((depth) => valuesOf(model, { step: 1 / 8, depth }, 200));
  // Independent values would differ by sqrt(2).
  expect(s.rms(coarse.map((y, i) => y - fine[i]))).toBeLessThan(0.2);
});

test('a model without a linear block is refused', () => {
  expect(() => chooseMethod(instanceOf(sde({ X: 0 }, 'dX = -X^3*dt + dW')), method)).toThrow(/no state has a linear/);
});

describe('warnings about long steps', () => {
  const warningsOf = (model, name, paths = 4000) => {
    const job = jobFor(model, { method: name, step: 1 / 16, tol: 0.1 });
    const statistics = statisticsOf(job.instance, job.spec.noise, {});
    return fastVariableWarnings(hostServices, job, paths, statistics).map(({ warning }) => warning);
  };
  const volatility = sde({ X: 0, Y: 0 }, ['dX = exp(Y/2)*dW1', factor('Y', 1e4)]);
  const twoRates = sde({ A: 0, B: 0 }, [factor('A', 1e4), factor('B', 1e7)]);

  test.each([
    ['qe', 'a factor in a noise', volatility],
    ['qe', 'two factors on one noise', twoRates],
    ['stiff', 'two distant rates', twoRates],
  ])('%s warns of %s, and multirate does not', (name, _, model) => {
    expect(warningsOf(model, name)).toEqual([expect.stringContaining('--method multirate')]);
    expect(warningsOf(model, method)).toEqual([]);
  });

  test('multirate warns of a fast variable outside its block', () => {
    const follower = sde({ Y: 0, Z: 0 }, [factor('Y', 1e4), 'dZ = 1e4*(Y^2 - Z)*dt']);
    expect(warningsOf(follower, method)).toHaveLength(1);
  });

  test('the missed leverage is estimated within a factor of three, and matters only in a large ensemble', () => {
    const model = sde({ X: 0, Y: 0 }, ['dX = exp(Y/2)*dW1', factor('Y', 1000), 'dW1 dW2 = -0.7 dt']);
    // With v = e^Y, the true third cumulant is 3 rho sqrt(2/k) e^(5/8) times the mean of e^(u/2) over u in (0, 1). Long
    // steps replace that mean by 1. The variance is e^(1/2), and the bias is a sixth of the skewness.
    const missed = (0.7 * Math.sqrt(2 / 1000) * Math.exp(-1 / 8) * (2 * Math.expm1(0.5) - 1)) / 2;
    const estimate = leverageError(hostServices, jobFor(model, { method, step: 1 / 16 }));
    s.expectNear(Math.log(estimate / missed), 0, Math.log(3), 'the logarithm of the ratio');
    expect([1000, 1e6].map((paths) => warningsOf(model, method, paths).length)).toEqual([0, 1]);
  });
});
