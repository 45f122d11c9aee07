# Noise that grows faster than the state: fixed Euler steps can explode or turn negative.
parameters: {V0: 1, kappa: 4, theta: 1, sigma: 2}
initial: {V: V0}
equations:
  - dV = kappa*V*(theta - V)*dt + sigma*V^1.5*dW
time: {end: 1}
observe:
  V: V
  inverse: 1/V
