# Reference: call 13.68868126 at t = 1, by Merton's series of Black-Scholes prices.
name: merton
description: European call on a lognormal price with lognormal jumps, lambda of them a year.
parameters:
  S0: 100
  K: 100
  r: 0.05
  sigma: 0.2
  lambda: 1
  jumpMean: -0.1
  jumpSd: 0.2
initial: {S: S0}
define:
  k: exp(jumpMean + jumpSd^2/2) - 1 # the mean relative jump, which the drift makes up for
jumps:
  N:
    rate: lambda
    marks:
      J: normal(jumpMean, jumpSd)
equations:
  - dS = S*((r - lambda*k)*dt + sigma*dW + (exp(J) - 1)*dN)
time: {end: 1, every: 0.25}
observe:
  S: S
  call: exp(-r*t)*max(S - K, 0)
exact:
  S:
    mean: S0*exp(r*t)
    variance: S0^2*exp(2*r*t)*(exp((sigma^2 + lambda*((1 + k)^2*exp(jumpSd^2) - 1 - 2*k))*t) - 1)
