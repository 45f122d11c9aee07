# Reference at t = 1: knockOut 11.05293317 and knockIn 1.28306576, by QuantLib's AnalyticBarrierEngine.
name: barrier
description: Down-and-out and down-and-in calls on a lognormal price, with the barrier B watched continuously.
parameters: {S0: 100, K: 100, B: 85, r: 0.05, q: 0, sigma: 0.25}
initial: {S: S0}
equations:
  - dS = (r - q)*S*dt + sigma*S*dW
time: {end: 1, every: 0.25}
observe:
  knockOut: exp(-r*t)*max(S - K, 0)*(lowest(S) > B)
  knockIn: exp(-r*t)*max(S - K, 0)*(lowest(S) <= B)
