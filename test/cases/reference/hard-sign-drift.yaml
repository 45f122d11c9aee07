# Dry friction: the drift jumps just where paths spend most time. The stationary law is Laplace's.
initial: {X: 0}
equations:
  - dX = -sign(X)*dt + dW
time: {end: 30}
observe:
  X: X
  distance: abs(X)
