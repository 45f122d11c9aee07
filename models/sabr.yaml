# Reference: call 0.08050195666 at t = 1, by quadrature of the heat-kernel formula that is exact for rho = 0.
name: sabr
description: Undiscounted call on a SABR forward F, which is absorbed at zero, with volatility A.
parameters: {F0: 1, K: 1.1, alpha: 0.3, beta: 0.5, nu: 0.4, rho: 0}
initial: {F: F0, A: alpha}
equations:
  - dF = A*F^beta*dW1
  - dA = nu*A*dW2
correlation:
  - [W1, W2, rho]
time: {end: 1, every: 0.25}
observe:
  F: F
  A: A
  call: max(F - K, 0)
exact:
  F:
    mean: F0
  A:
    mean: alpha
    variance: alpha^2*(exp(nu^2*t) - 1)
