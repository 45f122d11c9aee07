import { cpuBackend } from '../../src/backends/cpu.js';
import { createLibrary } from '../../src/hosts/library.js';
import { parseModel } from '../../src/model/model.js';

export const platform = { cpu: cpuBackend('CPU'), device: async () => 'These tests use the CPU.' };
export const { simulate, simulatePaths, sweep } = createLibrary(platform);
export const QUICK = { backend: 'cpu', paths: 2000, step: 0.05, tol: 1 };

export function decay(changes = {}) {
  return parseModel({
    name: 'decay',
    parameters: { k: 2, s: 0.3 },
    initial: { X: 1 },
    equations: ['dX = -k*X*dt + s*dW'],
    time: { end: 1, every: 0.25 },
    exact: { X: { mean: 'exp(-k*t)', variance: 's^2*integral(exp(-2*k*t))' } },
    ...changes,
  });
}

export const NAMES = ['<script>alert(1)</script>', '=1+1', 'a,"b"', '__proto__'];

export function oddlyNamed() {
  return decay({
    name: '</title><img src=x>',
    description: '<b>bold</b> & more',
    observe: Object.fromEntries(NAMES.map((name) => [name, 'X'])),
    exact: undefined,
  });
}
