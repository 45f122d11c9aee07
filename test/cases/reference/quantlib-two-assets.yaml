# Payoffs of two prices, which depend on their correlation.
parameters: {A0: 100, B0: 95, K: 100, r: 0.05, sigmaA: 0.2, sigmaB: 0.3, rho: 0.4}
initial: {A: A0, B: B0}
equations:
  - dA = r*A*dt + sigmaA*A*dW1
  - dB = r*B*dt + sigmaB*B*dW2
correlation:
  - [W1, W2, rho]
time: {end: 1}
observe:
  best: exp(-r*t)*max(max(A, B) - K, 0)
  worst: exp(-r*t)*max(min(A, B) - K, 0)
