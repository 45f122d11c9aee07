/** Tests multilevel Monte Carlo on a model whose mean under the Euler method is known at every step size. */
import { expect, test } from 'vitest';
import { correctionsOf } from '../../src/estimators/multilevel.js';
import { momentsOf } from '../../src/statistics/moments.js';
import { watched } from '../support/ledgers.js';
import { sde } from '../support/models.js';
import { expectNear, SIGMAS } from '../support/statistics.js';

const DECAY = sde({ X: 10 }, 'dX = -X*dt + dW');
const OPTIONS = {
  error: 0.004,
  method: 'euler',
  sampling: 'random',
  estimator: 'multilevel',
  varianceReduction: 'off',
};
/** Returns the exact mean at t = 1 of the Euler approximation with the given step. */
const eulerMean = (step) => 10 * (1 - step) ** Math.round(1 / step);

test('each correction matches the known difference of Euler means, and uses paths that no other level uses', async () => {
  const { run, batches } = await watched(DECAY, OPTIONS);
  const corrections = correctionsOf(run.ensemble, run.ledger);
  expect(corrections.length).toBeGreaterThan(3);
  const baseStep = 1 / run.ensemble.job.grid.roots;
  corrections.forEach((correction, i) => {
    // Entry 2 is the mean at the last output.
    const entry = correction.entries[2];
    const truth = eulerMean(baseStep / 2 ** i) - eulerMean(baseStep / 2 ** (i + 1));
    expectNear(correction.difference(entry), truth, SIGMAS * correction.error(entry));
  });
  // The couplings of the bias estimate do not enter the result, so they may reuse paths.
  const ranges = batches
    .filter(({ coupling }) => !['bias', 'finer-bias'].includes(coupling?.name))
    .sort((a, b) => a.first - b.first);
  ranges.slice(1).forEach(({ first }, i) => expect(first).toBeGreaterThanOrEqual(ranges[i].first + ranges[i].count));
});

test('the levels add up to the result, their errors add in quadrature, and no more paths are run than needed', async () => {
  const { run } = await watched(DECAY, OPTIONS);
  const { ensemble, ledger } = run;
  const base = momentsOf(ensemble.job, ledger.sums, ledger.plan.standardisation)[1];
  const corrections = correctionsOf(ensemble, ledger).map((correction) => [
    correction.difference(correction.entries[2]),
    correction.error(correction.entries[2]),
  ]);
  const { mean, meanError, meanBias, meanBiasError } = run.result().observables.X;
  expectNear(
    mean[1],
    corrections.reduce((sum, [difference]) => sum - difference, base.mean),
    1e-12,
  );
  expectNear(meanError[1], Math.hypot(base.meanError, ...corrections.map(([, error]) => error)), 1e-12);
  const totalError = Math.hypot(meanError[1], Math.abs(meanBias[1]) + meanBiasError[1]);
  expect(totalError).toBeLessThanOrEqual(OPTIONS.error);
  expect(totalError).toBeGreaterThan(0.8 * OPTIONS.error);
});

test.each([
  ['where one step is exact', sde({ X: 0 }, 'dX = dW'), {}],
  ['with quantiles', DECAY, { quantiles: [0.5], error: 0.02 }],
  ['when asked', DECAY, { singleLevel: true, error: 0.02 }],
])('there is a single level %s', async (_, model, options) => {
  expect((await watched(model, { ...OPTIONS, estimator: 'auto', ...options })).run.result().levels).toBeUndefined();
});

test('a failed path in a correction restarts the run with a single level', async () => {
  const model = sde({ X: 10 }, 'dX = -X*dt + dW', { observe: { X: 'X', root: 'sqrt(X - 1.6)' } });
  const { run, batches } = await watched(model, { ...OPTIONS, error: 0.005, keepGoing: true, seed: 2 });
  expect(batches.some(({ coupling }) => coupling?.name === 'level-1')).toBe(true);
  expect(run.result()).toMatchObject({ options: { singleLevel: true } });
  expect(run.result().failed).toBeGreaterThan(0);
});
