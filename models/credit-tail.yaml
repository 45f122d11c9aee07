# Reference at t = 1: loss 0.003725799, which is lgd*normcdf(-distance). L exceeds K where Z < z = -4.728715, so large
# is normcdf(z) = 1.129724e-6. Quadrature of L over Z < z gives shortfall 0.2220598, and so multiple 59.60059.
name: credit-tail
description: The tail of the one-year loss on a large portfolio of equal loans, in Vasicek's one-factor model.
parameters:
  distance: 2.5 # each borrower's distance to default, in standard deviations
  rho: 0.2 # the correlation between the assets of two borrowers
  lgd: 0.6 # the fraction of a loan that a default loses
  K: 0.2 # a large loss, as a fraction of the portfolio
initial: {Z: 0}
define:
  # The loss to expect at t = 1, given the common factor Z so far. At t = 1 it is the loss itself.
  L: lgd*normcdf(-(distance + sqrt(rho)*Z)/sqrt(1 - rho*t))
equations:
  - dZ = dW
time: {end: 1}
observe:
  loss: L
  large: L > K
  shortfall: L given L > K
derive:
  multiple: mean(shortfall)/mean(loss)
