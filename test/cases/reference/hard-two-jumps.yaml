# Two independent jump processes with marks of their own, whose effect decays from the very time of each jump.
parameters: {kappa: 2, sigma: 0.3, upRate: 3, upMean: 0.5, downRate: 1.5, low: 0.2, high: 1}
initial: {X: 0}
jumps:
  Up:
    rate: upRate
    marks:
      rise: exponential(upMean)
  Down:
    rate: downRate
    marks:
      fall: uniform(low, high)
equations:
  - dX = -kappa*X*dt + sigma*dW + rise*dUp - fall*dDown
time: {end: 2}
