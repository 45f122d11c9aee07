# A narrow pulse with no comparison to give it away; a long step sees nothing of it.
parameters: {centre: 0.37, width: 0.002}
initial: {X: 0, Y: 0}
define:
  pulse: exp(-((t - centre)/width)^2/2)/(width*sqrt(2*pi))
equations:
  - dX = pulse*dt + 0.2*dW1
  - dY = (0.2 + 0.1*pulse)*dW2
time: {end: 1}
