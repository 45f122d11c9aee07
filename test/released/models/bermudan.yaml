parameters: { r: 0.06, sigma: 0.2 }
initial: { S: 36 }
equations:
  - dS = r*S*dt + sigma*S*dW
time: { end: 1 }
observe:
  put: exercise(exp(-r*t)*max(40 - S, 0), 1/4)
