/** The five test problems of `npm run bench:methods`. Each has one observable, whose mean at the end time is known. */

/** A model, and the exact mean of its observable at the end time. */
export interface Problem {
  readonly name: string;
  readonly model: object;
  readonly exact: number;
}

/** Returns a model of an at-the-money call under Heston's stochastic variance. */
function heston(parameters: object, end: number): object {
  return {
    parameters,
    initial: { S: 100, V: 0.04 },
    equations: ['dS = (r - q)*S*dt + sqrt(V)*S*dW1', 'dV = kappa*(theta - V)*dt + sigma*sqrt(V)*dW2'],
    correlation: [['W1', 'W2', 'rho']],
    time: { end },
    observe: { call: 'exp(-r*t)*max(S - 100, 0)' },
  };
}

/** Returns a model of a particle in a double well. A start far from the wells makes the first steps stiff. */
function doubleWell(start: number): object {
  return { initial: { X: start }, equations: ['dX = (X - X^3)*dt + dW'], time: { end: 10 }, observe: { X2: 'X^2' } };
}

/** The second moment of the double well's stationary distribution, computed by quadrature. */
const WELL_SECOND_MOMENT = 0.8934649696;
/** The second moment m of the scalar problem obeys m' = 2 + 2 exp(-t) - DECAY_RATE m, with m(0) = 4. */
const DECAY_RATE = 2 - 0.6 ** 2;
/** The solution of that equation at t = 2. */
const SCALAR_SECOND_MOMENT =
  2 / DECAY_RATE +
  (2 * Math.exp(-2)) / (DECAY_RATE - 1) +
  (4 - 2 / DECAY_RATE - 2 / (DECAY_RATE - 1)) * Math.exp(-2 * DECAY_RATE);

export const PROBLEMS: readonly Problem[] = [
  { name: 'additive', model: doubleWell(1), exact: WELL_SECOND_MOMENT },
  {
    name: 'scalar',
    model: { initial: { X: 2 }, equations: ['dX = (1 - X)*dt + 0.6*X*dW'], time: { end: 2 }, observe: { X2: 'X^2' } },
    exact: SCALAR_SECOND_MOMENT,
  },
  // Lewis's reference price.
  {
    name: 'non-commuting',
    model: heston({ r: 0.01, q: 0.02, kappa: 4, theta: 0.25, sigma: 1, rho: -0.5 }, 1),
    exact: 16.07015492,
  },
  { name: 'stiff', model: doubleWell(30), exact: WELL_SECOND_MOMENT },
  // Andersen's case I.
  {
    name: 'zero-touching',
    model: heston({ r: 0, q: 0, kappa: 0.5, theta: 0.04, sigma: 1, rho: -0.9 }, 10),
    exact: 13.08467014,
  },
];
