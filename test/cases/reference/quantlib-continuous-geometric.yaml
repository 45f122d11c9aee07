# An integral of a function of the state, inside a payoff.
parameters: {S0: 100, K: 100, r: 0.05, q: 0.02, sigma: 0.3}
initial: {S: S0}
equations:
  - dS = (r - q)*S*dt + sigma*S*dW
time: {end: 1}
observe:
  put: exp(-r*t)*max(K - exp(integral(log(S))), 0)
