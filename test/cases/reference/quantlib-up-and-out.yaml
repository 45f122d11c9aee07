# The payoff is largest right at the barrier, so missed crossings cost most.
parameters: {S0: 100, K: 100, B: 130, r: 0.05, q: 0.02, sigma: 0.25}
initial: {S: S0}
equations:
  - dS = (r - q)*S*dt + sigma*S*dW
time: {end: 1}
observe:
  call: exp(-r*t)*max(S - K, 0)*(highest(S) < B)
  put: exp(-r*t)*max(K - S, 0)*(highest(S) < B)
