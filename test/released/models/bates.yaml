initial: { S: 100, V: 0.04 }
jumps:
  N: { rate: 1.5, marks: { J: 'normal(-0.05, 0.1)' } }
equations:
  - dS = 0.03*S*dt + sqrt(V)*S*dW1 + S*(exp(J) - 1)*dN
  - dV = 2*(0.04 - V)*dt + 0.5*sqrt(V)*dW2
correlation:
  - [W1, W2, -0.7]
time: { end: 1, every: 0.5 }
