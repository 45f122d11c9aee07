parameters: { S0: 100 }
tables:
  rate: { x: [0, 0.5, 1], values: [0.01, 0.03, 0.02] }
  vol:
    x: [0, 1]
    y: [80, 100, 120]
    values:
      - [0.3, 0.2, 0.15]
      - [0.25, 0.22, 0.2]
initial: { S: S0 }
equations:
  - dS = rate(t)*S*dt + vol(t, S)*S*dW
time: { end: 1, every: 0.5 }
observe: { S: S, call: 'max(S - 100, 0)' }
