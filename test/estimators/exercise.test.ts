/** Tests early exercise from end to end: the learnt rule, its lower and upper bounds, shards and sensitivities. */
import { describe, expect, test } from 'vitest';
import { mergeResults } from '../../src/hosts/library.js';
import { BACKENDS } from '../support/known.js';
import { bundled, onCpu, sde } from '../support/models.js';
import { expectMean, expectNear, SIGMAS } from '../support/statistics.js';

const PUT = bundled('american-put');
/** The price of that put, by finite differences. */
const PRICE = 4.477811;

/** Returns a model of Brownian motion with one observable, `right`, which may take `payoff` at one of `dates`. */
const modelWithRight = (payoff, dates, rest = {}) =>
  sde({ X: 0 }, 'dX = dW', { observe: { right: `exercise(${payoff}, ${dates})` }, ...rest });

describe.each(BACKENDS)('on the %s', (_, { simulate }) => {
  test('the bounds of an American put enclose its price, and are within 1% of each other', async () => {
    const { observables, warnings } = await simulate(PUT, { paths: 65_536, sampling: 'sobol', upperBound: true });
    const { american, european } = observables;
    expect(warnings.join()).not.toMatch(/rule/);
    const [{ upper }, lower] = [american, american.mean.at(-1)];
    expect(lower - SIGMAS * american.meanError.at(-1)).toBeLessThan(PRICE);
    expect(upper.value + SIGMAS * upper.error).toBeGreaterThan(PRICE);
    expectNear(upper.value, lower, 0.01 * PRICE, 'the upper bound');
    expectMean(european, 3.844308);
  });

  test('a right with two dates has the value that backward induction gives', async () => {
    const model = modelWithRight('if(t < 0.75, max(X, 0), 0.5)', '[0.5, 1]');
    // The value is E[max(1/2, Z)], where Z is normal with the variance 1/2.
    expectMean((await simulate(model, { paths: 65_536 })).observables.right, 0.5998206);
  });
});

test('the observable is 0 until the right is exercised', async () => {
  const model = modelWithRight('t*(1 - t)', '[0.25, 0.5, 0.75]', { time: { end: 1, every: 0.25 } });
  expect((await onCpu.simulate(model, { paths: 100 })).observables.right.mean).toEqual([0, 0, 0.25, 0.25, 0.25]);
});

test('shards learn the same rule, and merge to the result of the unsharded run', async () => {
  const [model, options] = [modelWithRight('exp(-t)*max(X, 0)', 0.25), { paths: 8192 }];
  const shards = await Promise.all(['1/2', '2/2'].map((shard) => onCpu.simulate(model, { ...options, shard })));
  const [merged, unsharded] = [await mergeResults(shards), await onCpu.simulate(model, options)];
  expect(merged.observables.right.mean[1]).toBeCloseTo(unsharded.observables.right.mean[1], 12);
});

test('a first derivative is computed with the rule held fixed', async () => {
  // Scaling the payoff changes no decision, so the derivative with respect to the scale equals the price.
  const model = modelWithRight('a*exp(-t)*max(X, 0)', 0.25, { parameters: { a: 1 } });
  const { mean, sensitivities } = (await onCpu.simulate(model, { paths: 32_768, sensitivity: ['a'] })).observables
    .right;
  expectNear(sensitivities.a.value[1], mean[1], SIGMAS * sensitivities.a.error[1]);
});

test.each([
  [bundled('black-scholes'), /This model has none, so leave out the flag/],
  [sde({ X: 0 }, 'dX = dW', { observe: { c: '2*exercise(X, 0.5)' } }), /Move its factors inside/],
])('--upper-bound is refused unless an observable is a plain call of exercise()', (model, message) =>
  expect(onCpu.simulate(model, { paths: 100, upperBound: true })).rejects.toThrow(message),
);
