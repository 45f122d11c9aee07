// The runs that `write-0.2.0.js` asked of release 0.2.0, and that the tests repeat.

const given = { paths: 5000, seed: 7, step: 0.125, tol: 1e-3 };
const givenWithSobol = { ...given, paths: 8192, sampling: 'sobol' };

/** Runs that leave no choice to the pilot, with each method and sampling that 0.1.0 lacked. */
export const FRESH = {
  taylor: ['well', { ...given, method: 'taylor' }],
  stiff: ['relaxing', { ...given, method: 'stiff', tol: 0.1 }],
  'stiff-graded': ['relaxing', { ...given, method: 'stiff-graded', tol: 0.1 }],
  qej: ['bates', { ...given, method: 'qej' }],
  gillespie: ['births', { ...given, method: 'gillespie' }],
  'Sobol points': ['heston', { ...givenWithSobol, method: 'qe' }],
  'Sobol points with adaptive steps': ['well', { ...givenWithSobol, method: 'shark' }],
  'Sobol points with jumps': ['jumps', { ...givenWithSobol, method: 'euler' }],
  'automatic sampling': ['scalar', { ...givenWithSobol, method: 'euler', sampling: 'auto' }],
  'random sampling': ['scalar', { ...given, method: 'euler', sampling: 'random' }],
  'a control variate': ['relaxing', { ...given, method: 'stiff', tol: 0.1, control: ['Z'] }],
  tables: ['curve', { ...given, method: 'euler' }],
  events: ['reset', { ...given, method: 'euler' }],
  'an indexed system': ['ring', { ...given, method: 'euler', covariance: ['a', 'b'] }],
};

/** Runs of a given number of paths, which were stored whole, as two shards and as a half-done checkpoint. */
export const COUNTED = {
  sobol: ['heston', { method: 'qe', step: 0.25, tol: 1e-3, sampling: 'sobol' }],
  tables: ['curve', { method: 'euler', step: 0.25, tol: 1e-3, sensitivity: ['S0'], covariance: ['S', 'call'] }],
  events: ['reset', { method: 'euler', step: 0.125, tol: 1e-3 }],
  // The rule of exercise is learnt on the back end, so resuming must use the stored rule and not a new one.
  exercise: ['bermudan', { upperBound: true }],
};

/** Runs to an error, which cannot be sharded. They were stored whole and as a half-done checkpoint. */
export const TO_ERROR = {
  'error-sobol': ['heston', { error: '0.08%', sampling: 'sobol', estimator: 'single', method: 'qe' }],
  'error-multilevel': ['call', { error: 0.02, sampling: 'random', estimator: 'multilevel', method: 'euler' }],
  'error-richardson': ['well', { error: '0.3%', sampling: 'random', estimator: 'richardson', method: 'euler' }],
};

/** Each count is two chunks of its back end, so that a run can be interrupted half way. */
const COUNTED_PATHS = { cpu: 2 * 16_384, gpu: 2 * 65_536 };

/** Returns the name of the model and the options of a stored run. */
export function storedRun(name, backend) {
  const [file, options] = COUNTED[name] ?? TO_ERROR[name];
  return [file, { ...options, ...(name in COUNTED && { paths: COUNTED_PATHS[backend] }), seed: 11, backend }];
}

export const FIT = {
  data: 'time,observable,value\n1,call,11\n',
  free: ['sigma'],
  paths: 4096,
  method: 'euler',
  step: 0.25,
  backend: 'cpu',
};
