# The same process in two units. In f32 the fourth power of one underflows, and of the other overflows.
parameters: {small: 1e-12, large: 1e12}
initial: {X: 2*small, Y: 2*large}
equations:
  - dX = (small - X)*dt + 0.5*sqrt(small*X)*dW1
  - dY = (large - Y)*dt + 0.5*sqrt(large*Y)*dW2
time: {end: 2}
