# Each event raises the rate of the next, which decays in between. There is no Wiener noise.
parameters: {base: 1, decay: 2, kick: 1.2}
initial: {L: base, C: 0}
jumps:
  N:
    rate: L
equations:
  - dL = decay*(base - L)*dt + kick*dN
  - dC = dN
time: {end: 5}
