// Tests drifts that are infinite at certain states, such as that of a Bessel process.
import { describe, expect, test } from 'vitest';
import { buildSystem } from '../../src/system/system.js';
import { integrate } from '../support/exact.js';
import { BACKENDS, known, testKnown, testMethods } from '../support/known.js';
import { failureOf, instanceOf, sde } from '../support/models.js';

const { PI, cos, exp, sin, sqrt } = Math;
const POSITIVE = { bounds: { R: [0, Infinity] } };
/** Returns the mean of an unnormalised density on the positive numbers. */
const meanUnder = (density) => integrate((x) => x * density(x), 0, 8) / integrate(density, 0, 8);

// These are the moments at t = 1 of a Bessel process of dimension 2 from 0.3. Its mean square grows by 2 in that time.
const BESSEL_2D = { R: 1.281356264, 'R^2': 2.09, 'R > 0': 1 };
testMethods(
  'a Bessel process stays positive and has the right moments',
  known({ R: 0.3 }, 'dR = 0.5/R*dt + dW', 1, BESSEL_2D),
  { step: 1 / 16 },
);
testMethods(
  'one step from a pole on a declared bound gives the exact mean square for dimension 1.5',
  known({ R: 0 }, 'dR = 0.25/R*dt + dW', 1, { 'R^2': 1.5 }, POSITIVE),
  { step: 1 },
  ['qe', 'euler', 'shark'],
);

describe('the means are right for a repelling pole', () => {
  testKnown(
    {
      'on a declared bound': known({ R: 0.3 }, 'dR = 0.5/R*dt + dW', 1, BESSEL_2D, POSITIVE),
      'on which the path starts': known({ R: 0 }, 'dR = 1/R*dt + dW', 1, { R: 2 * sqrt(2 / PI) }),
      'that lies above the path': known(
        { X: 4.9 },
        'dX = 2/(X - b)*dt + 2*dW',
        1,
        { '(X - 5)^2': 8.01, 'X < 5': 1 },
        { parameters: { b: 5 } },
      ),
      'in very small units': known({ R: 3e-16 }, 'dR = 0.5e-30/R*dt + 1e-15*dW', 1, { 'R*1e15': BESSEL_2D.R }),
      'of second order': known({ X: 0.2 }, 'dX = (0.1/X^2 - X)*dt + dW', 6, {
        X: meanUnder((x) => exp(-0.2 / x - x * x)),
      }),
      'against a stiff drift': known({ R: 0.1 }, 'dR = (1/R - 100*R)*dt + dW', 0.5, { 'R^2': 0.015 }),
      'of a tangent': known({ X: 1.3 }, 'dX = -0.5*tan(X)*dt + dW', 1, {
        'sin(X)': sin(1.3) / Math.E,
        'abs(X) < pi/2': 1,
      }),
      'of a cotangent': known({ X: 0.3 }, 'dX = 0.5/tan(X)*dt + dW', 1, { 'cos(X)': cos(0.3) / Math.E, 'X > 0': 1 }),
      'at a point in the plane': known(
        { X: 0.1, Y: 0 },
        ['dX = X/(X^2 + Y^2)*dt + dW1', 'dY = Y/(X^2 + Y^2)*dt + dW2'],
        1,
        { 'X^2 + Y^2': 4.01 },
      ),
      "between the particles of Dyson's Brownian motion": known(
        { X: 0, Y: 0.1, Z: 0.2 },
        [
          'dX = 0.5*(1/(X - Y) + 1/(X - Z))*dt + dW1',
          'dY = 0.5*(1/(Y - X) + 1/(Y - Z))*dt + dW2',
          'dZ = 0.5*(1/(Z - X) + 1/(Z - Y))*dt + dW3',
        ],
        1,
        { 'X^2 + Y^2 + Z^2': 6.05, 'X < Y and Y < Z': 1 },
      ),
    },
    1000,
  );
});

test.each(BACKENDS)('a path fails when it reaches an attracting pole (%s)', async (_, library) => {
  const run = library.simulate(sde({ X: 0.3 }, 'dX = -1/X*dt + dW'), {
    paths: 100,
    seed: 1,
    method: 'euler',
    step: 0.1,
  });
  expect((await failureOf(run)).message).toContain('it reached X = 0, where the drift divides by zero');
});

test.each([
  ['never vanishes', 'dX = 1/(1 + X^2)*dt + dW'],
  ['vanishes with its numerator', 'dX = X/(1 - exp(-X))*dt + dW'],
  ['cancels against another', 'dX = (1/X - 1/tan(X))*dt + dW'],
  ['vanishes outside the range', 'dX = (1 - X/(2 + X))*dt + sqrt(X)*dW'],
  ['is in a branch that is not taken', 'dX = if(X > 0.2, 1/X, 5)*dt + dW'],
  ['noise carries a path through', 'dX = sign(X)/sqrt(abs(X))*dt + dW'],
])('a denominator that %s is not a pole', (_, equation) => {
  expect(buildSystem(instanceOf(sde({ X: 0.5 }, equation)), true).poles.length).toBe(0);
});
