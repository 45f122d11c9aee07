# Feller's branching diffusion grows on average, yet dies out with a known chance.
parameters: {b: 0.5, X0: 0.5}
initial: {X: X0}
equations:
  - dX = b*X*dt + sqrt(X)*dW
time: {end: 4, every: 1}
observe:
  X: X
  extinct: X <= 0
