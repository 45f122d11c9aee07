// A CPU-only library and a small model, which the tests of reports and of the study share.
import { cpuBackend } from '../../src/backends/cpu.js';
import { createLibrary } from '../../src/hosts/library.js';
import { parseModel } from '../../src/model/model.js';

export const platform = { cpu: cpuBackend('CPU'), device: async () => 'These tests use the CPU.' };
export const { simulate, simulatePaths, sweep } = createLibrary(platform);
/** The options of a fast run. The given step avoids a pilot, and the loose tolerance avoids rejected steps. */
export const QUICK = { backend: 'cpu', paths: 2000, step: 0.05, tol: 1 };

/** Returns an Ornstein-Uhlenbeck model with closed forms for its moments. `changes` replaces whole sections of it. */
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

/** Names that would be misread, if they were not escaped, as HTML, a spreadsheet formula, CSV and a JavaScript key. */
export const UNSAFE_NAMES = ['<script>alert(1)</script>', '=1+1', 'a,"b"', '__proto__'];

/** Returns the same model, with a name, a description and observables that all need escaping. */
export function decayWithUnsafeNames() {
  return decay({
    name: '</title><img src=x>',
    description: '<b>bold</b> & more',
    observe: Object.fromEntries(UNSAFE_NAMES.map((name) => [name, 'X'])),
    exact: undefined,
  });
}
