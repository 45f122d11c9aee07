# The value of an extreme matters, not only which side of a level it is on.
parameters: {S0: 100, K: 110, r: 0.05, q: 0.02, sigma: 0.3}
initial: {S: S0}
equations:
  - dS = (r - q)*S*dt + sigma*S*dW
time: {end: 1}
observe:
  floatingCall: exp(-r*t)*(S - lowest(S))
  floatingPut: exp(-r*t)*(highest(S) - S)
  fixedCall: exp(-r*t)*max(highest(S) - K, 0)
