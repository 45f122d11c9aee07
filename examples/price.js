// A call's price and delta under Heston's model, each with its standard error.
import { parseModel, simulate } from 'sdegpu';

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

const result = await simulate(model, { paths: 20_000, sensitivity: ['S0'] });
const { mean, meanError, sensitivities } = result.observables.call;
console.log(`price ${mean.at(-1).toFixed(3)} ± ${meanError.at(-1).toFixed(3)}`);
console.log(`delta ${sensitivities.S0.value.at(-1).toFixed(4)} ± ${sensitivities.S0.error.at(-1).toFixed(4)}`);
