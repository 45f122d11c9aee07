# Reference at t = 1: arithmetic 6.156040766, by quadrature over one fixing after another;
# geometric 5.940200222, by Black's formula, since that average is lognormal.
name: asian
description: Calls on the arithmetic and the geometric average of twelve monthly fixings of a lognormal price.
parameters: {S0: 100, K: 100, r: 0.05, sigma: 0.2}
initial: {S: S0}
equations:
  - dS = r*S*dt + sigma*S*dW
time: {end: 1}
observe:
  arithmetic: exp(-r*t)*max(average(S, 1/12) - K, 0)
  geometric: exp(-r*t)*max(exp(average(log(S), 1/12)) - K, 0)
