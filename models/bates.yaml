# Reference: call 11.10298011 at t = 1, by QuantLib's BatesEngine.
name: bates
description: European call under Heston's stochastic variance V, with lognormal jumps in the price.
parameters:
  S0: 100
  K: 100
  r: 0.03
  V0: 0.04
  kappa: 2
  theta: 0.04
  sigma: 0.5
  rho: -0.6
  lambda: 0.8
  jumpMean: -0.1
  jumpSd: 0.15
initial: {S: S0, V: V0}
define:
  k: exp(jumpMean + jumpSd^2/2) - 1 # the mean relative jump, which the drift makes up for
jumps:
  N:
    rate: lambda
    marks:
      J: normal(jumpMean, jumpSd)
equations:
  - dS = S*((r - lambda*k)*dt + sqrt(V)*dW1 + (exp(J) - 1)*dN)
  - dV = kappa*(theta - V)*dt + sigma*sqrt(V)*dW2
correlation:
  - [W1, W2, rho]
time: {end: 1, every: 0.25}
observe:
  S: S
  V: V
  call: exp(-r*t)*max(S - K, 0)
exact:
  S:
    mean: S0*exp(r*t)
  V:
    mean: theta + (V0 - theta)*exp(-kappa*t)
    variance: sigma^2*integral(exp(-kappa*t))*(V0*exp(-kappa*t) + theta*(1 - exp(-kappa*t))/2)
