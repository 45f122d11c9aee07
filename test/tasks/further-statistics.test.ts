// Tests conditional statistics, derived values, curves and densities in sweeps, prepared models and fits.
import { describe, expect, test } from 'vitest';
import { fit } from '../../src/hosts/node/index.js';
import { driftModel, EVERY_STATISTIC, MIXED_MODEL, positivePart } from '../support/further-statistics.js';
import { BACKENDS } from '../support/known.js';
import { expectSameStatistics } from '../support/same-result.js';
import { expectNear, SIGMAS } from '../support/statistics.js';

/** Histograms are left out of exact comparisons, because their bins follow the run's own scale. */
const OPTIONS = { ...EVERY_STATISTIC, quantiles: [], paths: 2048 };

/** Returns the mean of the first observable of a density, from the centres of its bins. */
const meanOfDensity = ({ xEdges, shares }) =>
  shares.reduce((sum, row, i) => sum + row.reduce((a, b) => a + b) * ((xEdges[i] + xEdges[i + 1]) / 2), 0);

function expectSameAsAlone(result, alone) {
  expect(Object.keys(result.derived)).toEqual(['excess', 'slope']);
  expectSameStatistics(result, alone);
  const { xEdges } = result.density;
  const binWidth = xEdges[1] - xEdges[0];
  expectNear(meanOfDensity(result.density), alone.observables.positive.mean.at(-1), binWidth / 2, 'the density');
}

describe.each(BACKENDS)('on the %s', (backend, library) => {
  test('each point of a sweep has the statistics of a run of its own', async () => {
    const { sweep } = await library.sweep(MIXED_MODEL, { m: [0.25, 0.5, 1] }, OPTIONS);
    expect(sweep).toHaveLength(3);
    for (const point of sweep) {
      expectSameAsAlone(point, await library.ensemble(MIXED_MODEL, { ...OPTIONS, set: point.parameters }));
      expect(point.derived.excess.bias.at(-1)).toBeTypeOf('number');
    }
  });

  test('a sweep may include points at which no path meets a condition', async () => {
    const model = driftModel({ positive: 'X given X > 0' }, { twice: '2*mean(positive)' });
    const { sweep } = await library.sweep(model, { m: [-20, 1] }, { paths: 2048, quantiles: [0.5] });
    expect([sweep[0].observables.positive.share[1], sweep[0].derived.twice.value[1]]).toEqual([0, NaN]);
    const { value, error } = sweep[1].derived.twice;
    expectNear(value[1], 2 * positivePart(1).mean, SIGMAS * error[1]);
    expect(sweep.map(({ warnings }) => warnings.length)).toEqual([1, 0]);
  });

  test('a prepared model gives the statistics of a run of its own', async () => {
    // A prepared model keeps the widths of its finite differences, so its sensitivities are not those of another run.
    const options = { ...OPTIONS, sensitivity: [] };
    const prepared = await library.prepare(MIXED_MODEL, { ranges: { m: [0, 1] }, ...options });
    const set = { m: 0.75 };
    expectSameAsAlone(await prepared.run({ set }), await library.ensemble(MIXED_MODEL, { ...options, set }));
  });

  test('a fit recovers parameters from a conditional mean and a derived value', async () => {
    const model = driftModel({ X: 'X', positive: 'X given X > 0' }, { fano: 'variance(X)/mean(X)' });
    // These are the values at m = 1 and s = 2.
    const data = [
      { time: 1, observable: 'positive', value: 2 * positivePart(0.5).mean },
      { time: 1, observable: 'fano', value: 4 },
    ];
    const result = await fit(model, { data, free: 'm=0.1:,s=0.1:', backend, paths: 16_384 });
    expect(result.fit.converged).toBe(true);
    for (const [name, truth] of Object.entries({ m: 1, s: 2 })) {
      const { value, error } = result.fit.parameters[name];
      expectNear(value, truth, SIGMAS * error, name);
      expect(error).toBeLessThan(0.05 * truth);
    }
  });
});
