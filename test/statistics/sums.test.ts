/**
 * Property tests of the sums behind the statistics: that they merge, give the right moments, and bin values in order.
 */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { performTask } from '../../src/backends/wasm/run-task.js';
import { binEdges, binOf, BINS } from '../../src/statistics/bins.js';
import { momentsOf } from '../../src/statistics/moments.js';
import { adderOf } from '../../src/statistics/reduction.js';
import { statisticsOf } from '../../src/statistics/registry.js';
import { addSums, emptySums } from '../../src/statistics/sums.js';
import { jobFor, onCpu, sde } from '../support/models.js';
import { expectNear, mean, standardError, widestGap } from '../support/statistics.js';

const STANDARDISATION = { shifts: [0, 0, 0.5, -3], units: [1, 1, 2, 0.5] };
/** In this model some paths halve their steps, and some fail at the square root. */
const MODEL = sde({ X: 0.5 }, 'dX = -X^3*dt + dW', { observe: { root: 'sqrt(X + 0.5)', X: 'X' } });
const OPTIONS = { quantiles: [0.5], covariance: ['root', 'X'] };
const NOISES = ['independent', 'mirrored'];

test.each(NOISES)('sums of %s paths give the same total in any grouping and order', (noise) => {
  const job = jobFor(MODEL, { method: 'spark', tol: 0.01, noise });
  const task = { kind: 'sum', options: OPTIONS, standardisation: STANDARDISATION, halvedShare: 0, keepGoing: true };
  const sumsOf = (first, end) => performTask(job, { ...task, range: { first, count: end - first } });
  const undivided = sumsOf(0, 200);
  expect(undivided.failed).toBeGreaterThan(2);
  expect(undivided.mostHalvings).toBeGreaterThan(undivided.fewestHalvings);
  const cuts = fc.uniqueArray(fc.integer({ min: 1, max: 99 }), { maxLength: 8 });
  const property = fc.property(cuts, (pairs) => {
    const starts = [...pairs.map((pair) => 2 * pair), 0];
    const total = emptySums();
    for (const first of starts) addSums(total, sumsOf(first, Math.min(200, ...starts.filter((s) => s > first))));
    for (const key of ['sums', 'products']) {
      const sizes = undivided.terms[key].map((sum) => 1 + Math.abs(sum));
      const relative = ({ terms }) => terms[key].map((sum, i) => sum / sizes[i]);
      expect(widestGap(relative(total), relative(undivided))).toBeLessThan(1e-13);
    }
    expect(widestGap(total.terms.bins, undivided.terms.bins)).toBe(0);
    expect({ ...total, terms: 0 }).toEqual({ ...undivided, terms: 0 });
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test.each(NOISES)(
  'moments and covariances from the sums of %s paths match those computed directly from the values',
  (noise) => {
    const job = jobFor(MODEL, { noise });
    const size = job.noise.sampleSize;
    const { reductions, all } = statisticsOf(job.instance, noise, { covariance: OPTIONS.covariance });
    const value = fc.integer({ min: -1000, max: 1000 });
    const samples = fc.array(fc.array(fc.tuple(value, value), { minLength: size, maxLength: size }), { minLength: 5 });
    const property = fc.property(samples, (drawnSamples) => {
      const sums = {
        ...emptySums(job, { reductions, collectors: [] }),
        paths: size * drawnSamples.length,
        origins: [cpuBackend('CPU').origin],
      };
      for (const sample of drawnSamples) {
        const standardised = Float64Array.from(sample.flatMap(([x, y]) => [0, 0, (x - 0.5) / 2, (y + 3) / 0.5]));
        for (const reduction of reductions) adderOf(reduction, job)(standardised, sums.terms[reduction.key]);
      }
      const moments = momentsOf(job, sums, STANDARDISATION);
      const [[, covariance]] = all.at(-1).estimate({ job, sums, moments, standardisation: STANDARDISATION });
      const bySample = (valueOf) => drawnSamples.map((sample) => mean(sample.map(valueOf)));
      const [xs, ys] = [bySample(([x]) => x), bySample(([, y]) => y)];
      const [a, b] = [mean(xs), mean(ys)];
      expectNear(moments[2].mean, a, 1e-9);
      expectNear(moments[2].meanError, standardError(xs), 1e-4);
      expectNear(moments[2].variance, mean(bySample(([x]) => (x - a) ** 2)) + standardError(xs) ** 2, 1e-6);
      const products = bySample(([x, y]) => (x - a) * (y - b));
      const covarianceOfMeans = mean(xs.map((x, i) => (x - a) * (ys[i] - b))) / (drawnSamples.length - 1);
      expectNear(covariance.value, mean(products) + covarianceOfMeans, 1e-6);
      expectNear(covariance.error, standardError(products), 1e-2);
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  },
);

test('a value lies within the edges of its bin, and bins are in order', () => {
  const value = fc.float({ noNaN: true, noDefaultInfinity: true });
  const property = fc.property(value, value, (a, b) => {
    const [low, high] = binEdges(binOf(a));
    expect(low <= a && a <= high && binOf(a) < BINS).toBe(true);
    expect(binOf(Math.min(a, b))).toBeLessThanOrEqual(binOf(Math.max(a, b)));
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test('the median of mirrored paths with a symmetric distribution is within its error of the centre', async () => {
  for (const seed of [1, 2, 3, 4]) {
    const options = { paths: 4096, step: 1, seed, antithetic: true, quantiles: [0.5] };
    const { value, error } = (await onCpu.simulate(sde({ X: 0 }, 'dX = dW'), options)).observables.X.quantiles['0.5'];
    expect(Math.abs(value[1])).toBeLessThan(4 * error[1]);
  }
});
