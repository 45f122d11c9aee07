# Reference: call 10.62988874 at t = 1, by Black's formula in one price and quadrature over the other two.
name: basket
description: European call on the average of three lognormal prices, each pair with the correlation rho.
parameters: {S0: 100, K: 100, r: 0.05, sigma1: 0.2, sigma2: 0.25, sigma3: 0.3, rho: 0.5}
initial: {S1: S0, S2: S0, S3: S0}
define:
  level: (S1 + S2 + S3)/3
equations:
  - dS1 = r*S1*dt + sigma1*S1*dW1
  - dS2 = r*S2*dt + sigma2*S2*dW2
  - dS3 = r*S3*dt + sigma3*S3*dW3
correlation:
  - [W1, W2, rho]
  - [W1, W3, rho]
  - [W2, W3, rho]
time: {end: 1, every: 0.25}
observe:
  basket: level
  call: exp(-r*t)*max(level - K, 0)
exact:
  basket:
    mean: S0*exp(r*t)
    variance: (S0*exp(r*t)/3)^2*(exp(sigma1^2*t) + exp(sigma2^2*t) + exp(sigma3^2*t) - 9
      + 2*(exp(rho*sigma1*sigma2*t) + exp(rho*sigma1*sigma3*t) + exp(rho*sigma2*sigma3*t)))
