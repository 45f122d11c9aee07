/** Tests the closed-form mean over a standard normal variable, against known values and against quadrature. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { state } from '../../src/model/definition.js';
import { constant, substitute } from '../../src/symbolic/build.js';
import { affineSlope, gaussianMean } from '../../src/symbolic/gaussian-mean.js';
import { normalTail } from '../random-models/oracle/numerics.js';
import { phi } from '../support/exact.js';
import { plainValue, toGraph } from '../support/expressions.js';
import { expectNear, range } from '../support/statistics.js';

// X is the normal variable. Y and Z stay symbolic until the mean has been built, so that their signs are not known.
const X = state(0);

const Phi = (z) => normalTail(-z);

const valueAt = (graph, y, z) =>
  substitute(
    [graph],
    [
      [state(1), constant(y)],
      [state(2), constant(z)],
    ],
  )[0].value;
const meanOf = (tree, y = 0, z = 0) => valueAt(gaussianMean(toGraph(tree), X), y, z);

const linear = ['add', 'Z', ['mul', 'Y', 'X']];
const lognormal = ['exp', linear];

test.each([0.3, -0.3])('a lognormal call has the value of Black’s formula, with the slope %d', (slope) => {
  const [logPrice, strike, deviation] = [0.1, 1.2, Math.abs(slope)];
  const d = (logPrice - Math.log(strike)) / deviation;
  const black = Math.exp(logPrice + deviation ** 2 / 2) * Phi(d + deviation) - strike * Phi(d);
  expectNear(meanOf(['max', ['sub', lognormal, strike], 0], slope, logPrice), black, 1e-13);
});

test('a normal call has the value of Bachelier’s formula', () => {
  expectNear(meanOf(['max', linear, 0], 2, 1), Phi(0.5) + 2 * phi(0.5), 1e-13);
});

test('a digital far out of the money keeps its relative accuracy', () => {
  expectNear(meanOf(['lt', 'Z', 'X'], 0, 9) / Phi(-9), 1, 1e-9);
  expectNear(meanOf(['lt', 'X', 'Z'], 0, -9) / Phi(-9), 1, 1e-9);
});

test('a strike that a positive price cannot reach gives the whole mean or none of it', () => {
  expectNear(meanOf(['max', ['sub', ['exp', 'X'], 'Z'], 0], 0, -2), Math.exp(0.5) + 2, 1e-13);
  expectNear(meanOf(['max', ['sub', 'Z', ['exp', 'X']], 0], 0, -2), 0, 1e-13);
});

test.each([
  ['a sine', ['sin', 'X']],
  ['an exponential of an exponential', ['exp', ['exp', 'X']]],
  ['a kink where a line meets an exponential', ['max', 'X', ['exp', 'X']]],
  ['a quotient', ['div', 1, ['add', 1, ['exp', 'X']]]],
])('%s has no closed form', (_, tree) => {
  expect(gaussianMean(toGraph(tree), X)).toBeUndefined();
});

test('only an expression that is affine on the whole line has a slope', () => {
  expect(valueAt(affineSlope(toGraph(['log', ['mul', 3, lognormal]]), X), 0.7, 2)).toBe(0.7);
  expect(affineSlope(toGraph(['abs', 'X']), X)).toBeUndefined();
  expect(affineSlope(toGraph(['exp', 'X']), X)).toBeUndefined();
});

/** Random payoffs of one underlying, built from kinks, steps and arithmetic. */
const payoffsOf = (underlying) => {
  const level = fc.constantFrom('Y', 'Z', 0, 0.8, 1.5, -0.4);
  return fc.letrec((tie) => ({
    condition: fc.oneof(
      fc.tuple(fc.constantFrom('lt', 'le'), tie('payoff'), level),
      fc.tuple(fc.constantFrom('lt', 'le'), level, tie('payoff')),
    ),
    payoff: fc.oneof(
      { maxDepth: 3 },
      fc.constant(underlying),
      fc.tuple(fc.constantFrom('add', 'sub', 'mul', 'min', 'max'), tie('payoff'), level),
      fc.tuple(fc.constantFrom('add', 'sub', 'min', 'max'), tie('payoff'), tie('payoff')),
      fc.tuple(fc.constantFrom('neg', 'abs', 'sign'), tie('payoff')),
      fc.tuple(fc.constant('select'), tie('condition'), tie('payoff'), level),
      fc.tuple(fc.constantFrom('and', 'or'), tie('condition'), tie('condition')),
    ),
  })).payoff;
};

/** The midpoint rule has this many cells on [−8, 8]. A step of size 1 then causes an error of at most 0.2 cells. */
const CELLS = 16_000;
const WIDTH = 16 / CELLS;

test.each([
  ['normal', linear],
  ['lognormal', lognormal],
])('random payoffs of a %s variable agree with quadrature', (_, underlying) => {
  const grid = range(CELLS).map((i) => -8 + (i + 0.5) * WIDTH);
  let compared = 0;
  const agrees = (tree, y, z) => {
    const closedForm = gaussianMean(toGraph(tree), X);
    if (!closedForm) return;
    const terms = grid.map((x) => plainValue(tree, [x, y, z]) * phi(x) * WIDTH);
    // The error of the rule is at most half the total variation of its terms.
    const variation = terms.slice(1).reduce((sum, term, i) => sum + Math.abs(term - terms[i]), 0);
    const sum = terms.reduce((a, b) => a + b);
    expectNear(valueAt(closedForm, y, z), sum, variation / 2 + 1e-9);
    compared++;
  };
  const [slopes, intercepts] = [fc.constantFrom(0.31, -0.57, 0), fc.constantFrom(0.13, -0.71, 1.07)];
  fc.assert(fc.property(payoffsOf(underlying), slopes, intercepts, agrees), { seed: 1, numRuns: 200 });
  expect(compared).toBeGreaterThan(150);
});
