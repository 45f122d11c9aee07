# Under a power below one half, the Itô correction is infinite at the absorbing zero.
parameters: {X0: 0.5, sigma: 0.6, beta: 0.3}
initial: {X: X0}
equations:
  - dX = sigma*X^beta*dW
time: {end: 2}
observe:
  X: X
  absorbed: X <= 0
