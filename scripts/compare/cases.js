// The runs that `npm run compare` records: every case with a known answer, every bundled model, and a few further runs
// that cover the options which no case uses.
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { optionsFromFlags } from '../../test/support/flags.js';

/**
 * @typedef {object} Case
 * @property {string} name
 * @property {string} file The model file.
 * @property {Record<string, unknown>} options The options of `simulate`.
 */

const CASE_FOLDERS = ['test/cases', 'test/cases/reference'];

/** Every method is run on a model that it supports. */
const METHODS_BY_MODEL = {
  'double-well': ['euler', 'milstein', 'taylor', 'shark', 'slowrk', 'spark', 'sde9', 'stiff', 'stiff-graded'],
  'heston-call': ['euler', 'qe', 'qej', 'spark'],
  merton: ['euler', 'shark'],
  decision: ['euler', 'taylor', 'spark'],
};

/** Each entry holds a name, a bundled model and options. */
const FURTHER_RUNS = [
  ['option-antithetic', 'bates', { paths: 1e5, antithetic: true, quantiles: [0.05] }],
  ['option-sobol', 'asian', { paths: 2 ** 16, sampling: 'sobol' }],
  ['option-control', 'black-scholes', { paths: 1e5, control: ['S'] }],
  ['option-jump-sensitivity', 'merton', { paths: 1e5, sensitivity: ['lambda', 'S0'] }],
  ['option-exercise-sensitivity', 'american-put', { paths: 2e4, sensitivity: ['sigma'] }],
  ['option-upper-bound', 'american-put', { paths: 2e4, upperBound: true, end: 0.2 }],
  ['error-auto', 'heston-call', { error: 0.05 }],
  ['error-relative', 'barrier', { error: '1%' }],
  ['error-multilevel', 'black-scholes', { error: 0.1, method: 'euler', estimator: 'multilevel' }],
  ['error-richardson', 'double-well', { error: 0.02, method: 'euler', estimator: 'richardson' }],
  ['error-events', 'decision', { error: 0.01 }],
  ['error-exercise', 'american-put', { error: 0.05 }],
  ...Object.entries(METHODS_BY_MODEL).flatMap(([model, methods]) =>
    methods.map((method) => [`method-${method}-${model}`, model, { paths: 1e4, method }]),
  ),
];

/**
 * Reads a folder that has a `cases.json`.
 * @param {string} folder
 * @returns {Case[]}
 */
export function casesInFolder(folder) {
  const entries = Object.entries(JSON.parse(readFileSync(join(folder, 'cases.json'), 'utf8')));
  return entries.map(([name, { file, args }]) => ({ name, file: join(folder, file), options: optionsFromFlags(args) }));
}

/** @returns {Case[]} */
export function defaultCases() {
  const cases = CASE_FOLDERS.flatMap(casesInFolder);
  const covered = new Set(cases.map(({ file }) => file));
  const bundled = readdirSync('models')
    .map((file) => join('models', file))
    .filter((file) => file.endsWith('.yaml') && !covered.has(file))
    .map((file) => ({ name: `model-${basename(file, '.yaml')}`, file, options: { paths: 1e5 } }));
  const further = FURTHER_RUNS.map(([name, model, options]) => ({
    name,
    file: join('models', `${model}.yaml`),
    options,
  }));
  return [...cases, ...bundled, ...further];
}
