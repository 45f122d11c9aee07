// Prices a European call under Heston's model, and computes its delta. Both come with a standard error.
// Run it with: node examples/price.js
import { parseModel, simulate } from 'sdegpu';

// S is the price of the asset, and V is its variance. The observable is the discounted payoff of the call.
const model = parseModel(`
parameters: {S0: 100, K: 100, r: 0.03, kappa: 2, theta: 0.04, sigma: 0.5, rho: -0.7}
initial: {S: S0, V: theta}
equations:
  - dS = r*S*dt + sqrt(V)*S*dW1
  - dV = kappa*(theta - V)*dt + sigma*sqrt(V)*dW2
correlation:
  - [W1, W2, rho]
time: {end: 1}
observe:
  call: exp(-r*t)*max(S - K, 0)
`);

// The price is the mean of the payoff, and the delta is the derivative of that mean with respect to S0.
const result = await simulate(model, { paths: 20_000, sensitivity: ['S0'] });
const { mean, meanError, sensitivities } = result.observables.call;
const delta = sensitivities.S0;

// Each array has one entry for each output time, so the last entry is the value at expiry.
console.log(`price ${mean.at(-1).toFixed(3)} ± ${meanError.at(-1).toFixed(3)}`);
console.log(`delta ${delta.value.at(-1).toFixed(4)} ± ${delta.error.at(-1).toFixed(4)}`);
