// Tests the building blocks of `sdegpu validate`: the error measure, the nested ensembles and the timings.
import { expect, test } from 'vitest';
import { instantiate } from '../../src/model/instance.js';
import { definitionOf } from '../../src/model/model.js';
import { resolveSettings } from '../../src/run/settings.js';
import { runPrefixes } from '../../src/tasks/study/ensemble-accuracy.js';
import { powerLawExponent, relativeError, summariseWindows } from '../../src/tasks/study/error-measure.js';
import { timeModel, timeNoises } from '../../src/tasks/study/timing.js';
import { average } from '../../src/util/numbers.js';
import { decay, platform, QUICK, simulate } from '../report/support.js';

test('the relative error divides by the larger of the two values', () => {
  expect([relativeError(4, 5), relativeError(5, 4), relativeError(0, 3), relativeError(0, 0)]).toEqual([
    0.2, 0.2, 1, 0,
  ]);
});

test('windows cover a whole series, and the exponent of a power law is recovered', () => {
  const means = summariseWindows(
    Array.from({ length: 1000 }, (_, i) => i),
    average,
  );
  expect([means.length, means[0], means[99]]).toEqual([100, 4.5, 994.5]);
  expect(powerLawExponent([2, 4, 16], [12, 48, 768])).toBeCloseTo(2, 12);
});

test('the first paths of a run give the same moments as a run of that size', async () => {
  const model = decay();
  const sizes = [500, 5000, 9000];
  const instance = instantiate(definitionOf(model));
  const results = await runPrefixes(
    { platform, instance, settings: resolveSettings({ ...QUICK, paths: 9000 }) },
    sizes,
  );
  for (const [i, paths] of sizes.entries()) {
    const { X } = (await simulate(model, { ...QUICK, paths })).observables;
    expect(results[i].paths).toBe(paths);
    expect(results[i].observables.X.mean[4]).toBeCloseTo(X.mean[4], 12);
    expect(results[i].observables.X.variance[4]).toBeCloseTo(X.variance[4], 12);
  }
});

test('a method that cannot solve a model gets a note, and the others are timed', async () => {
  const model = decay({ equations: ['dX = if(X > 1, 2, 1)*dW'], exact: { X: { mean: 1 } } });
  const instance = instantiate(definitionOf(model));
  const { rows } = await timeModel({ platform, instance, settings: resolveSettings(QUICK) }, [100, 200]);
  expect(rows.map(({ seconds }) => seconds.length)).toEqual([2, 0, 2]);
  expect(rows[1].note).toMatch(/does not suit/);
});

test('every method is timed at every number of noises', async () => {
  const { noises, rows } = await timeNoises(platform, resolveSettings(QUICK), 2);
  expect(rows.map(({ nanoseconds }) => nanoseconds.filter((time) => time > 0).length)).toEqual([3, 3, 3]);
  expect(noises).toEqual([2, 4, 8]);
});
