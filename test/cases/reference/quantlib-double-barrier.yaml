# Both extremes of one path matter, and within a step they are not independent.
parameters: {S0: 100, K: 100, L: 80, U: 130, r: 0.05, q: 0.02, sigma: 0.25}
initial: {S: S0}
equations:
  - dS = (r - q)*S*dt + sigma*S*dW
time: {end: 1}
observe:
  call: exp(-r*t)*max(S - K, 0)*(lowest(S) > L and highest(S) < U)
  noTouch: exp(-r*t)*(lowest(S) > L and highest(S) < U)
