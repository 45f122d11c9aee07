parameters: { n: 6 }
indices: { i: 1..n }
initial:
  X[i]: i == 1
define:
  X[0]: X[n]
  X[n+1]: X[1]
equations:
  - dX[i] = (X[i+1] - 2*X[i] + X[i-1])*dt + 0.7*dW[i]
time: { end: 1, every: 0.5 }
observe:
  a: X[1]
  b: X[2]
