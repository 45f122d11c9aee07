initial: { X: 1, Y: 0, Z: 0 }
equations:
  - dX = (Y - 2*X)*dt + 0.5*dW1
  - dY = 200*(X - Y)*dt + 4*dW2
  - dZ = dW1
time: { end: 1, every: 0.5 }
exact:
  Z: { mean: 0 }
observe: { X: X, Y: Y, Z: Z }
