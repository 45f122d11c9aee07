# A call that a fixed-step method needs many steps for, while coarse and fine paths stay close.
# Black and Scholes's formula gives 10.45058357.
parameters: { S0: 100, K: 100, r: 0.05, sigma: 0.2 }
initial: { S: S0 }
equations:
  - dS = r*S*dt + sigma*S*dW
time: { end: 1 }
observe:
  call: exp(-r*t)*max(S - K, 0)
