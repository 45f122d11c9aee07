/**
 * The `stiffness` family: systems whose fast variables relax thousands of times within the span, or within part of it.
 */
import { fromLaw } from '../oracle/answer.js';
import { polynomialAnswers } from '../oracle/generator.js';
import { massOf } from '../oracle/laws.js';
import { nodes } from '../oracle/numerics.js';
import { clockOf } from '../time.js';

/** Draws the parameters. `a` is the slow rate, `lambda` is the fast rate, and `s` scales the fast variable's noise. */
function drawParameters(random, time) {
  const a = time.rate(0.5, 3);
  const sigma = Number((random.between(0.2, 0.6) * Math.sqrt(a)).toPrecision(2));
  return { a, sigma, lambda: time.rate(2e4, 1e6), s: random.between(0.3, 1), m: random.pick(0.5, 1, 2) };
}

/** Returns the family's result for a polynomial model, with the expressions in `texts` as its observables. */
function withPolynomialAnswers(model, time, texts = Object.keys(model.initial), clocks = {}) {
  const observe = (text) => ({
    text,
    answers: (parameters) =>
      polynomialAnswers({ ...model, parameters }, { ...time, isStiff: true }, clocks, () => text),
  });
  return { model, observables: texts.map(observe), sensitive: ['m'] };
}

const SLOW_EQUATION = 'dX = a*(Y - 2*X + m)*dt + sigma*dW1';

/** Draws a model that is stiff only before (`<`) or only after (`>`) the given fraction of the span. */
function partlyStiff(random, time, comparison, fraction) {
  const edge = time.at(fraction);
  const g = clockOf(`(t ${comparison} ${edge})`, [edge], time);
  const model = {
    parameters: drawParameters(random, time),
    initial: { X: 1, Y: -1 },
    define: { g: g.text },
    equations: [SLOW_EQUATION, 'dY = (a + lambda*g)*(X - Y)*dt + s*sqrt(2*lambda)*g*dW2'],
  };
  return withPolynomialAnswers(model, time, ['X', 'Y'], { g });
}

/** Returns a variant with fixed equations and random parameters. `rest` holds any further sections of the model. */
const fixedVariant = (initial, equations, rest, texts) => (random, time) =>
  withPolynomialAnswers({ parameters: drawParameters(random, time), initial, equations, ...rest }, time, texts);

const VARIANTS = {
  'a fast follower': fixedVariant({ X: 1, Y: 0 }, [SLOW_EQUATION, 'dY = lambda*(X - Y)*dt + 300*sigma*dW2'], {
    correlation: [['W1', 'W2', 0.6]],
  }),
  'a slow drift in the square of a fast variable': fixedVariant({ X: 0, Y: 3 }, [
    'dX = a*(Y^2 - X)*dt + sigma*dW1',
    'dY = lambda*(m - Y)*dt + s*sqrt(2*lambda)*dW2',
  ]),
  'a fast variable that follows a square': fixedVariant({ X: 1, Y: 0 }, [
    'dX = a*(m - X)*dt + sigma*dW1',
    'dY = lambda*(X^2 - Y)*dt + s*sqrt(2*lambda)*dW2',
  ]),
  'multiplicative noise': fixedVariant({ X: 1, Y: 2 }, [
    'dX = a*(Y - 2*X + m)*dt + 0.5*sigma*X*dW1',
    'dY = lambda*(X - Y)*dt + 0.4*s*sqrt(lambda)*Y*dW2',
  ]),
  'the square of a skewed fast variable': fixedVariant(
    { Y: 2 },
    ['dY = lambda*(m - Y)*dt + 0.3*sqrt(lambda)*Y*dW'],
    {},
    ['Y', 'Y^2'],
  ),
  'a fast volatility': fixedVariant({ X: 0, V: 1 }, [
    'dX = -a*X*dt + sigma*sqrt(V)*dW1',
    'dV = lambda*(m - V)*dt + 0.6*s*sqrt(lambda*m)*sqrt(V)*dW2',
  ]),
  'fast variables in a chain': fixedVariant(
    { X: 1, Y: 0, Z: 2 },
    [SLOW_EQUATION, 'dY = lambda*(Z - Y)*dt', 'dZ = 3*lambda*(X - Z)*dt + s*sqrt(6*lambda)*dW2'],
    {},
    ['X', 'Y', 'Y - Z'],
  ),
  'fast variables of two speeds': fixedVariant(
    { X: 1, Y: 0, Z: 2 },
    [
      SLOW_EQUATION,
      'dY = 0.01*lambda*(Z - Y)*dt + s*sqrt(0.02*lambda)*dW3',
      'dZ = lambda*(X - Z)*dt + sqrt(2*lambda)*dW2',
    ],
    {},
  ),
  'a fast exchange': fixedVariant(
    { A: 3, B: 0 },
    [
      'dA = (lambda*(B - 2*A) + a*m)*dt + s*sqrt(lambda)*dW1 + sigma*dW2',
      'dB = (lambda*(2*A - B) - a*B)*dt - s*sqrt(lambda)*dW1',
    ],
    {},
    ['A', 'A + B'],
  ),
  'a light particle': fixedVariant({ X: 1, V: 0 }, ['dX = V*dt', 'dV = lambda*(a*(m - X) - V)*dt + lambda*sigma*dW']),
  'a stiff start': (random, time) => partlyStiff(random, time, '<', random.pick(0.02, 0.3)),
  'a stiff end': (random, time) => partlyStiff(random, time, '>', random.pick(0.8, 0.98)),
  /** Every output is at least twenty relaxation times after the start, so the answer is the stationary law. */
  'a fast cubic spring'(random, time) {
    const parameters = { ...drawParameters(random, time), c: random.between(0.01, 0.05) };
    const equations = ['dY = -lambda*(Y - m + c*(Y - m)^3)*dt + s*sqrt(2*lambda)*dW'];
    const answers = ({ m, c, s }) => {
      const unnormalised = nodes(-8 * s, 8 * s).map(([x, w]) => [
        m + x,
        w * Math.exp(-(x ** 2 / 2 + (c * x ** 4) / 4) / s ** 2),
      ]);
      const mass = massOf(unnormalised);
      return time.outputs.map(() => fromLaw(unnormalised.map(([y, w]) => [y, w / mass])));
    };
    return {
      model: { parameters, initial: { Y: 0 }, equations },
      observables: [{ text: 'Y', answers }],
      sensitive: ['m'],
    };
  },
};

export const stiffness = (random, time) => random.pick(...Object.values(VARIANTS))(random, time);
