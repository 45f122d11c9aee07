// Quantiles and shortfalls of distributions with atoms (point masses), against their closed forms.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { findAtoms } from '../../src/statistics/atoms.js';
import { binOf, BINS } from '../../src/statistics/bins.js';
import { Histogram } from '../../src/statistics/histogram.js';
import { addSums, emptySums } from '../../src/statistics/sums.js';
import { tallyAdder, tallyLayout, tallyOf } from '../../src/statistics/tallies.js';
import { mergeShards } from '../../src/stored/merge.js';
import { normcdf } from '../../src/util/normal.js';
import { onGpu } from '../support/gpu.js';
import { onCpu, sde } from '../support/models.js';
import { expectNear, mean, range, SIGMAS } from '../support/statistics.js';

const density = (x) => Math.exp((-x * x) / 2) / Math.sqrt(2 * Math.PI);

/** X is standard normal, and N is Poisson with mean 3. */
const MODEL = sde({ X: 0, N: 0 }, ['dX = dW', 'dN = dP'], {
  jumps: { P: { rate: 3 } },
  observe: {
    above: 'X > 0.5',
    mostlyOne: 'X > -1.5',
    debt: '-0.7*(X > 0.5)',
    count: 'N',
    capped: 'min(X, 0.3)',
    // The atom 0.3 has the ranks from normcdf(-0.5) = 0.31 to 0.69, and there are continuous values on both sides.
    band: '0.3 + max(X - 0.5, 0) + min(X + 0.5, 0)',
    note: '100.1 + max(X, 0.2) - 0.2',
    // Most paths lie near 1000, so the values are shifted far from this atom.
    recovery: '(X < -2.2)*0.3 + (X >= -2.2)*(1000 + X)',
  },
});
const OPTIONS = { paths: 16_384, method: 'euler', step: 1, quantiles: [0.005, 0.1, 0.4, 0.6, 0.9, 0.999] };
/** The exact quantiles at those probabilities, where they lie on an atom. */
const ATOMS = {
  above: [0, 0, 0, 0, 1, 1],
  mostlyOne: [0, 1, 1, 1, 1, 1],
  debt: [-0.7, -0.7, 0, 0, 0, 0],
  count: [0, 1, 2, 3, undefined, undefined],
  capped: [undefined, undefined, undefined, undefined, 0.3, 0.3],
  band: [undefined, undefined, 0.3, 0.3, undefined, undefined],
  note: [100.1, 100.1, 100.1, undefined, undefined, undefined],
  recovery: [0.3],
};
const SHORTFALLS = [
  ['above', 0.6, normcdf(-0.5) / 0.4],
  ['above', 0.9, 1],
  ['debt', 0.4, (-0.7 * normcdf(-0.5)) / 0.4],
  ['count', 0.1, 1 - Math.exp(-3) / 0.1],
  ['capped', 0.9, 0.3],
  ['band', 0.6, 0.3 + (density(0.5) - 0.5 * normcdf(-0.5)) / 0.4],
  ['note', 0.4, 100.1],
] as const;

function expectExactAtoms({ observables, backend }) {
  const rounding = backend === 'gpu' ? 2 ** -22 : 2 ** -51;
  for (const [name, atoms] of Object.entries(ATOMS)) {
    for (const [i, atom] of atoms.entries()) {
      if (atom === undefined) continue;
      const { value, error } = observables[name].quantiles[OPTIONS.quantiles[i]];
      const label = `the ${OPTIONS.quantiles[i]} quantile of ${name}`;
      expectNear(value[1], atom, Number.isInteger(atom) ? 0 : rounding * Math.abs(atom), label);
      expect(error[1], label).toBe(0);
    }
  }
  for (const [name, p, exact] of SHORTFALLS) {
    const { shortfall, shortfallError } = observables[name].quantiles[p];
    expectNear(shortfall[1], exact, SIGMAS * shortfallError[1] + rounding * Math.abs(exact), `${name} beyond ${p}`);
    expect(shortfallError[1]).toBeLessThan(0.025);
  }
  expect(observables.count.quantiles[0.999].value[1]).toBeOneOf([9, 10]);
  const { edges, shares } = observables.above.distribution;
  expect([edges[0], edges.at(-1), shares.at(-1)]).toEqual([0, 1, expect.closeTo(observables.above.mean[1], 6)]);
  expect(shares[0] + shares.at(-1)).toBeCloseTo(1, 12);
}

describe.each([
  ['gpu', onGpu],
  ['cpu', onCpu],
])('on the %s, a quantile on an atom is exact', (_, library) => {
  test.each([{}, { antithetic: true }, { sampling: 'sobol' }])('with the options %j', async (options) =>
    expectExactAtoms(await library.ensemble(MODEL, { ...OPTIONS, ...options })),
  );
});

test('so it is if only some of the paths of a GPU vote', async () =>
  expectExactAtoms(await onGpu.ensemble(MODEL, { ...OPTIONS, paths: 135_000 })));

test('values that only rounding to f32 has made equal are not atoms', async () => {
  // Near the median, about ten paths share each f32 number. The error of a median is sqrt(pi / 2 / paths).
  const model = sde({ X: 0 }, 'dX = dW', { observe: { level: '5000 + X' } });
  const { value, error } = (await onGpu.ensemble(model, { ...OPTIONS, paths: 50_000, quantiles: [0.5] })).observables
    .level.quantiles[0.5];
  expectNear(value[1], 5000, SIGMAS * error[1]);
  expectNear(error[1] / Math.sqrt(Math.PI / 2 / 50_000), 1, 0.25);
});

test('stored shards merge to the quantiles of the undivided run', async () => {
  const shards = await Promise.all(['1/2', '2/2'].map((shard) => onCpu.simulate(MODEL, { ...OPTIONS, shard })));
  const merged = await mergeShards(shards.map((shard) => ({ name: 'shard', read: () => JSON.stringify(shard) })));
  expectExactAtoms(merged);
  for (const [name, { quantiles }] of Object.entries((await onCpu.simulate(MODEL, OPTIONS)).observables))
    expect(merged.observables[name].quantiles).toEqual(quantiles);
});

test('a path that an event has absorbed has the value of the wall', async () => {
  // By the reflection principle, 2 normcdf(-0.7) = 48% of the paths are absorbed.
  const model = sde({ X: 1 }, 'dX = dW', { events: { ruin: { when: 'X <= 0.3', set: { X: 0.3 }, stop: true } } });
  const { X } = (await onCpu.ensemble(model, { paths: 4096, step: 0.25, quantiles: [0.4] })).observables;
  expect(X.quantiles[0.4]).toMatchObject({ value: [1, 0.3], error: [0, 0], shortfall: [1, 0.3] });
});

/** Returns the histogram of standardised values, which are summed in the given parts and then merged. */
function histogramOf(...parts) {
  const total = emptySums();
  for (const values of parts) {
    const layout = [{ key: 'bins', size: BINS }, ...tallyLayout(1)];
    const terms = Object.fromEntries(layout.map(({ key, size }) => [key, new Float64Array(size)]));
    const add = tallyAdder(terms);
    for (const value of values) {
      terms.bins[binOf(value)]++;
      add(0, value);
    }
    addSums(total, { ...emptySums(), terms });
  }
  const { range, votes } = tallyOf(total.terms, 0);
  return new Histogram(total.terms.bins, findAtoms(total.terms.bins, votes, 0), [range[0], range[1]]);
}

test('a quantile and its shortfall stay within the range of the values', () => {
  const values = fc.array(fc.double({ min: -1e6, max: 1e6, noNaN: true }), { minLength: 1 });
  const property = fc.property(values, values, fc.integer({ min: 1, max: 999 }), (first, second, thousandths) => {
    const { value, shortfall } = histogramOf(first, second).quantile(thousandths / 1000);
    expect(Math.min(value, shortfall)).toBeGreaterThanOrEqual(Math.min(...first, ...second));
    expect(Math.max(value, shortfall)).toBeLessThanOrEqual(Math.max(...first, ...second));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a quantile that could lie on either of two atoms has half of their distance as its error', () => {
  expect(histogramOf(range(1001).map((i) => 3 * (i % 2))).quantile(0.5)).toMatchObject({ value: 0, error: 1.5 });
});

test('the rarer of two atoms in one bin is not taken for the other', () => {
  const { value, error } = histogramOf(
    range(10_000).map((i) => [0, 1.001, 1.002, 1.002, 1.002, 1.002, 1.002, 2][i % 8]),
  ).quantile(0.2);
  expectNear(value, 1.001, SIGMAS * error);
});

test('a count has whole quantiles even where a bin holds several of its values', () => {
  // These are the whole numbers below 1000, each 50 times, in units of 256.
  const counts = range(50_000).map((i) => i % 1000);
  const histogram = histogramOf(counts.map((count) => count / 256));
  for (const p of [0.3005, 0.7775, 0.9905]) expect(256 * histogram.quantile(p).value).toBe(Math.floor(1000 * p));
  expectNear(256 * histogram.quantile(0.9).shortfall, mean(counts.filter((count) => count >= 900)), 1e-9);
});
