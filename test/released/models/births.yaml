initial: { X: 10 }
jumps:
  B: { rate: 0.4*X }
  D: { rate: 0.5*X }
equations:
  - dX = dB - dD
time: { end: 1, every: 0.5 }
