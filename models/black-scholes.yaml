# Reference: call 10.45058357 and put 5.573526022 at t = 1, by Black and Scholes's formula.
name: black-scholes
description: European call and put on a lognormal price.
parameters: {S0: 100, K: 100, r: 0.05, q: 0, sigma: 0.2}
initial: {S: S0}
equations:
  - dS = (r - q)*S*dt + sigma*S*dW
time: {end: 1, every: 0.25}
observe:
  S: S
  call: exp(-r*t)*max(S - K, 0)
  put: exp(-r*t)*max(K - S, 0)
exact:
  S:
    mean: S0*exp((r - q)*t)
    variance: S0^2*exp(2*(r - q)*t)*(exp(sigma^2*t) - 1)
