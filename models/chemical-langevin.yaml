# Reference at t = 10: P has the mean 1763.174604 and the variance 4954.088449, from the moment equations,
# which close because every rate is linear.
name: chemical-langevin
description: Gene expression in molecules of messenger M and protein P, with one noise for each of four reactions.
parameters: {M0: 100, P0: 500, kM: 200, gM: 1, kP: 2, gP: 0.2}
initial: {M: M0, P: P0}
equations:
  - dM = (kM - gM*M)*dt + sqrt(kM)*dW1 - sqrt(gM*M)*dW2
  - dP = (kP*M - gP*P)*dt + sqrt(kP*M)*dW3 - sqrt(gP*P)*dW4
time: {end: 10, every: 0.5}
exact:
  M:
    mean: M0*exp(-gM*t) + kM*integral(exp(-gM*t))
    variance: (kM + gM*M0*exp(-gM*t))*integral(exp(-gM*t))
  P:
    mean: P0*exp(-gP*t) + kP*M0*exp(-gP*t)*integral(exp((gP - gM)*t))
      + kP*kM*integral(exp(-gP*t)*integral(exp((gP - gM)*t)))
