# Payoffs that are nothing but jumps: in an extreme, and in the final price too.
parameters: {S0: 100, K: 100, B: 90, r: 0.05, q: 0.02, sigma: 0.25}
initial: {S: S0}
equations:
  - dS = (r - q)*S*dt + sigma*S*dW
time: {end: 1}
observe:
  oneTouch: exp(-r*t)*(lowest(S) <= B)
  digital: exp(-r*t)*(S > K and lowest(S) > B)
