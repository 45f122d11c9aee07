# A fifth of the paths are absorbed at zero, where the put pays most.
parameters: {F0: 1, K: 1.2, alpha: 0.8, beta: 0.5}
initial: {F: F0}
equations:
  - dF = alpha*F^beta*dW
time: {end: 2}
observe:
  call: max(F - K, 0)
  put: max(K - F, 0)
