# A root that reaches zero, where most of the inward drift is the Itô correction.
calculus: stratonovich
parameters: {X0: 0.2, a: 0.05, kappa: 1, sigma: 1}
initial: {X: X0}
equations:
  - dX = (a - kappa*X)*dt + sigma*sqrt(X)*dW
time: {end: 2, every: 1}
