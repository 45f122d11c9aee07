/**
 * Polynomial diffusions with one to three states, on which several families build. Each function takes `(random, time)`
 * and returns a model, without times or observables, that has a state named X.
 */
import { twoDigits } from '../random.js';

const correlation = (random) => random.pick(-1, -0.9, -0.7, -0.3, 0.5, 0.95);
const anyCalculus = (random) => (random.chance(0.25) ? { calculus: 'stratonovich' } : {});
const anyStart = (random) =>
  random.pick('x0', 'x0', 'x0', 'x0', 'normal(x0, 0.3)', 'uniform(x0 - 1, x0 + 1)', 'lognormal(x0/4, 0.3)');
const positiveStart = (random) =>
  random.pick('x0', 'x0', 'x0', 'uniform(x0/2, 2*x0)', 'exponential(x0)', 'lognormal(x0/100, 0.3)');

/**
 * Draws a sigma for which Feller's ratio, 2 inflow / sigma^2, may be on either side of 1. Below 1, the process reaches
 * zero.
 */
const fellerSigma = (random, inflow) => twoDigits(Math.sqrt((2 * inflow) / random.pick(0.15, 0.4, 0.8, 1, 2, 6)));

export function ornsteinUhlenbeck(random, { rate }) {
  const kappa = random.chance(0.15) ? rate(20, 80) : rate(0.3, 8);
  return {
    ...anyCalculus(random),
    parameters: {
      x0: random.pick(0, 1, -2),
      kappa,
      theta: random.pick(0, 0.5, 3),
      sigma: twoDigits(Math.sqrt(rate(0.05, 4))),
    },
    initial: { X: anyStart(random) },
    equations: ['dX = kappa*(theta - X)*dt + sigma*dW'],
  };
}

export function geometric(random, { rate }) {
  const [mu, sigma] = [random.pick(-1, 1) * rate(0.05, 1), twoDigits(Math.sqrt(rate(0.01, 0.3)))];
  return {
    ...anyCalculus(random),
    parameters: { x0: random.pick(0.01, 1, 100), mu, sigma },
    initial: { X: positiveStart(random) },
    equations: [random.pick('dX = mu*X*dt + sigma*X*dW', 'dX = X*(mu*dt + sigma*dW)')],
  };
}

export function squareRoot(random, { rate }) {
  const [kappa, theta] = [rate(0.5, 8), random.pick(0.04, 1, 20)];
  return {
    ...anyCalculus(random),
    parameters: {
      x0: twoDigits(theta * random.pick(0.02, 0.5, 1, 3)),
      kappa,
      theta,
      sigma: fellerSigma(random, kappa * theta),
    },
    initial: { X: random.chance(0.1) ? 0 : positiveStart(random) },
    equations: ['dX = kappa*(theta - X)*dt + sigma*sqrt(X)*dW'],
  };
}

/** Draws a Jacobi process on [0, 1], or without drift a neutral Wright-Fisher process. */
function jacobi(random, { rate }) {
  const [kappa, theta] = [rate(0.5, 5), random.pick(0.2, 0.5, 0.9)];
  const isNeutral = random.chance(0.3);
  const sigma = fellerSigma(random, kappa * Math.min(theta, 1 - theta));
  return {
    ...(!isNeutral && anyCalculus(random)),
    parameters: { x0: random.pick(0.05, 0.5, 0.8), ...(!isNeutral && { kappa, theta }), sigma },
    initial: { X: random.pick('x0', 'x0', 'uniform(0, x0)') },
    equations: [`dX = ${isNeutral ? '' : 'kappa*(theta - X)*dt + '}sigma*sqrt(X*(1 - X))*dW`],
    bounds: { X: [0, 1] },
  };
}

/** Draws a Pearson diffusion, which has a linear drift and a quadratic variance. */
function pearson(random, { rate }) {
  const noise = random.pick('sigma*X*dW', 'sigma*sqrt(1 + X^2)*dW', 'sigma*(1 + X)*dW', 'sigma*(X*dW1 + dW2)');
  return {
    ...anyCalculus(random),
    parameters: {
      x0: random.pick(0, 0.5, 2),
      kappa: rate(1, 6),
      theta: 1,
      sigma: twoDigits(Math.sqrt(rate(0.05, 0.3))),
    },
    initial: { X: 'x0' },
    equations: [`dX = kappa*(theta - X)*dt + ${noise}`],
  };
}

/** Draws Feller's branching diffusion, which is absorbed at zero. */
function branching(random, { rate }) {
  return {
    parameters: {
      x0: random.pick(0.2, 1, 5),
      mu: random.pick(-1, 1) * rate(0.1, 1),
      sigma: twoDigits(Math.sqrt(rate(0.5, 3))),
    },
    initial: { X: 'x0' },
    equations: ['dX = mu*X*dt + sigma*sqrt(X)*dW'],
  };
}

/** Draws Heston's model, with X as the logarithm of the price. */
export function heston(random, { rate }) {
  const [kappa, theta] = [rate(0.5, 6), rate(0.02, 0.2)];
  const [v0, sigma] = [twoDigits(theta * random.pick(0.2, 1, 2)), fellerSigma(random, kappa * theta)];
  return {
    ...anyCalculus(random),
    parameters: { v0, kappa, theta, sigma, rho: correlation(random) },
    initial: { X: 0, V: 'v0' },
    equations: ['dX = -V/2*dt + sqrt(V)*dW1', 'dV = kappa*(theta - V)*dt + sigma*sqrt(V)*dW2'],
    correlation: [['W1', 'W2', 'rho']],
  };
}

function oscillator(random, { rate }) {
  const noise = random.pick('sigma*dW', 'sigma*dW', 'sigma*X*dW');
  return {
    parameters: { x0: 1, omega: rate(2, 40), gamma: rate(0.1, 5), sigma: twoDigits(Math.sqrt(rate(0.1, 0.6))) },
    initial: { X: anyStart(random), Y: 0 },
    equations: ['dX = omega*Y*dt', `dY = -(omega*X + gamma*Y)*dt + ${noise}`],
  };
}

/** Draws a model whose noises do not commute, such as Lévy's area or a stochastic volatility. */
function area(random, { rate }) {
  return {
    ...anyCalculus(random),
    parameters: { kappa: rate(0.1, 3), sigma: twoDigits(Math.sqrt(rate(0.3, 2))), rho: correlation(random) },
    initial: { X: 0, Y: random.pick(0, 1), Z: 0 },
    equations: [
      `dX = sigma*${random.pick('(Y*dW2 - Z*dW1)', 'Y*dW2', '(Y*dW1 + Z*dW2)')}`,
      'dY = -kappa*Y*dt + sigma*dW1',
      'dZ = sigma*dW2',
    ],
    correlation: [['W1', 'W2', 'rho']],
  };
}

/** Draws a chain in which each state drives the next. The rates may be far apart, and the noises may be shared. */
function cascade(random, { rate }) {
  const noise = (state) => `sigma*${random.pick('', '', `${state}*`)}${random.pick('dW1', 'dW2')}`;
  return {
    ...anyCalculus(random),
    parameters: { a: rate(0.5, 5), b: rate(1, 60), c: rate(0.2, 3), sigma: twoDigits(Math.sqrt(rate(0.05, 0.3))) },
    initial: { X: 0, Y: 0, Z: random.pick(1, 'normal(2, 0.2)') },
    equations: [
      `dX = (b*Y - c*X)*dt + ${noise('X')}`,
      `dY = (a*Z - b*Y)*dt + ${noise('Y')}`,
      `dZ = -a*Z*dt + ${noise('Z')}`,
    ],
  };
}

/** Draws two square-root processes, one of which reverts to the other. */
function twoRoots(random, { rate }) {
  const kappa = rate(0.5, 5);
  return {
    parameters: { x0: random.pick(0.1, 1), kappa, sigma: fellerSigma(random, kappa), nu: fellerSigma(random, kappa) },
    initial: { X: 'x0', Y: 1 },
    equations: ['dX = kappa*(Y - X)*dt + sigma*sqrt(X)*dW1', 'dY = kappa*(1 - Y)*dt + nu*sqrt(Y)*dW2'],
  };
}

export const SCALAR_PROCESSES = [ornsteinUhlenbeck, geometric, squareRoot, jacobi, pearson, branching];
export const ALL_PROCESSES = [...SCALAR_PROCESSES, heston, oscillator, area, cascade, twoRoots];
