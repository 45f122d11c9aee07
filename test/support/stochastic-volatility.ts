// Several ways to write the bundled model `heston-call`, for tests that must not depend on how a model is spelt.
import { sde } from './models.js';

export const HESTON_PRICE = 8.929410454;

export const PRICE = 'dS = 0.03*S*dt + sqrt(V)*S*dW1';
export const VARIANCE = 'dV = 2*(0.04 - V)*dt + 0.5*sqrt(V)*dW2';
const CALL = 'exp(-0.03*t)*max(S - 100, 0)';

/** Returns Heston's model, or a variant of it with other equations or keys. */
export const heston = (equations = [PRICE, VARIANCE], rest = {}) =>
  sde({ S: 100, V: 0.04 }, equations, { correlation: [['W1', 'W2', -0.7]], observe: { call: CALL }, ...rest });

const UNCORRELATED = { correlation: [] };

export const HESTON_SPELLINGS = {
  'correlated noises': heston(),
  'noises mixed in the price': heston(
    ['dS = 0.03*S*dt + sqrt(V)*S*(-0.7*dW2 + sqrt(0.51)*dW1)', VARIANCE],
    UNCORRELATED,
  ),
  'noises mixed in the variance': heston(
    [PRICE, 'dV = 2*(0.04 - V)*dt + 0.5*sqrt(V)*(-0.7*dW1 + sqrt(0.51)*dW2)'],
    UNCORRELATED,
  ),
  'a log-price': heston(['dX = (0.03 - V/2)*dt + sqrt(V)*dW1', VARIANCE], {
    initial: { X: 'log(100)', V: 0.04 },
    observe: { call: 'exp(-0.03*t)*max(exp(X) - 100, 0)' },
  }),
  'a rate that changes with time': heston(['dS = 0.06*t*S*dt + sqrt(V)*S*dW1', VARIANCE]),
};
