// Payoffs that few paths hit. With eight steps these tails are a sixth too thin, which is about three times the error
// that the tests ask for, and the pilot's few thousand coupled paths seldom show that bias.
import { expect, test } from 'vitest';
import { readDefinition } from '../../src/model/parse.js';
import { payoffSingularity } from '../../src/system/payoffs.js';
import { onGpu } from '../support/gpu.js';
import { onCpu, sde } from '../support/models.js';
import { isFullPower } from '../support/power.js';
import { expectMean, expectNear, mean, range, SIGMAS } from '../support/statistics.js';

const ending = (payoff) => sde({ X: 0 }, 'dX = 2*(1 - X)*dt + 0.5*dW', { observe: { payoff } });

/**
 * Payoffs with their true means and the errors to ask for. X(1) is normal, with mean 1 - exp(-2) and variance (1 -
 * exp(-4))/16.
 */
const TAILS = [
  ['X > 1.7', 3.72624828e-4, 2e-5],
  ['1e6*max(X - 1.7, 0)', 23.8919972, 1.5],
];

/** Runs each payoff to its error with its seed, and expects the mean miss, in units of that error, to be near 0. */
async function expectNoBias(runs) {
  const misses = [];
  for (const [[payoff, truth, error], seed] of runs) {
    const { observables } = await onGpu.simulate(ending(payoff), { error, seed });
    misses.push((observables.payoff.mean[1] - truth) / error);
  }
  expectNear(mean(misses), 0, SIGMAS / Math.sqrt(misses.length));
}

if (isFullPower) {
  // Twelve seeds bound the mean miss of each payoff by 1.3 errors.
  test.each(TAILS)('--error resolves the rare payoff %s', (...tail) =>
    expectNoBias(range(12).map((i) => [tail, i + 1])),
  );
} else {
  test('--error resolves a rare step and a rare kink', () =>
    expectNoBias(range(4).map((i) => [TAILS[i % TAILS.length], i + 1])));
}

test('the pilot of a large ensemble resolves a payoff that is rarely hit', async () => {
  const [[payoff, truth]] = TAILS;
  expectMean((await onGpu.simulate(ending(payoff), { paths: 4e6 })).observables.payoff, truth);
});

test('a step that no path has crossed between levels leaves a bound on the bias, in its own units', async () => {
  const options = { paths: 2000, method: 'taylor', step: 1 / 512 };
  const [unit, large] = await Promise.all(
    ['X > 1.2', '1000*(X > 1.2)'].map(
      async (payoff) => (await onCpu.simulate(ending(payoff), options)).observables.payoff,
    ),
  );
  expect(unit.meanBiasError[1]).toBeGreaterThan(0);
  expectNear(large.meanBiasError[1] / unit.meanBiasError[1], 1000, 1e-6);
});

test('a payoff that only the ensemble has hit has no bias estimate, and one that nothing has hit has no bias', async () => {
  const model = sde({ X: 0 }, 'dX = 2*(1 - X)*dt + 0.5*dW', { observe: { rare: 'X > 2', never: 'X > 9' } });
  const options = { paths: 4e6, method: 'taylor', step: 1 / 16, tol: 1 };
  const { rare, never } = (await onGpu.simulate(model, options)).observables;
  expect(rare.mean[1]).toBeGreaterThan(0);
  expect([rare.meanBias[1], never.meanBias[1]]).toEqual([null, 0]);
});

test.each([
  ['X > 1', 'step'],
  ['max(X - 1, 0)', 'kink'],
  ['integral(X > 1)', 'step'],
  ['at(max(X, 1), 0.5)', 'kink'],
  ['X*(t > 0.5) + max(t, 0.5)', undefined],
])('the edge of %s is %s', (payoff, edge) => {
  expect(payoffSingularity(readDefinition(ending(payoff).source), 0)).toBe(edge);
});

test('a count of jumps that no path has changed between levels is not taken for exact, unless its rate is steady', async () => {
  const options = { paths: 2000, method: 'taylor', step: 1 / 64 };
  const [waving, steady] = await Promise.all(
    ['2 + sin(t)', '2'].map(async (rate) => {
      const { observables } = await onCpu.simulate(sde({ X: 0 }, 'dX = dN', { jumps: { N: { rate } } }), options);
      return observables.X.meanBiasError[1];
    }),
  );
  expect(waving).toBeGreaterThan(0);
  expect(steady).toBe(0);
});
