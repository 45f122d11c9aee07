// Tests jump processes against their known moments: marks, rates, jump times and relative jumps.
import { expect, test } from 'vitest';
import { onCpu, sde } from '../support/models.js';
import { expectMean, expectVariance, range, widestGap } from '../support/statistics.js';

/** Returns a compound Poisson process with the given rate and distribution of jump sizes. */
const compoundPoisson = (rate, mark = 'uniform(1, 1.5)', rest = {}) =>
  sde({ X: 0 }, 'dX = J*dN', { jumps: { N: { rate, marks: { J: mark } } }, ...rest });
const observablesOf = async (model, options = {}) =>
  (await onCpu.ensemble(model, { paths: 10_000, step: 1, ...options })).observables;

test.each([
  ['normal(1, 2)', 1, 5],
  ['lognormal(0, 0.5)', Math.exp(0.125), Math.exp(0.5)],
  ['uniform(1, 3)', 2, 13 / 3],
  ['exponential(2)', 2, 8],
])('%s has the right moments, as a mark and as an initial value', async (law, mean, meanSquare) => {
  const { X } = await observablesOf(compoundPoisson(3, law));
  expectMean(X, 3 * mean);
  expectVariance(X, 3 * meanSquare);
  const { Y } = await observablesOf(sde({ Y: law }, 'dY = 0*dt'), { antithetic: true });
  expectMean(Y, mean, 1e-9);
  expectVariance(Y, meanSquare - mean ** 2);
});

test.each([
  ['time', '6*t', 3],
  ['a switch', '10*(t > 0.9)', 1],
  ['the state', '1 + X', Math.E - 1],
])('a rate may depend on %s', async (_, rate, mean) => {
  expectMean((await observablesOf(sde({ X: 0 }, 'dX = dN', { jumps: { N: { rate } } }), { step: 0.25 })).X, mean);
});

test.each(['taylor', 'qej', 'shark', 'euler'])(
  '%s draws a mark for every jump when the rate falls quickly',
  async (method) => {
    // A mark that is not drawn has the median of its distribution, which is 0 here, and the jump sets X to the mark.
    const jumps = { N: { rate: '40*exp(-40*t)', marks: { J: 'uniform(-1, 1)' } } };
    const model = sde({ X: 2 }, 'dX = (J - X)*dN - 0.1*X*dt', { jumps, observe: { middle: 'abs(X) < 1e-9' } });
    expect((await observablesOf(model, { method, step: 1 / 16 })).middle.mean.at(-1)).toBe(0);
  },
);

test('jump times are not rounded to the steps', async () => {
  // A jump is placed to 1/128 of a step.
  expectMean(
    (await observablesOf(compoundPoisson(2, 'uniform(0, 2)', { observe: { area: 'integral(X)' } }))).area,
    1,
    2 / 128,
  );
});

test('a path has the same jumps with another step length and method', async () => {
  const finalValues = async (options) =>
    (await onCpu.simulatePaths(compoundPoisson(4), range(50), options)).trajectories.map(
      ({ observables }) => observables.X[1],
    );
  expect(widestGap(await finalValues({ step: 1 }), await finalValues({ step: 0.013, method: 'euler' }))).toBeLessThan(
    1e-12,
  );
});

test.each([
  ['-1', Math.exp(-1)],
  ['-2', Math.exp(-2)],
])('a relative jump of %s may take a price to zero or through it', async (size, mean) => {
  const { S } = await observablesOf(sde({ S: 1 }, `dS = S*(0.2*dW + ${size}*dN)`, { jumps: { N: { rate: 1 } } }));
  expectMean(S, mean);
});
