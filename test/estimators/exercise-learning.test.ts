/** Tests how an exercise rule is learnt: the regression on the host, its batches of paths, and its use of a GPU. */
import { describe, expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { gpuBackend } from '../../src/backends/webgpu/gpu-backend.js';
import { HARDWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { exerciseRulesOf, flattenDateRule, type Region } from '../../src/compile/exercise/rule.js';
import { slot } from '../../src/compile/variables.js';
import { learnRule } from '../../src/estimators/exercise/learn-rule.js';
import { RegionPolynomials } from '../../src/estimators/exercise/region-polynomials.js';
import { FIRST_PATH, MAX_SNAPSHOT_NUMBERS, RuleSampler } from '../../src/estimators/exercise/rule-sampler.js';
import { regionOf } from '../../src/estimators/exercise/regions.js';
import { RuleDraft } from '../../src/estimators/exercise/rule-draft.js';
import { sampleHistories } from '../../src/estimators/exercise/sample-histories.js';
import { HistoryBatch } from '../../src/estimators/exercise/history-batch.js';
import * as g from '../../src/symbolic/build.js';
import { dot, total } from '../../src/util/numbers.js';
import { PhaseTimer } from '../../src/util/phase-timer.js';
import { near, valuesOf } from '../compile/one-step.js';
import { device } from '../support/gpu.js';
import { instanceOf, jobFor, sde } from '../support/models.js';
import { expectNear, range, SIGMAS } from '../support/statistics.js';

const cpu = cpuBackend('CPU');

/** Returns the put of Longstaff and Schwartz, with the given number of dates. */
const putWith = (dates: number, S = 36) =>
  sde({ S }, 'dS = 0.06*S*dt + 0.2*S*dW', { observe: { put: `exercise(exp(-0.06*t)*max(40 - S, 0), 1/${dates})` } });
/** The price of that put with 50 dates, by finite differences. */
const PRICE = 4.477811;

function samplerFor(model, spec = {}, backend = cpu) {
  const job = jobFor(model, { method: 'taylor', ...spec });
  return new RuleSampler({ cpu, backend }, job, exerciseRulesOf(job.instance)[0], FIRST_PATH.learning);
}

/** Learns a rule, and returns its value on fresh paths, with the standard error that its hedge leaves. */
async function valueOfLearntRule(model, ensembleSize: number, paths: number, backend = cpu) {
  const sampler = samplerFor(model, {}, backend);
  const numbers = (await learnRule(sampler, ensembleSize)).flatMap(flattenDateRule);
  return (await sampler.continueOnCpu(numbers).meanGains([], 1, paths))[0];
}

describe('on a GPU', () => {
  async function readBacksWith(dates: number): Promise<number> {
    const timer = new PhaseTimer();
    const backend = gpuBackend(device, HARDWARE_TUNING, timer);
    await learnRule(samplerFor(putWith(dates), {}, backend), 2e6).finally(backend.release);
    return timer.readBacks;
  }

  test('the number of read-backs does not grow with the number of dates', async () => {
    // The dates share 283,000 paths, which rounding up to whole groups can double. At 16 bytes for each path and date,
    // they fit in three transfers of 4 MB.
    const counts: number[] = [];
    for (const dates of [4, 16, 50, 200]) counts.push(await readBacksWith(dates));
    expect(counts[0]).toBeGreaterThan(0);
    expect(Math.max(...counts)).toBeLessThanOrEqual(3);
  });

  test('the paths give a rule that is as good as the best, within the errors', async () => {
    const backend = gpuBackend(device);
    const { value, error } = await valueOfLearntRule(putWith(50), 1e7, 65_536, backend).finally(backend.release);
    expectNear(value, PRICE, SIGMAS * error);
  });
});

describe('the paths for learning', () => {
  test('come in batches of a bounded size, and all of them are used', async () => {
    const [paths, numbersPerPath] = [2 ** 17, 3 * 51];
    const sizes: number[] = [];
    await sampleHistories([samplerFor(putWith(50, 20))], paths, async ([batch]) => {
      expect(batch.capacity * numbersPerPath).toBeLessThanOrEqual(MAX_SNAPSHOT_NUMBERS);
      sizes.push(batch.size);
    });
    expect(total(sizes)).toBe(paths);
  });

  test('include more in the money if that is rare', async () => {
    // One path in 21 is in the money at the first date.
    let inMoney = 0;
    await sampleHistories([samplerFor(putWith(2, 49.65))], 4096, async ([batch]) => {
      inMoney += batch.pathsAt(1, Infinity, 0).length;
    });
    expect(inMoney).toBeGreaterThan(4096 / 2);
  });

  test('gain nothing after an event has stopped them', async () => {
    // Waiting for 1.5 is worth 0.75, because half of the paths stop first. So the rule must take 1 at the first date.
    const model = sde({ X: 0 }, 'dX = dW', {
      events: { cancelled: { at: [0.75], when: 'X > 0', stop: true } },
      observe: { right: 'exercise(if(t < 0.75, 1, 1.5), [0.01, 1])' },
    });
    const [, { edges, regions }] = await learnRule(samplerFor(model), 1e4);
    // Each of the 8,192 paths gains 0.75 ± 0.75.
    expectNear(regions[regionOf(edges, 1)].premium[0], 0.75 - 1, (SIGMAS * 0.75) / Math.sqrt(8192));
  });
});

describe('the regression', () => {
  test('evaluates the same polynomials on the host as the compiled rule', () => {
    const model = sde({ X: 0, Y: 0 }, ['dX = Y*dt + dW1', 'dY = dW2'], { observe: { c: 'exercise(exp(X), 0.5)' } });
    const [rule] = exerciseRulesOf(instanceOf(model));
    const { powers, noises, hedged } = rule.basis;
    const region: Region = {
      centres: [1, 2, 3],
      scales: [0.5, 2, -1],
      premium: powers.map((_, i) => Math.sin(i + 1)),
      holdings: noises.map((noise) => range(hedged).map((i) => Math.cos(i + 3 * noise))),
    };
    // The second variable lies beyond the limit of four standard deviations.
    const [payoff, variables, increments] = [2, [2, 7, 2.25], [0.3, -0.7]];
    const graphs = rule.evaluate(g.ZERO, slot(0), [1, 2, 3].map(slot));
    const numbers = flattenDateRule({ edges: [1, 2, 3], regions: range(5).map(() => region) });
    const inputs = { slots: [payoff, ...variables], blocks: { [rule.name]: numbers } };
    const [premium, ...holdings] = valuesOf([graphs.premium, ...graphs.holdings], inputs);

    const onHost = new RegionPolynomials(rule.basis, region);
    const historyWith = (noiseValues: number[]) => Float64Array.of(payoff, ...variables, ...noiseValues);
    onHost.evaluate(historyWith([1, 1]), historyWith(increments.map((dW) => 1 + dW)), 0);
    expect([onHost.premium, onHost.earnings]).toEqual(near([premium, dot(holdings, increments)]));
  });

  test('gives every batch the weight of its paths', () => {
    // Every path has the payoff 1 at the start. At the end it has 2 in a batch of 300, and 6 in a batch of 100.
    const [rule] = exerciseRulesOf(instanceOf(sde({ X: 1 }, 'dX = dW', { observe: { c: 'exercise(X, [0, 1])' } })));
    const draft = new RuleDraft(rule);
    for (const [paths, payoff] of [
      [300, 2],
      [100, 6],
    ]) {
      const rows = [1, 1, 0, 0, payoff, payoff, 0, 1];
      const values = Float64Array.from(rows.flatMap((value) => range(paths).map(() => value)));
      const batch = new HistoryBatch(rule, paths);
      batch.append(values, { chunkPaths: paths, paths: range(paths), firstKnots: new Int32Array(paths) });
      draft.regress(batch, 0, () => rule.lastDateRule, 1);
    }
    expectNear(draft.dateRules[0].regions.at(-1).premium[0], (300 * 2 + 100 * 6) / 400 - 1, 1e-3);
  });

  test('stays stable over many dates, where a batch has few paths in some regions', async () => {
    const paths = 1024;
    const { value, error } = await valueOfLearntRule(putWith(1000), 1e4, paths);
    // Without a hedge, the payoff has a standard deviation of 2.85.
    expect(error * Math.sqrt(paths)).toBeLessThan(2.85 / 4);
    expect(value + SIGMAS * error).toBeGreaterThan(PRICE);
  });
});
