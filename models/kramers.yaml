# Reference at t = 10: escaped 4.183529e-6 and escapeTime 7.493114, by an eigenfunction expansion of the Fokker-Planck
# operator on [-0.9, 1.5], discretised with spacings of 1/400 and 1/800 and extrapolated to zero spacing. Its lowest
# eigenvalue, the long-run rate of escape, is 9.532e-7. Kramers' formula exp(-barrier)/(2*pi) gives 9.779e-7.
name: kramers
description: Kramers' rare escape of an overdamped particle from the well of x^2/2 - x^3/3, over a barrier at x = 1.
parameters: {barrier: 12} # the height of the barrier, in units of kT
initial: {x: 0}
define:
  kT: 1/(6*barrier)
equations:
  - dx = (x^2 - x)*dt + sqrt(2*kT)*dW
events:
  escape: {when: x >= 1.5, stop: true}
time: {end: 10, every: 2}
observe:
  escaped: count(escape)
  escapeTime: first(escape) given count(escape)
