initial: { V: 0 }
equations:
  - dV = (0.8 - V)*dt + 0.5*dW
events:
  spike: { when: V >= 0.6, set: { V: 0 } }
  kick: { at: [0.5], set: { V: V - 0.25 } }
time: { end: 1, every: 0.5 }
observe: { V: V, spikes: count(spike) }
