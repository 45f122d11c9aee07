// Checks the exact answers of the random models against textbook formulas and against each other.
import { expect, test } from 'vitest';
import { parseModel } from '../../dist/node.js';
import { FAMILIES, draw } from './draw.js';
import { fromLaw } from './oracle/answer.js';
import { polynomialAnswers } from './oracle/generator.js';
import * as laws from './oracle/laws.js';
import { normalTail, range, sum } from './oracle/numerics.js';
import { clockOf } from './time.js';

const { exp, sqrt, PI } = Math;
const TIME = { start: 0, span: 1, outputs: [1] };

const answerAtEnd = (model, value = 'X', clocks = {}, fixings?) =>
  polynomialAnswers({ parameters: {}, ...model }, TIME, clocks, () => value, fixings)[0];
const scalarModel = (start, rightSide, rest = {}) => ({
  initial: { X: start },
  equations: [`dX = ${rightSide}`],
  ...rest,
});

/** Asserts a relative difference below 5e-7, which is well under the smallest difference that the judge allows. */
function expectClose(answer, expected) {
  for (const key in expected) expect(answer[key] / expected[key], key).toBeCloseTo(1, 6);
}

test('the generator gives the normal and the lognormal law, in either calculus', () => {
  const variance = 0.25 * exp(-4) + (1 - exp(-4)) / 4;
  expectClose(answerAtEnd(scalarModel('normal(1, 0.5)', '-2*X*dt + dW')), {
    mean: exp(-2),
    variance,
    fourth: 3 * variance ** 2,
  });
  expectClose(
    answerAtEnd(scalarModel(1, '0.5*X*dW', { calculus: 'stratonovich' })),
    fromLaw(laws.normal(0, 0.25), exp),
  );
  expectClose(answerAtEnd(scalarModel(1, '0.5*X*dW')), { mean: 1, variance: exp(0.25) - 1 });
});

test("the generator agrees with the non-central chi-square, without Feller's condition", () => {
  const moment = (q) => laws.squareRootMoment({ from: 0.3, inflow: 0.5, kappa: 2, sigma: 1.5 }, 1, q);
  const expected = { mean: moment(2), variance: moment(4) - moment(2) ** 2 };
  expectClose(answerAtEnd(scalarModel(0.3, '(0.5 - 2*X)*dt + 1.5*sqrt(X)*dW'), 'X^2'), expected);
  const stratonovich = scalarModel(0.3, '(0.5 - 1.5^2/4 - 2*X)*dt + 1.5*sqrt(X)*dW', { calculus: 'stratonovich' });
  expectClose(answerAtEnd(stratonovich, 'X^2'), expected);
});

test("the generator gives Lévy's area and a correlated sum", () => {
  const initial = { X: 0, Y: 0, Z: 0 };
  const model = { initial, equations: ['dX = Y*dW2 - Z*dW1', 'dY = dW1', 'dZ = dW2'] };
  expectClose(answerAtEnd(model), { variance: 1, fourth: 5 });
  expectClose(answerAtEnd({ ...model, correlation: [['W1', 'W2', -0.7]] }, 'Y + Z'), { variance: 0.6 });
});

test.each([
  ['exponential(0.5)', [0.5, 0.5, 1.5]],
  ['uniform(1, 3)', [2, 13 / 3, 24.2]],
  ['normal(1, 2)', [1, 5, 73]],
  ['lognormal(0, 0.5)', [exp(1 / 8), exp(1 / 2), exp(2)]],
])('a compound Poisson process with a pulsed rate and %s marks has the exact cumulants', (J, [m1, m2, m4]) => {
  const g = clockOf('1 + 100*exp(-(((t - 0.37)/0.002)^2)) + (t > 0.7)', [0.35, 0.39, 0.7], TIME);
  const count = 1.3 + 0.2 * sqrt(PI);
  expect(g.elapsed(1)).toBeCloseTo(count, 9);
  const answer = answerAtEnd(scalarModel(0, 'J*dN', { jumps: { N: { rate: 'g', marks: { J } } } }), 'X', { g });
  expectClose(answer, { mean: count * m1, variance: count * m2, fourth: count * m4 + 3 * (count * m2) ** 2 });
});

test('fixings of a Brownian motion have the covariance min(s, t), and a time window includes its closed end', () => {
  const model = { initial: { X: 0, A: 0 }, equations: ['dX = dW', 'dA = 0*dt'] };
  const fixings = { times: [0.25, 0.5, 1], sets: { A: 'A + w*X' } };
  expectClose(answerAtEnd(model, 'A', { w: clockOf('t >= 0.5', [0.5], TIME) }, fixings), { variance: 2.5 });
});

test('barriers obey the reflection principle, and survival between two barriers matches its sine series', () => {
  const motion = { from: 0, drift: 0.4, variance: 1 };
  const crossing = normalTail(0.6) + exp(0.8) * normalTail(1.4);
  expect([normalTail(1), normalTail(5) * 1e7]).toEqual([
    expect.closeTo(0.158655254, 8),
    expect.closeTo(2.866515719, 8),
  ]);
  expect(1 - laws.massOf(laws.survivors(motion, -Infinity, 1))).toBeCloseTo(crossing, 9);
  expect(fromLaw(laws.reflected(motion, [1]), (x) => Number(x > 1)).mean).toBeCloseTo(crossing, 9);

  const inside = { from: 0.3, drift: 0, variance: 0.2 };
  const modes = [1, 3, 5, 7].map((k) => (4 / (k * PI)) * Math.sin(0.3 * k * PI) * exp(-0.1 * (k * PI) ** 2));
  expect(laws.massOf(laws.survivors(inside, 0, 1))).toBeCloseTo(sum(modes), 9);
  expectClose(fromLaw(laws.absorbed(inside, 0, 1)), { mean: 0.3 });
});

test('a motion that drifts towards a reflecting boundary settles to an exponential law', () => {
  expectClose(fromLaw(laws.reflected({ from: 1, drift: -1, variance: 50 }, [4])), { mean: 0.5, variance: 0.25 });
});

test("constant elasticity is a martingale, and at 1/2 is Feller's branching process", () => {
  const moment = (beta, q) => laws.elasticMoment({ from: 2, sigma: 1.5, beta }, 1, q);
  expect(moment(0.7, 1)).toBeCloseTo(2, 9);
  expect(moment(0.5, 2)).toBeCloseTo(4 + 2 * 1.5 ** 2, 9);
  expect(1 - moment(0.5, 0)).toBeCloseTo(exp(-4 / 1.5 ** 2), 9);
});

test('a model is determined by its number, parses, and has finite answers', () => {
  for (const number of range(3 * FAMILIES.length)) {
    const { yaml, truths } = draw(number);
    expect(draw(number).yaml).toBe(yaml);
    parseModel(yaml);
    for (const { answers } of truths) expect(answers.at(-1).mean, `model ${number}`).toSatisfy(Number.isFinite);
  }
});
