# Both ends of [0, 1] are reached, and both reflect.
parameters: {a: 0.2, b: 0.3}
initial: {X: 0.1}
equations:
  - dX = (a*(1 - X) - b*X)*dt + sqrt(X*(1 - X))*dW
bounds: {X: [0, 1]}
time: {end: 5, every: 1}
