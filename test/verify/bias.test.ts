// The estimate of the discretisation bias, and the differences between levels on which it rests.
import { expect, test } from 'vitest';
import { samplePaths } from '../../src/backends/reference/tasks.js';
import { refine, varyJob } from '../../src/compile/job.js';
import { extendComparison } from '../../src/convergence/compare-levels.js';
import { statisticsOfJob } from '../../src/statistics/registry.js';
import { emptySums } from '../../src/statistics/sums.js';
import { stepLimitWarning } from '../../src/verify/warnings.js';
import { onGpu } from '../support/gpu.js';
import { cpu, drafted, watched } from '../support/ledgers.js';
import { jobFor, sde } from '../support/models.js';
import { expectNear, mean, range, SIGMAS, standardError } from '../support/statistics.js';

const DECAY = sde({ X: 1 }, 'dX = -X*dt + dW');
/** Returns a run's bias and its error at the last output. Row 0 is the mean, and row 1 the variance. */
const finalBias = ({ ledger: { bias } }, row = 0) => [bias.values[row].at(-1), bias.errors[row].at(-1)];

test.each([false, true])(
  'the differences between levels match those computed from the paths (antithetic: %s)',
  async (antithetic) => {
    const { job, statistics } = drafted(DECAY, { method: 'euler', antithetic });
    const jobs = [0, 1, 2].map((halvings) => refine(varyJob(job, { step: 0.25 }), halvings));
    const sums = emptySums();
    await extendComparison(cpu, jobs, statistics, 40, { sums });
    const differences = await extendComparison(cpu, jobs, statistics, 160, { sums });
    const [ofMean, ofVariance] = differences.entries.slice(-2);
    const values = jobs.map((level) => [...samplePaths(level, { first: 0, count: 200 }).values.subarray(200)]);
    const bySample = (byPath) => (antithetic ? range(100).map((i) => (byPath[2 * i] + byPath[2 * i + 1]) / 2) : byPath);
    const variance = (byPath) => mean(byPath.map((x) => x * x)) - mean(byPath) ** 2;
    for (const level of [0, 1]) {
      const gaps = bySample(values[level].map((x, i) => x - values[level + 1][i]));
      expectNear(differences.difference(ofMean, level), mean(gaps), 1e-14);
      expectNear(differences.error(ofMean, level, 1 - level), standardError(gaps), 1e-9);
      expectNear(
        differences.difference(ofVariance, level),
        variance(values[level]) - variance(values[level + 1]),
        1e-14,
      );
    }
    expectNear(differences.value(ofVariance), variance(values[2]), 1e-14);
    expectNear(
      differences.spread(ofMean) / Math.sqrt(antithetic ? 198 : 199),
      standardError(bySample(values[2])),
      1e-7,
    );
  },
);

test.each([
  ['euler', 1 - 1 / 16],
  ['shark', 1 - 1 / 16 + 1 / 512],
])('without noise, the bias of %s is found to three per cent, whatever its order', async (method, factor) => {
  const { run } = await watched(sde({ X: 2 }, 'dX = (1 - X)*dt'), { method, step: 1 / 16, tol: 1, paths: 100 });
  expectNear(finalBias(run)[0] / (factor ** 16 - Math.exp(-1)), 1, 0.03);
});

test('with noise, the true bias is within the errors of the estimate', async () => {
  for (const seed of range(10)) {
    const { run } = await watched(DECAY, { method: 'euler', step: 1 / 16, paths: 20_000, seed });
    const growth = (15 / 16) ** 16;
    const truths = [growth - Math.exp(-1), (1 - growth ** 2) / (2 - 1 / 16) - (1 - Math.exp(-2)) / 2];
    truths.forEach((truth, row) => {
      const [value, error] = finalBias(run, row);
      expectNear(value, truth, SIGMAS * error);
      expect(error).toBeLessThan(0.1 * Math.abs(truth));
    });
  }
});

test('the sub-ensemble grows until its estimate is precise', async () => {
  const batchesOf = async (model) => {
    const { batches } = await watched(model, { method: 'euler', step: 1 / 16, paths: 20_000 });
    return batches.filter(({ coupling }) => coupling?.name === 'bias');
  };
  expect(await batchesOf(DECAY)).toHaveLength(1);
  const [first, second] = await batchesOf(sde({ X: 0 }, 'dX = -X*dt + dW', { observe: { hit: 'highest(X) > 1' } }));
  expect(second.first).toBe(first.count);
});

test('an oscillation that every halving of the step misses is found by the far finer run', async () => {
  const wave = sde({ X: 0 }, 'dX = cos(2*pi*t)*dt + 0.1*dW', { time: { end: 16 } });
  const { observables, warnings } = (await watched(wave, { method: 'euler', step: 4, paths: 4096 })).run.result();
  expectNear(observables.X.meanBias[1], 16, SIGMAS * observables.X.meanBiasError[1]);
  expect(warnings).toEqual([expect.stringMatching(/mean of X at t = 16 has a bias/)]);
});

test('a quantile inside an atom has no bias, even though the values around it do', async () => {
  const model = sde({ X: 1 }, 'dX = -X*dt + dW', { observe: { call: 'max(X - 0.5, 0)' } });
  const { run } = await watched(model, { method: 'euler', step: 1 / 4, paths: 20_000, quantiles: [0.45] });
  expect(run.result().observables.call.quantiles[0.45]).toMatchObject({ value: [0.5, 0], bias: [0, 0] });
});

/** Counts jumps whose rate follows a harmonic oscillator. The mean rate is 1, so the exact mean of X is 16. */
const OSCILLATING_RATE = sde({ A: 1, B: 0, X: 0 }, ['dA = -4*pi*B*dt', 'dB = 4*pi*A*dt', 'dX = dN'], {
  jumps: { N: { rate: '2*A^2' } },
  time: { end: 16 },
  observe: ['X'],
});

test('the bias estimate covers the true bias of an oscillating jump rate', async () => {
  const options = { method: 'stiff', step: 1 / 16, tol: 0.1, paths: 100_000 };
  const { mean, meanBias, meanBiasError } = (await onGpu.simulate(OSCILLATING_RATE, options)).observables.X;
  expect(Math.abs(meanBias[1]) + SIGMAS * meanBiasError[1]).toBeGreaterThan(Math.abs(mean[1] - 16));
});

test('a bias that noise hides is measured at longer steps, unless the tolerance would reject them', async () => {
  const model = sde({ X: 0 }, 'dX = 30*(1 - X)*dt + 2*dW', { observe: { above: 'X > 1' } });
  const usesLongerSteps = async (tol) => {
    const { batches } = await watched(model, { method: 'taylor', step: 1 / 128, tol, paths: 20_000 });
    return batches.some(({ coupling }) => coupling?.name === 'longer-bias');
  };
  expect([await usesLongerSteps(10), await usesLongerSteps(0.03)]).toEqual([true, false]);
});

test('a bias is not scaled down from longer steps at which it has saturated', async () => {
  // The mean is 1/15. Euler's method multiplies it by a / (e^a - 1) with a = 450 h, which is nearly 0 at all long steps.
  const model = sde({ P: 0, X: 0 }, ['dP = 30*dW', 'dX = 2*cos(P)*dW'], { observe: { product: 'X*sin(P)' } });
  const { run } = await watched(model, { method: 'euler', step: 1 / 1024, paths: 8000 });
  const a = 450 / 1024;
  const [value, error] = finalBias(run);
  expectNear(value, (a / Math.expm1(a) - 1) / 15, SIGMAS * error);
});

test('the pilot resolves an oscillating jump rate', async () => {
  const { step } = await onGpu.simulate(OSCILLATING_RATE, { paths: 1000 });
  expect(step).toBeLessThan(1 / 32);
});

test("the warning about the pilot's step limit rounds the step", () => {
  const job = jobFor(sde({ X: 0 }, 'dX = dW'), { step: 1 / 112 });
  const statistics = statisticsOfJob(job, {});
  const ensemble = { job, statistics, plan: { hitCeiling: true } };
  const estimates = new Map([[statistics.quantities[0], { error: [0, 1], bias: [0, 10], biasError: [0, 1] }]]);
  expect(stepLimitWarning(ensemble, estimates)).toEqual([expect.stringContaining('at a step of 0.00893, before')]);
});
