# Both ends of [0, 1] absorb, and a path that gets there stays exactly there.
initial: {X: 0.3}
equations:
  - dX = sqrt(X*(1 - X))*dW
bounds: {X: [0, 1]}
time: {at: [1, 20]}
observe:
  X: X
  fixed: X >= 1
  lost: X <= 0
