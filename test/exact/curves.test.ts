// The closed forms of the paper's models, against independently computed moments.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { exactCurves } from '../../src/verify/closed-forms.js';
import { instantiate } from '../../src/model/instance.js';
import { loadModel } from '../../src/hosts/node/files.js';
import { decay, QUICK, simulate } from '../report/support.js';

const reference = JSON.parse(readFileSync(new URL('../cases/paper-moments.json', import.meta.url), 'utf8'));

describe.each(Object.entries(reference))('%s', (model, { times, observables }) => {
  const instance = instantiate(loadModel(model));
  const series = Object.entries(observables).flatMap(([name, curves]) =>
    ['mean', 'variance']
      .filter((statistic) => curves[statistic])
      .map((statistic) => [statistic, name, curves[statistic]]),
  );

  test.each(series)('the %s of %s matches the reference', (statistic, name, expected) => {
    const curve = exactCurves(instance, name)[statistic === 'mean' ? 'exactMean' : 'exactVariance'];
    expect(curve).toHaveLength(instance.times.length);
    expect(curve.every(Number.isFinite)).toBe(true);
    // The reference has eleven digits. One closed form is a truncated series, whose error its file states.
    const tolerance = model === 'log-linear-feedback' && name === 'lnP' ? 2e-7 : 1e-9;
    times.forEach((t, i) => {
      // The reference computes a variance as a difference of raw moments, so it inherits their rounding errors.
      const inheritedRounding = statistic === 'variance' ? 1e-11 * observables[name].mean[i] ** 2 : 0;
      const gap = Math.abs(curve[instance.times.indexOf(t)] - expected[i]);
      expect(gap).toBeLessThan(tolerance * Math.abs(expected[i]) + inheritedRounding);
    });
  });
});

test('a closed form uses the parameters and the times that a run overrides', async () => {
  const { X } = (await simulate(decay(), { ...QUICK, paths: 2, set: { k: 5 }, end: 2, every: 2 })).observables;
  expect(X.exactMean[1]).toBeCloseTo(Math.exp(-10), 15);
  expect(X.exactVariance[1]).toBeCloseTo((0.09 * (1 - Math.exp(-20))) / 10, 13);
});
