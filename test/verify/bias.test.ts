import { expect, test } from 'vitest';
import { samplePaths } from '../../src/backends/reference/tasks.js';
import { refine, varyJob } from '../../src/compile/job.js';
import { extendComparison } from '../../src/plan/compare-levels.js';
import { emptySums } from '../../src/statistics/sums.js';
import { onGpu } from '../support/gpu.js';
import { cpu, drafted, watched } from '../support/ledgers.js';
import { sde } from '../support/models.js';
import { expectNear, mean, range, SIGMAS, standardError } from '../support/statistics.js';

const DECAY = sde({ X: 1 }, 'dX = -X*dt + dW');
const finalBias = ({ ledger: { bias } }, row = 0) => [bias.values[row].at(-1), bias.errors[row].at(-1)];

test.each([false, true])('differences between levels are those of the values (antithetic: %s)', async (antithetic) => {
  const { job, statistics } = drafted(DECAY, { method: 'euler', antithetic });
  const jobs = [0, 1, 2].map((times) => refine(varyJob(job, { step: 0.25 }), times));
  const sums = emptySums();
  await extendComparison(cpu, jobs, statistics, 40, { sums });
  const differences = await extendComparison(cpu, jobs, statistics, 160, { sums });
  const [ofMean, ofVariance] = differences.entries.slice(-2);
  const values = jobs.map((level) => [...samplePaths(level, { first: 0, count: 200 }).values.subarray(200)]);
  const bySample = (own) => (antithetic ? range(100).map((i) => (own[2 * i] + own[2 * i + 1]) / 2) : own);
  const variance = (own) => mean(own.map((x) => x * x)) - mean(own) ** 2;
  for (const level of [0, 1]) {
    const gaps = bySample(values[level].map((x, i) => x - values[level + 1][i]));
    expectNear(differences.difference(ofMean, level), mean(gaps), 1e-14);
    expectNear(differences.error(ofMean, level, 1 - level), standardError(gaps), 1e-9);
    expectNear(differences.difference(ofVariance, level), variance(values[level]) - variance(values[level + 1]), 1e-14);
  }
  expectNear(differences.value(ofVariance), variance(values[2]), 1e-14);
  expectNear(differences.spread(ofMean) / Math.sqrt(antithetic ? 198 : 199), standardError(bySample(values[2])), 1e-7);
});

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

test('the sub-ensemble stops growing once it is sharp, and grows while it is not', async () => {
  const batchesOf = async (model) => {
    const { batches } = await watched(model, { method: 'euler', step: 1 / 16, paths: 20_000 });
    return batches.filter(({ coupling }) => coupling?.name === 'bias');
  };
  expect(await batchesOf(DECAY)).toHaveLength(1);
  const [first, second] = await batchesOf(sde({ X: 0 }, 'dX = -X*dt + dW', { observe: { hit: 'highest(X) > 1' } }));
  expect(second.first).toBe(first.count);
});

test('a wave that every halving of a given step misses shows on a grid that is no dyadic part of it', async () => {
  const wave = sde({ X: 0 }, 'dX = cos(2*pi*t)*dt + 0.1*dW', { time: { end: 16 } });
  const { observables, warnings } = (await watched(wave, { method: 'euler', step: 4, paths: 4096 })).run.result();
  expectNear(observables.X.meanBias[1], 16, SIGMAS * observables.X.meanBiasError[1]);
  expect(warnings).toEqual([expect.stringMatching(/mean of X at t = 16 has a bias/)]);
});

test('a quantile inside an atom has no bias, however the values beside it move', async () => {
  const model = sde({ X: 1 }, 'dX = -X*dt + dW', { observe: { call: 'max(X - 0.5, 0)' } });
  const { run } = await watched(model, { method: 'euler', step: 1 / 4, paths: 20_000, quantiles: [0.45] });
  expect(run.result().observables.call.quantiles[0.45]).toMatchObject({ value: [0.5, 0], bias: [0, 0] });
});

const SWINGING = sde({ A: 1, B: 0, X: 0 }, ['dA = -4*pi*B*dt', 'dB = 4*pi*A*dt', 'dX = dN'], {
  jumps: { N: { rate: '2*A^2' } },
  time: { end: 16 },
  observe: ['X'],
});

test('the bound on the bias of a rate that swings with an oscillator covers it', async () => {
  const options = { method: 'stiff', step: 1 / 16, tol: 0.1, paths: 100_000 };
  const { mean, meanBias, meanBiasError } = (await onGpu.simulate(SWINGING, options)).observables.X;
  expect(Math.abs(meanBias[1]) + SIGMAS * meanBiasError[1]).toBeGreaterThan(Math.abs(mean[1] - 16));
});

test('longer steps are tried for a hidden bias, unless the tolerance would cut them back', async () => {
  const model = sde({ X: 0 }, 'dX = 30*(1 - X)*dt + 2*dW', { observe: { above: 'X > 1' } });
  const looksFurther = async (tol) => {
    const { batches } = await watched(model, { method: 'taylor', step: 1 / 128, tol, paths: 20_000 });
    return batches.some(({ coupling }) => coupling?.name === 'coarse-bias');
  };
  expect([await looksFurther(10), await looksFurther(0.03)]).toEqual([true, false]);
});

test('the pilot follows a rate that swings with an oscillator', async () => {
  const { step } = await onGpu.simulate(SWINGING, { paths: 1000 });
  expect(step).toBeLessThan(1 / 32);
});
