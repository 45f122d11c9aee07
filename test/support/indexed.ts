// Indexed models of any size, for the tests of the pass that rolls a large program into loops.
import { parseModel } from '../../src/model/model.js';

const RING = { 'X[0]': 'X[n]', 'X[n+1]': 'X[1]' };

/** Each model has a different repeated structure, which that pass must recognise. */
const STRUCTURES = {
  ring: { define: RING, equations: ['dX[i] = (X[i+1] - 2*X[i] + X[i-1])*dt + 0.7*dW[i]'] },
  'driven line': {
    define: { 'X[0]': 0, 'X[n+1]': 1 },
    tables: { f: { x: [0, 1, 3], values: [1, 0, 2] } },
    equations: ['dX[i] = (X[i+1] - 2*X[i] + X[i-1] + f(X[i]) + cos(i*t) + (t > 0.5))*dt + 0.3*X[i]*dW'],
    observe: { 'Y[i]': 'exp(-i*t/n)*X[i]' },
  },
  'mean field': {
    define: { m: 'sum(X[j], j)/n' },
    equations: ['dX[i] = (m - X[i])*dt + 0.2*sqrt(1 + m^2)*dW[i] + 0.1*dW'],
    observe: { peak: 'highest(X[1])', area: 'integral(m)', 'late[i]': 'at(X[i], 0.5)' },
  },
  matrix: {
    parameters: { 'A[i, j]': 'sin(i + 2*j)/n' },
    equations: ['dX[i] = sum(A[i, j]*tanh(X[j]), j)*dt + 0.3*dW[i]'],
  },
  network: {
    parameters: { 'p[i]': 'mod(i^2, n) + 1' },
    initial: { 'X[i]': 'normal(i/n, 0.1)' },
    equations: ['dX[i] = (X[p[i]] - X[i])*dt + dW[i]'],
    correlation: [['W[k]', 'W[k+1]', 0.4]],
  },
  'square roots': {
    define: RING,
    equations: ['dX[i] = (0.3*sum(X[j], j)/n + X[i-1] - 2*X[i])*dt + 0.5*sqrt(X[i])*dW[i]'],
  },
  'spiking network': {
    events: { 'spike[i]': { when: 'X[i] >= 1.6', set: { 'X[i]': 0 } } },
    reflect: { 'X[i]': [-0.2, '.inf'] },
    equations: ['dX[i] = (0.5*sum(X[j], j)/n - X[i])*dt + 0.5*dW[i]'],
    observe: { third: 'count(spike[3])', all: 'sum(count(spike[j]), j)', last: 'X[n]' },
  },
  'chain of reactions': {
    initial: { 'X[i]': 'if(i == 1, 6, 0)' },
    jumps: { 'R[i]': { rate: '3*X[i]' } },
    equations: ['dX[i] = if(i > 1, dR[max(i - 1, 1)], 0) - dR[i]'],
  },
  jumps: {
    jumps: { 'N[i]': { rate: '0.2/(1 + X[i]^2)', marks: { 'J[i]': 'uniform(0, 1)' } } },
    equations: ['dX[i] = -X[i]*dt + J[i]*dN[i]'],
  },
};

export const STRUCTURE_NAMES = Object.keys(STRUCTURES);

export function indexedModel(name, n) {
  const sections = STRUCTURES[name];
  return parseModel({
    indices: { i: '1..n', j: '1..n', k: '1..n-1' },
    initial: { 'X[i]': '0.5 + i/n' },
    time: { end: 1, every: 0.5 },
    ...sections,
    parameters: { n, ...sections.parameters },
  });
}
