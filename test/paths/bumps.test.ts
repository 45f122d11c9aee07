/** Tests finite-difference sensitivities where a careless bump would cross a barrier, a bound or a strike. */
import { describe, expect, test } from 'vitest';
import { BACKENDS } from '../support/known.js';
import { Phi, phi, touches } from '../support/exact.js';
import { sde } from '../support/models.js';
import { expectNear, SIGMAS } from '../support/statistics.js';

describe.each(BACKENDS)('on the %s, a bump', (_, { simulate }) => {
  /** Estimates the sensitivity of `payoff` to the parameter `by`, for a Brownian motion X that starts at X0 = 100. */
  const sensitivityOf = async (payoff, by, parameters, sections = {}) => {
    const model = sde({ X: 'X0' }, 'dX = 10*dW', {
      parameters: { X0: 100, ...parameters },
      observe: { payoff },
      ...sections,
    });
    const { observables } = await simulate(model, { paths: 40_000, step: 1, sensitivity: [by] });
    return observables.payoff.sensitivities[by];
  };
  const expectSensitivity = ({ value, error }, expected) => {
    expectNear(value.at(-1), expected, SIGMAS * error.at(-1) + 1e-4 * Math.abs(expected), 'the sensitivity');
    expect(error.at(-1)).toBeLessThan(0.15 * Math.abs(expected));
  };

  test.each([
    ['lowest(X) > H', 'X0', 99.95, 0.2 * phi(0.005)],
    ['lowest(X) > H', 'H', 99.95, -0.2 * phi(0.005)],
    ['lowest(X) > H', 'X0', 99.9999, 0.2 * phi(0)],
    ['highest(X > H)', 'X0', 100.02, 0.2 * phi(0.002)],
    ['max(highest(X) - H, 0)', 'H', 100, -touches(0)],
    ['X*(at(X, 0) > H)', 'X0', 99.98, 1],
    ['at(X, 1e-4) > H', 'X0', 100.02, 10 * phi(0.2)],
  ])('of %s by %s does not cross the threshold H = %d', async (payoff, by, H, expected) => {
    expectSensitivity(await sensitivityOf(payoff, by, { H }), expected);
  });

  test('stays within a bound', async () => {
    expectSensitivity(
      await sensitivityOf('X > H', 'X0', { H: 99.99 }, { bounds: { X: ['H', null] } }),
      0.2 * phi(0.001),
    );
  });

  test('does not straddle a strike at the first output', async () => {
    const call = await sensitivityOf('max(X - H, 0)', 'X0', { H: 99.95 });
    expectNear(call.value[0], 1, 1e-4);
    expectSensitivity(call, Phi(0.005));
    expect((await sensitivityOf('X > H', 'X0', { H: 99.95 })).value[0]).toBe(0);
  });

  test('of a rare jump rate has a small error, because the first jump is stratified', async () => {
    const jumps = { Up: { rate: 'rate' }, Down: { rate: 'rate*t' } };
    const observe = { X: 'X', square: 'X^2' };
    const model = sde({ X: 0 }, 'dX = dUp - 3*dDown', {
      parameters: { rate: 0.01 },
      jumps,
      observe,
      time: { at: [0.5, 1] },
    });
    const { X, square } = (await simulate(model, { paths: 8192, step: 0.5, sensitivity: ['rate'] })).observables;
    const expectations = [
      [X, 1, 0.125],
      [X, 2, -0.5],
      [square, 2, 5.5 + 0.005],
    ];
    for (const [observable, output, expected] of expectations) {
      const { value, error } = observable.sensitivities.rate;
      expectNear(value[output], expected, SIGMAS * error[output] + 1e-4);
      // Without stratification, even a bump of 30% leaves a standard error of 0.2 or more.
      expect(error[output]).toBeLessThan(0.03);
    }
  });
});
