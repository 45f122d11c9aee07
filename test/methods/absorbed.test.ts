/** Tests that absorbing or reflecting a state has the right effect on everything else that depends on it. */
import { integrate } from '../support/exact.js';
import { known, testMethods } from '../support/known.js';

const { PI, exp, sqrt } = Math;

// The mean time for a Brownian motion to leave an interval is the product of the distances to its ends, which is 1
// here. The ends are chosen so that neither is exactly representable in f32.
const INSIDE = 'X > 0.3 and X < 2.3';
testMethods(
  'an integral, a state and a jump count stop growing when the path is absorbed',
  known(
    { X: 1.3, Y: 0, K: 0 },
    ['dX = dW', `dY = (${INSIDE})*dt`, 'dK = dN'],
    12,
    { [`integral(${INSIDE})`]: 1, Y: 1, K: 1 },
    { bounds: { X: [0.3, 2.3] }, jumps: { N: { rate: INSIDE } } },
  ),
  { step: 0.25 },
);

testMethods(
  'an absorbed path neither moves to the other bound nor reaches a new maximum',
  known(
    { X: 0.2 },
    'dX = dW',
    40,
    { X: 0.2, 'X != at(X, 20)': 0, 'highest(X)*(X == 0) == 1': 0 },
    { bounds: { X: [0, 2] } },
  ),
  { step: 0.25 },
  ['qe', 'euler', 'spark'],
);

// By the Stratonovich chain rule, Y = X^2 - 1. The method of images gives the density of the paths that survive to t =
// 4.
const survivorDensity = (x) => (exp(-((x - 1) ** 2) / 8) - exp(-((x + 1) ** 2) / 8)) / sqrt(8 * PI);
testMethods(
  'an absorbed state does not contribute to the Itô-Stratonovich correction',
  known(
    { X: 1, Y: 0 },
    ['dX = dW', 'dY = 2*X*dW'],
    4,
    { Y: integrate((x) => x * x * survivorDensity(x), 0, 30) - 1 },
    { bounds: { X: [0, Infinity] }, calculus: 'stratonovich' },
  ),
  { step: 0.0625 },
  ['qe', 'milstein', 'slowrk'],
);

testMethods(
  'an integral uses the value of a path after its reflection',
  known({ X: 0 }, 'dX = 1e-9*dt + dW', 1, { 'integral(X^2)': 0.5 }, { bounds: { X: [0, Infinity] } }),
  { step: 0.5 },
  ['qe', 'spark'],
);
