# Reference: call 8.929410454 at t = 1, by QuantLib's AnalyticHestonEngine.
name: heston-call
description: European call under Heston's stochastic variance V, which can reach zero.
parameters: {S0: 100, K: 100, r: 0.03, q: 0, V0: 0.04, kappa: 2, theta: 0.04, sigma: 0.5, rho: -0.7}
initial: {S: S0, V: V0}
equations:
  - dS = (r - q)*S*dt + sqrt(V)*S*dW1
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
    mean: S0*exp((r - q)*t)
  V:
    mean: theta + (V0 - theta)*exp(-kappa*t)
    variance: sigma^2*integral(exp(-kappa*t))*(V0*exp(-kappa*t) + theta*(1 - exp(-kappa*t))/2)
