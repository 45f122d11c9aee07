# Y relaxes a thousand times faster than X, for which it is almost a white noise.
parameters: {epsilon: 0.001}
initial: {X: 1, Y: 0}
equations:
  - dX = (-X + Y/sqrt(epsilon))*dt
  - dY = -Y/epsilon*dt + sqrt(2/epsilon)*dW
time: {end: 1}
