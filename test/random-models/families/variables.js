/**
 * The `variables` family: an Ornstein-Uhlenbeck process X, written as an equation for Y = f(X). The equation looks
 * nonlinear, but X is normal, which gives the exact answers.
 */
import { fromLaw } from '../oracle/answer.js';
import { formulaIn } from '../oracle/formula.js';
import { normal } from '../oracle/laws.js';
import { normalTail, solve } from '../oracle/numerics.js';
import { perhapsChangeTime } from '../time.js';
import { twoDigits } from '../random.js';

/**
 * The changes of variable. Each has an increasing function f, its inverse, and its first and second derivatives as
 * functions of Y.
 */
const CHANGES = [
  { f: 'exp(X)', inverse: 'log(Y)', firstDerivative: 'Y', secondDerivative: 'Y' },
  { f: 'sinh(X)', inverse: 'log(Y + sqrt(1 + Y^2))', firstDerivative: 'sqrt(1 + Y^2)', secondDerivative: 'Y' },
  {
    f: '1/(1 + exp(-X))',
    inverse: 'log(Y/(1 - Y))',
    firstDerivative: 'Y*(1 - Y)',
    secondDerivative: 'Y*(1 - Y)*(1 - 2*Y)',
  },
  {
    f: 'tanh(X/2)',
    inverse: 'log((1 + Y)/(1 - Y))',
    firstDerivative: '(1 - Y^2)/2',
    secondDerivative: '-Y*(1 - Y^2)/2',
  },
  {
    f: 'log(1 + exp(X))',
    inverse: 'log(exp(Y) - 1)',
    firstDerivative: '1 - exp(-Y)',
    secondDerivative: 'exp(-Y)*(1 - exp(-Y))',
  },
  { f: 'exp(X) - 2', inverse: 'log(Y + 2)', firstDerivative: 'Y + 2', secondDerivative: 'Y + 2' },
  { f: '1e-9*exp(X)', inverse: 'log(Y/1e-9)', firstDerivative: 'Y', secondDerivative: 'Y' },
  { f: '1e7*X', inverse: 'Y/1e7', firstDerivative: '1e7', secondDerivative: '0' },
  { f: '300 + X/10', inverse: '10*(Y - 300)', firstDerivative: '0.1', secondDerivative: '0' },
];

/** Returns the answer, with quantiles, for a non-decreasing function `f` of a normal variable. */
export function normalAnswer(mean, variance, f, cuts = []) {
  const quantile = (p) => {
    const x = mean + Math.sqrt(variance) * solve((z) => normalTail(-z), p, -10, 10);
    // Near a jump or kink of the payoff, a sample quantile is far from normally distributed, so it is not compared.
    return cuts.some((cut) => Math.abs(x - cut) < 0.12 * Math.sqrt(variance)) ? undefined : f(x);
  };
  return { ...fromLaw(normal(mean, variance, cuts), f), quantile };
}

export function variables(random, time) {
  const { f, inverse, firstDerivative, secondDerivative } = random.pick(...CHANGES);
  const kappa = time.rate(0.5, 20);
  const parameters = {
    x0: random.pick(-1, 0, 0.5, 2),
    kappa,
    theta: random.pick(-0.5, 0, 1),
    sigma: twoDigits(random.between(0.2, 0.8) * Math.sqrt(2 * kappa)),
  };
  const isIto = random.chance(0.7);
  const correction = isIto && secondDerivative !== '0' ? ` + sigma^2/2*(${secondDerivative})*dt` : '';
  const baseModel = {
    ...(!isIto && { calculus: 'stratonovich' }),
    parameters,
    initial: { Y: f.replaceAll('X', 'x0') },
    define: { X: inverse },
    equations: [`dY = (${firstDerivative})*(kappa*(theta - X)*dt + sigma*dW)${correction}`],
  };
  const { model, elapsed } = perhapsChangeTime(random, 0.2, baseModel, time);

  const threshold = parameters.theta + random.pick(-0.3, 0.1, 0.4);
  const strike = Number(formulaIn('X', f, {})(threshold).toPrecision(6));
  const cut = formulaIn('Y', inverse, {})(strike);
  const observe = (text) => ({
    text,
    answers: (p) =>
      time.outputs.map((t) => {
        const decay = Math.exp(-p.kappa * elapsed(t));
        const [mean, variance] = [
          p.theta + (p.x0 - p.theta) * decay,
          (p.sigma ** 2 * (1 - decay ** 2)) / (2 * p.kappa),
        ];
        return normalAnswer(mean, variance, formulaIn('X', text.replaceAll('Y', `(${f})`), p), [cut]);
      }),
  });
  const other = random.pick('X', `Y > ${strike}`, `max(Y - (${strike}), 0)`);
  return { model, observables: [observe('Y'), observe(other)] };
}
