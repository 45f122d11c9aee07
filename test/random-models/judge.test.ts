// Tests the judge on made-up results for an observable with a standard normal distribution.
import { expect, test } from 'vitest';
import { judge, judgeTogether } from './judge.js';

const PATHS = 10_000;
const DRAWN = {
  truths: [{ name: 'X', answers: [{ mean: 0, variance: 1, fourth: 3 }], slopes: [] }],
  options: { paths: PATHS },
  times: [1],
};
const BIAS_WARNING = 'The mean of X at t = 1 has a bias of about 0.1.';
const TAIL_WARNING = 'A few paths make up most of the variance of X.';

/** Judges a correct result after applying the given warnings and changes to its statistics. */
function verdictOn({ warnings = [], ...changes }) {
  const mean = { mean: 0.01, meanError: 0.01, meanBias: 0, meanBiasError: 0.001 };
  const variance = { variance: 1.014, varianceError: 0.014, varianceBias: 0, varianceBiasError: 0.001 };
  const series = Object.entries({ ...mean, ...variance, ...changes }).map(([key, value]) => [key, [0, value]]);
  const steps = { accepted: 8 * PATHS, rejected: 0 };
  return judge(DRAWN, { observables: { X: Object.fromEntries(series) }, warnings, steps, paths: PATHS });
}

test.each([
  [{}, []],
  [{ mean: 0.1 }, ['SILENT MISS']],
  [{ mean: NaN }, ['SILENT MISS']],
  [{ mean: null }, ['SILENT MISS']],
  [{ variance: 0.9 }, ['SILENT MISS']],
  [{ variance: 0, varianceError: 0, warnings: [TAIL_WARNING] }, ['SILENT MISS']],
  [{ mean: 0.1, meanBias: 0.1, warnings: [BIAS_WARNING] }, ['warned rightly']],
  [{ mean: 0.03, meanBias: 0.03, warnings: [BIAS_WARNING] }, ['warned rightly']],
  [{ meanBias: 0.1, warnings: [BIAS_WARNING] }, ['FALSE WARNING']],
  [{ warnings: [TAIL_WARNING] }, ['FALSE WARNING']],
  [
    { mean: 0.1, warnings: [`${BIAS_WARNING} Without --step and --tol, a pilot chooses them.`] },
    ['warned rightly', 'STALE ADVICE'],
  ],
  [{ mean: 0.1, meanError: 0.1 }, ['INFLATED ERROR']],
])('%j is judged %j', (changes, kinds) => {
  expect(verdictOn(changes).findings.map(({ kind }) => kind)).toEqual(kinds);
});

test('a warning about tails excuses only the observable that it names', () => {
  const drawn = { ...DRAWN, truths: [{ name: 'R', answers: [{ mean: 1, variance: 1, fourth: 100 }], slopes: [] }] };
  const wrong = { mean: [0, 2], meanError: [0, 0.01], variance: [0, 1], varianceError: [0, 0.1] };
  const R = { ...wrong, meanBias: [], meanBiasError: [], varianceBias: [], varianceBiasError: [] };
  const kindsWithWarningOn = (name: string) => {
    const warnings = [`A few paths make up most of the variance of ${name}. Run more paths to check.`];
    const result = { observables: { R }, warnings, steps: { accepted: PATHS, rejected: 0 }, paths: PATHS };
    return judge(drawn, result).findings.map(({ kind }) => kind);
  };
  expect(kindsWithWarningOn('R')).toEqual(['warned rightly']);
  expect(kindsWithWarningOn('X')).toEqual(['SILENT MISS']);
});

test.each([
  [{}, 0],
  [{ mean: 0.001, variance: 1.001 }, 1],
  [{ mean: 0.03, variance: 1.04 }, 1],
  [{ mean: 0.1, meanBias: 0.1, warnings: [BIAS_WARNING] }, 1],
])('fifty runs with %j have %i faults when judged together', (changes, count) => {
  expect(judgeTogether(new Array(50).fill(verdictOn(changes))).faults).toHaveLength(count);
});
