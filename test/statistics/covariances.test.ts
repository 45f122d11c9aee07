/** Tests `--covariance`: its values, errors and bias, and how it appears in each output format. */
import { describe, expect, test } from 'vitest';
import { formatResult } from '../../src/hosts/node/index.js';
import { readStored } from '../../src/stored/read-result.js';
import { onGpu } from '../support/gpu.js';
import { failureOf, onCpu, sde } from '../support/models.js';
import { expectNear, expectStandardNormal, range, SIGMAS } from '../support/statistics.js';

/** Two decaying states with correlated noise, far from zero, and a third that is independent of both. */
const MODEL = sde({ X: 50, Y: -1, Z: 0 }, ['dX = (50 - X)*dt + dW1', 'dY = -2*Y*dt + 3*dW2', 'dZ = dW3'], {
  correlation: [['W1', 'W2', -0.6]],
  time: { end: 1, every: 0.5 },
});
/** Returns the exact covariance of X and Y at time t. */
const exact = (t) => -0.6 * (1 - Math.exp(-3 * t));

describe.each([
  ['GPU', onGpu],
  ['CPU', onCpu],
])('on the %s', (_, { simulate }) => {
  test('each covariance is right, and is listed under both of its observables', async () => {
    const { observables, times, options, warnings } = await simulate(MODEL, {
      paths: 3e4,
      covariance: ['Y', 'X', 'Z'],
    });
    const { X, Y, Z } = observables;
    expect([options.covariance, warnings]).toEqual([['Y', 'X', 'Z'], []]);
    expect([X, Y, Z].map(({ covariances }) => Object.keys(covariances).join())).toEqual(['Y,Z', 'X,Z', 'Y,X']);
    expect(X.covariances.Y).toEqual(Y.covariances.X);
    expect(X.covariances.Y.error[0]).toBe(0);
    times.forEach((t, i) => {
      expectNear(X.covariances.Y.value[i], exact(t), SIGMAS * X.covariances.Y.error[i]);
      expectNear(Z.covariances.X.value[i], 0, SIGMAS * Z.covariances.X.error[i]);
    });
  });

  test('the estimated bias matches the known bias of the Euler method', async () => {
    const options = { paths: 1e5, method: 'euler', step: 1 / 8, covariance: ['X', 'Y'] };
    const { value, error, bias } = (await simulate(MODEL, options)).observables.Y.covariances.X;
    const decay = (7 / 8) * (6 / 8);
    const euler = ((-1.8 / 8) * (1 - decay ** 8)) / (1 - decay);
    expectNear(value[2], euler, SIGMAS * error[2]);
    expectNear(bias[2] / (euler - exact(1)), 1, 0.25);
  });
});

test.each([false, true])('the standard error matches the actual scatter (antithetic: %s)', async (antithetic) => {
  const model = sde({ X: 0 }, 'dX = dW', { observe: { A: 'exp(X/4) + 3', B: 'X + X^2/2' } });
  const scores = [];
  for (const seed of range(200)) {
    const options = { paths: 4000, step: 1, seed, antithetic, covariance: ['A', 'B'] };
    const { value, error } = (await onCpu.ensemble(model, options)).observables.A.covariances.B;
    scores.push((value[1] - Math.exp(1 / 32) * (1 / 4 + 1 / 32)) / error[1]);
  }
  expectStandardNormal(scores, 'the covariance');
});

test('the corrections of a multilevel run also apply to covariances', async () => {
  const { levels, observables } = await onCpu.simulate(MODEL, {
    error: 0.004,
    method: 'euler',
    estimator: 'multilevel',
    every: 1,
    covariance: ['X', 'Y'],
  });
  const { value, error, bias } = observables.X.covariances.Y;
  expect(levels.length).toBeGreaterThan(1);
  expectNear(value[1] - bias[1], exact(1), SIGMAS * error[1]);
  expect(Math.abs(bias[1])).toBeLessThan(0.03);
});

test('covariances appear in the table, the CSV and the HTML of a stored result', async () => {
  const result = await onCpu.simulate(MODEL, { paths: 100, covariance: ['X', 'Y'] });
  const stored = readStored(await formatResult(result, 'json'), 'result.json');
  expect(await formatResult(stored, 'table')).toContain('covariance with Y');
  expect(await formatResult(stored, 'csv')).toContain(
    `1,Y,covariance,X,${result.observables.X.covariances.Y.value[2]},`,
  );
  expect(await formatResult(stored, 'html')).toContain('Covariance of X and Y');
});

test.each([
  [{ covariance: ['X'] }, /at least two/],
  [{ covariance: ['X', 'y'] }, /"y", which is not an observable. Did you mean "Y"/],
  [{ covariance: 'X,Y' }, /--covariance must be at most 32 names/],
])('%j is refused', async (options, message) => {
  expect(await failureOf(onCpu.simulate(MODEL, options))).toMatchObject({
    name: 'InputError',
    message: expect.stringMatching(message),
  });
});
