# Reference: bond 0.6395882267 at t = 10, by Cox, Ingersoll and Ross's formula, which `exact` spells out.
name: cir-bond
description: Zero-coupon bonds under a square-root short rate r. The mean at time t is the price for that maturity.
parameters: {r0: 0.03, kappa: 0.5, theta: 0.05, sigma: 0.15}
initial: {r: r0}
define:
  gamma: sqrt(kappa^2 + 2*sigma^2)
  duration: 2*tanh(gamma*t/2)/(gamma + kappa*tanh(gamma*t/2))
equations:
  - dr = kappa*(theta - r)*dt + sigma*sqrt(r)*dW
time: {end: 10, every: 1}
observe:
  r: r
  bond: exp(-integral(r))
exact:
  r:
    mean: theta + (r0 - theta)*exp(-kappa*t)
    variance: sigma^2*integral(exp(-kappa*t))*(r0*exp(-kappa*t) + theta*(1 - exp(-kappa*t))/2)
  bond:
    mean: exp(-r0*duration - kappa*theta*integral(duration))
