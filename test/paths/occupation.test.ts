// Tests occupation times such as `integral(X > 0)` against the closed forms for Brownian motion.
import { describe, expect, test } from 'vitest';
import { BACKENDS, expectMeans } from '../support/known.js';
import { integrate, Phi, touches } from '../support/exact.js';
import { sde } from '../support/models.js';
import { expectVariance } from '../support/statistics.js';

describe.each(BACKENDS)('on the %s, the integral of a condition', (_, { simulate }) => {
  const run = async (initial, equations, truths, options, rest = {}) => {
    const model = sde(initial, equations, { observe: Object.keys(truths), ...rest });
    const result = await simulate(model, { paths: 10_000, ...options });
    expectMeans(result, truths);
    return result;
  };

  test.each(['euler', 'qe', 'spark'])(
    'has the right mean, and is zero unless the path crosses, after one step of %s',
    async (method) => {
      const truths = {
        'integral(X > 0)': 0.5,
        'integral(X < 0) + integral(X > 0)': 1,
        'integral(X > 0.5 and X < 0.52)': 0.00778938376,
        'integral(X > 1) > 0': touches(1),
        '(integral(X > 1) > 0) != highest(X > 1)': 0,
      };
      await run({ X: 0 }, 'dX = dW', truths, { method, step: 1 });
    },
  );

  test('has no spurious variance if noise reaches the quantity only through its speed', async () => {
    // X passes 1/2 at the time 1/2 minus the integral of 0.001 W up to then.
    const above = 'integral(X > 0.5)';
    const options = { method: 'shark', step: 0.07, tol: 0.1 };
    const { observables } = await run({ X: 0, V: 1 }, ['dX = V*dt', 'dV = 0.001*dW'], { [above]: 0.5 }, options);
    expectVariance(observables[above], (0.001 ** 2 * 0.5 ** 3) / 3);
  });

  test('follows the arcsine law and the distribution of local time, and rejects no step', async () => {
    const localTime = 'integral(abs(X) < 1e-4)/2e-4';
    const truths = {
      'integral(X > 0) > 0.9': 1 - (2 / Math.PI) * Math.asin(Math.sqrt(0.9)),
      'integral(floor(X))': -0.5,
      [localTime]: Math.sqrt(2 / Math.PI),
    };
    const { observables, steps } = await run({ X: 0 }, 'dX = dW', truths, { step: 1 / 32, tol: 1e-4 });
    expectVariance(observables[localTime], 1 - 2 / Math.PI);
    expect(steps.rejected).toBe(0);
  });

  test('is right for a price, also when it is written as a state', async () => {
    const above = (t, drift) => Phi((drift * t - Math.log(1.1)) / (0.3 * Math.sqrt(t)));
    const truths = {
      A: integrate((t) => above(t, -0.045), 0, 1),
      'integral(S*(S > 1.1))': integrate((t) => above(t, 0.045), 0, 1),
    };
    const options = { step: 1 / 16, tol: 1e-4 };
    const { steps } = await run({ S: 1, A: 0 }, ['dS = 0.3*S*dW', 'dA = (S > 1.1)*dt'], truths, options);
    expect(steps.rejected).toBe(0);
  });

  test('still halves steps for a factor that changes with time', async () => {
    const truths = { 'integral((X > 0)*exp(-40*t))': 0.5 / 40 };
    await run({ X: 0 }, 'dX = dW', truths, { step: 0.25, tol: 1e-4, paths: 2000 });
  });

  test('stops growing once a bound has absorbed the state', async () => {
    const truths = { 'integral(X > 0 and X < 2)': 1, 'integral(abs(X - 1) < 1)': 1, 'integral(X > 0 and X < 1)': 0.5 };
    const rest = { bounds: { X: [0, 2] }, time: { end: 10 } };
    await run({ X: 1 }, 'dX = dW', truths, { step: 1 / 16, paths: 4000 }, rest);
  });
});
