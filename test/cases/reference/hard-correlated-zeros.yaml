# Two correlated square-root factors that both reach zero; each must keep its own law.
parameters: {rho: 0.7}
initial: {X: 0.04, Y: 0.1}
equations:
  - dX = (0.04 - X)*dt + 0.6*sqrt(X)*dW1
  - dY = (0.03 - 0.5*Y)*dt + 0.4*sqrt(Y)*dW2
correlation:
  - [W1, W2, rho]
time: {end: 2}
