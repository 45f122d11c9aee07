# Reference, once the start is forgotten: x has the spectrum 2*gamma*kT/((omega0^2 - omega^2)^2 + gamma^2*omega^2) and
# the autocovariance kT/omega0^2*exp(-gamma*lag/2)*(cos(omega1*lag) + gamma/(2*omega1)*sin(omega1*lag)).
name: oscillator
description: A Langevin oscillator of unit mass, which starts at rest and comes to equilibrium with a heat bath.
parameters: {omega0: 2, gamma: 1, kT: 1}
initial: {x: 0, v: 0}
define: # for the exact moments, which hold while gamma < 2*omega0
  omega1: sqrt(omega0^2 - gamma^2/4)
  xResponse: exp(-gamma*t/2)*sin(omega1*t)/omega1
  vResponse: exp(-gamma*t/2)*cos(omega1*t) - gamma/2*xResponse
equations:
  - dx = v*dt
  - dv = -(omega0^2*x + gamma*v)*dt + sqrt(2*gamma*kT)*dW
time: {end: 200, every: 0.25}
exact:
  x:
    mean: 0
    variance: 2*gamma*kT*integral(xResponse^2)
  v:
    mean: 0
    variance: 2*gamma*kT*integral(vResponse^2)
