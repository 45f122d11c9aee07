# The coefficients switch at times that are not written down.
initial: {X: 0}
equations:
  - dX = if(sin(t) > 0, 1, -0.5)*dt + if(sin(t) > 0, 1, 0.2)*dW
time: {end: 20}
