// Tests models with a coefficient that is infinite or undefined at certain times.
import { describe, expect, test } from 'vitest';
import { PathError } from '../../src/util/errors.js';
import { known, testKnown, testMethods } from '../support/known.js';
import { failureOf, onCpu, sde } from '../support/models.js';

testMethods(
  'a Brownian bridge ends on its target',
  known({ X: 1 }, 'dX = (2.3 - X)/(1 - t)*dt + dW', 1, {
    X: 2.3,
    'abs(X - 2.3) > 1e-5': 0,
    '(integral(X) - 1.65)^2': 1 / 12,
  }),
  { step: 1 / 64 },
);

describe('the mean is right for a coefficient that is singular', () => {
  testKnown(
    {
      'at the end': known({ X: 0 }, 'dX = -X/(1 - t)*dt + dW', 1, { 'integral(X)^2': 1 / 12, 'X^2': 0 }),
      'at the end, with a finite integral': known({ X: 0 }, 'dX = 1/sqrt(1 - t)*dt + 0.1*dW', 1, { X: 2 }),
      'at the start': known({ X: 0 }, 'dX = -X/t*dt + dW', 1, { 'X^2': 1 / 3 }),
      'as a logarithm': known({ X: 0 }, 'dX = log(t)*dt + dW', 1, { X: -1 }),
      'in the noise': known({ X: 0 }, 'dX = t^-0.25*dW', 1, { 'X^2': 2 }),
      'once in each period': known({ X: 0 }, 'dX = -X/(1 - t + floor(t))*dt + dW', 2.5, { 'X^2': 0.25 }),
      'as the hazard of a uniform time': known(
        { X: 0 },
        'dX = dN',
        1,
        { 'integral(X)': 0.5 },
        { jumps: { N: { rate: '(X < 1)/(1 - t)' } } },
      ),
      'beside a pole': known({ R: 0 }, 'dR = (1/R - R/(1 - t))*dt + dW', 1, { 'integral(R)': Math.sqrt(Math.PI / 8) }),
    },
    2000,
  );
});

test.each(['1/(1 - t)', 'X/(1 - t)'])('a path fails if the drift %s takes it to infinity', async (drift) => {
  const run = onCpu.simulate(sde({ X: 1 }, `dX = ${drift}*dt + dW`), { paths: 100, seed: 1, method: 'qe', step: 0.1 });
  expect(await failureOf(run)).toBeInstanceOf(PathError);
});
