/** Tests how the methods reflect, absorb or fail a path that reaches a bound, against known distributions. */
import { describe, expect, test } from 'vitest';
import { PathError } from '../../src/util/errors.js';
import { failureOf, onCpu, sde } from '../support/models.js';
import { expectMean, expectVariance, range } from '../support/statistics.js';

/** P(|Z| < 1) for a standard normal Z. */
const WITHIN_ONE = 0.6826894921;

describe.each(['qe', 'euler', 'spark'])('the method %s', (method) => {
  const options = { method, step: 1 / 128, tol: 1e-2, paths: 3000 };
  const observablesOf = async (model) => (await onCpu.ensemble(model, options)).observables;

  test('reflects a square-root process that touches zero', async () => {
    const model = sde({ V: 0.04 }, 'dV = (0.04 - V)*dt + 0.5*sqrt(V)*dW', { time: { end: 1, every: 0.125 } });
    const { V } = await observablesOf(model);
    expectMean(V, 0.04);
    expectVariance(V, 0.005 * (1 - Math.exp(-2)));
    const { trajectories } = await onCpu.simulatePaths(model, range(200), options);
    expect(Math.min(...trajectories.flatMap(({ observables }) => observables.V))).toBeGreaterThanOrEqual(0);
  });

  test('absorbs a branching process at zero permanently', async () => {
    const observe = { X: 'X', dead: 'X == 0', revived: '(at(X, 0.5) == 0)*X' };
    const { X, dead, revived } = await observablesOf(sde({ X: 0.5 }, 'dX = sqrt(X)*dW', { observe }));
    expectMean(X, 0.5);
    expectVariance(X, 0.5);
    expectMean(dead, Math.exp(-1));
    expect(revived.mean[1]).toBe(0);
  });

  test('keeps a Wright-Fisher process within both bounds', async () => {
    const observe = { X: 'X', mixed: 'X*(1 - X)', outside: 'X < 0 or X > 1' };
    const { X, mixed, outside } = await observablesOf(
      sde({ X: 0.3 }, 'dX = sqrt(X*(1 - X))*dW', { bounds: { X: [0, 1] }, observe }),
    );
    expectMean(X, 0.3);
    expectMean(mixed, 0.21 / Math.E);
    expect(outside.mean[1]).toBe(0);
  });

  test('absorbs a Brownian motion, whose noise does not vanish', async () => {
    const sections = { bounds: { X: [0, Infinity] }, observe: { X: 'X', alive: 'X > 0' } };
    const { X, alive } = await observablesOf(sde({ X: 1 }, 'dX = dW', sections));
    expectMean(X, 1);
    expectMean(alive, WITHIN_ONE);
  });

  test('reflects a Brownian motion with an inward drift, at an upper bound', async () => {
    const { X } = await observablesOf(sde({ X: 2 }, 'dX = -1e-9*dt + dW', { bounds: { X: [-Infinity, 2] } }));
    expectMean(X, 2 - Math.sqrt(2 / Math.PI));
    expectVariance(X, 1 - 2 / Math.PI);
  });

  test.each([
    ['vanishes', sde({ X: 0.1 }, 'dX = -0.5*dt + sqrt(X)*dW'), 'lower'],
    ['does not vanish', sde({ X: 0 }, 'dX = dt + dW', { bounds: { X: [-Infinity, 1] } }), 'upper'],
  ])('fails a path at a bound with an outward drift, where the noise %s', async (_, model, side) => {
    const error = await failureOf(observablesOf(model));
    expect(error).toBeInstanceOf(PathError);
    expect(error.message).toContain(`X reached its ${side} bound, where its drift points outward`);
  });

  test('preserves the sign of a geometric Brownian motion, even with a long step', async () => {
    const model = sde({ S: -1 }, 'dS = 2*S*dW', { observe: { negative: 'S < 0' } });
    const { observables } = await onCpu.ensemble(model, { ...options, step: 1 });
    expect(observables.negative.mean).toEqual([1, 1]);
  });
});
