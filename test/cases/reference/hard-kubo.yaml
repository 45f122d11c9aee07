# An oscillator with a noisy frequency stays on its circle; most steps spiral off it.
calculus: stratonovich
parameters: {omega: 2, sigma: 0.4}
initial: {X: 1, Y: 0}
equations:
  - dX = -Y*(omega*dt + sigma*dW)
  - dY = X*(omega*dt + sigma*dW)
time: {end: 20}
observe:
  X: X
  Y: Y
  energy: X^2 + Y^2
