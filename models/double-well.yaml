# Reference at t = 10: X has the mean -0.5468160402, and crossed 0.4059755082, by a spectral solution of
# Kolmogorov's backward equation.
name: double-well
description: A particle that noise carries between wells at -1 and 1, and whether it has yet reached the ridge.
parameters: {X0: -1, height: 0.25, sigma: 0.5}
initial: {X: X0}
equations:
  - dX = 4*height*(X - X^3)*dt + sigma*dW
time: {end: 10, every: 0.5}
observe:
  X: X
  crossed: highest(X) >= 0
