// The runs that `write-0.1.0.js` asked of release 0.1.0, and that the tests repeat.

const given = { paths: 5000, seed: 7, step: 0.125, tol: 1e-3 };

/** Runs that leave no choice to the pilot. Each is a model and its options. */
export const FRESH = {
  euler: ['heston', { ...given, method: 'euler' }],
  milstein: ['scalar', { ...given, method: 'milstein', seed: 2 ** 53 - 1 }],
  qe: ['heston', { ...given, method: 'qe', set: { sigma: 0.6 }, end: 1.5, every: 0.75 }],
  shark: ['well', { ...given, method: 'shark', seed: 0 }],
  slowrk: ['scalar', { ...given, method: 'slowrk' }],
  spark: ['coupled', { ...given, method: 'spark', tol: 3e-3 }],
  sde9: ['well', { ...given, method: 'sde9', step: 0.5, tol: 1e-5 }],
  'adaptive jumps': ['jumps', { ...given, method: 'shark' }],
  'jumps with every statistic': [
    'jumps',
    { ...given, method: 'euler', antithetic: true, quantiles: [0.05, 0.5], sensitivity: ['level'] },
  ],
  'a bound': ['wall', { ...given, method: 'euler' }],
  functionals: ['functionals', { ...given, method: 'qe' }],
};

/** The release saved after whole chunks only, so each count is a chunk, two groups of 4,096 and part of a third. */
const STORED_PATHS = { cpu: 16_384 + 9000, gpu: 65_536 + 9000 };
export const MORE_PATHS = 5000;

const STORED = {
  jumps: { method: 'euler', step: 0.25, tol: 1e-3, antithetic: true, quantiles: [0.05], sensitivity: ['lambda'] },
  // The pilot chose this run's step, so resuming it must use the stored plan and not a new one.
  call: { set: { K: 95 }, quantiles: [0.9], sensitivity: ['S0', 'sigma'] },
  hawkes: { method: 'shark', step: 1 / 16, tol: 1e-3 },
};

export const storedOptions = (name, backend) => ({ ...STORED[name], paths: STORED_PATHS[backend], seed: 11, backend });
