# Two square-root factors keep their correlation. Their roots are Gaussian, and stay seven deviations from zero.
parameters: {X0: 4, Y0: 2.25, kappa: 1, sigma: 0.3, rho: -0.8}
initial: {X: X0, Y: Y0}
equations:
  - dX = (sigma^2/4 - kappa*X)*dt + sigma*sqrt(X)*dW1
  - dY = (sigma^2/4 - kappa*Y)*dt + sigma*sqrt(Y)*dW2
correlation:
  - [W1, W2, rho]
time: {end: 1}
observe:
  XY: X*Y
  sum: X + Y
