# The rate of events is zero at the start, the middle and the end.
initial: {C: 0}
jumps:
  N:
    rate: 4*sin(2*pi*t)^2
equations:
  - dC = dN
time: {end: 1}
observe:
  C: C
  none: C < 0.5
