// Tests `highest` and `lowest` of discontinuous expressions, such as whether a path has ever crossed a threshold.
import { describe, expect, test } from 'vitest';
import { hasSlowlyConvergingExtremes } from '../../src/compile/crossings/extremes.js';
import { BACKENDS, expectMeans } from '../support/known.js';
import { integrate, Phi, phi, touches } from '../support/exact.js';
import { jobFor, sde } from '../support/models.js';
import { range } from '../support/statistics.js';

describe.each(BACKENDS)('on the %s, the extreme of a condition', (_, { simulate }) => {
  const check = async (initial, equations, truths, options, rest = {}) => {
    const model = sde(initial, equations, { observe: Object.keys(truths), ...rest });
    expectMeans(await simulate(model, { paths: 10_000, ...options }), truths);
  };

  test.each(['euler', 'qe', 'shark'])('counts crossings within one long step of %s', async (method) => {
    const truths = {
      'highest(X > 1)': touches(1),
      'lowest(X > -1)': 1 - touches(1),
      'highest(X == 1)': touches(1),
      'highest(X > 1 and X < 1.001)': touches(1),
      'lowest(if(X > 1, 2, 5))': 5 - 3 * touches(1),
      'highest(X > 0.5 + 0.5*t)': touches(0.5, -0.5),
      'highest(X > 0 and log(X) > 0)': touches(1),
      'highest(highest(X) > 1)': touches(1),
      'highest(X*(X < 1))': integrate(touches, 0, 1),
      'highest(floor(2*X))': range(12).reduce((sum, k) => sum + touches((k + 1) / 2), 0),
    };
    await check({ X: 0 }, 'dX = dW', truths, { method, step: 1 });
  });

  test('handles two thresholds, and a window in time', async () => {
    // These are the probabilities of staying within (-1, 1), and of being above 1 at some time after t = 0.5.
    const stays = (4 / Math.PI) * (Math.exp(-(Math.PI ** 2) / 8) - Math.exp(-(9 * Math.PI ** 2) / 8) / 3);
    const late = Phi(-Math.SQRT2) + integrate((z) => phi(z) * touches(Math.SQRT2 - z), -6, Math.SQRT2);
    const truths = { 'lowest(abs(X) < 1)': stays, 'highest(X^2 > 1)': 1 - stays, 'highest(X > 1 and t >= 0.5)': late };
    await check({ X: 0 }, 'dX = dW', truths, { step: 1 / 8 });
  });

  test('is exact for prices against a moving barrier or each other', async () => {
    const truths = {
      'highest(S > 120*exp(0.1*t))': touches(Math.log(1.2) / 0.3, -0.145 / 0.3),
      'highest(S > R)': touches(Math.log(1.5) / 0.5, 0.035 / 0.5),
    };
    await check({ S: 100, R: 150 }, ['dS = 0.3*S*dW1', 'dR = 0.4*R*dW2'], truths, { step: 1 });
  });

  test('agrees path by path with the condition on the extreme', async () => {
    const truths = {
      'highest(X > 1) != (highest(X) > 1)': 0,
      'highest(S <= 0.8) != (lowest(S) <= 0.8)': 0,
      'highest(abs(X) > 1 or S > 2) != (highest(X) > 1 or lowest(X) < -1 or highest(S) > 2)': 0,
    };
    await check({ X: 0, S: 1 }, ['dX = -X*dt + dW1', 'dS = 0.5*S*dW2'], truths, { step: 0.25, paths: 2000 });
  });

  test('keeps an absorbed state on its bound', async () => {
    const truths = { 'highest(X <= 0)': touches(0.5), 'highest(X > 0 and t > 0.5 and at(X, 0.5) == 0)': 0 };
    await check({ X: 0.5 }, 'dX = dW', truths, { step: 0.25 }, { bounds: { X: [0, null] } });
  });
});

test.each([
  ['X > 1 and X < 2', false],
  ['X > 1 or Y > 1', false],
  ['X > 1 and Y > 1', true],
  ['X*(X < 1)', false],
  ['X*(Y < 1)', true],
  ['X - floor(X) > 0.9', true],
])('the bias of highest(%s) converges slowly: %s', (condition, isSlow) => {
  const model = sde({ X: 0, Y: 0 }, ['dX = dW1', 'dY = dW2'], { observe: [`highest(${condition})`] });
  expect(hasSlowlyConvergingExtremes(jobFor(model).system)).toBe(isSlow);
});
