// Tests that the points of a sweep run as one ensemble, and that each has the numbers of a run by itself.
import { describe, expect, test } from 'vitest';
import { Device } from '../../src/backends/webgpu/device.js';
import { HARDWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { device, libraryOn, onGpu, secondDevice } from '../support/gpu.js';
import { BACKENDS } from '../support/known.js';
import { bundled, failureOf, RARE_VALUE_MODELS, sde, SPECIAL_VALUE_MODEL } from '../support/models.js';
import { expectSameStatistics } from '../support/same-result.js';
import { range, spaced } from '../support/statistics.js';

const HESTON = bundled('heston-call');
const HESTON_GRID = { kappa: [1, 2, 3, 4], sigma: [0.3, 0.5, 0.7] };
const QE = { method: 'qe', step: 0.125, paths: 1000 };

/** Runs a sweep, and checks those of its points that were not measured against runs by themselves. */
async function expectSameAsSingleRuns(library, model, values, options, maxCompared = 2) {
  const { sweep } = await library.sweep(model, values, options);
  expect(new Set(sweep.map(({ parameters }) => JSON.stringify(parameters))).size).toBe(sweep.length);
  const carried = sweep.filter(({ carriedOver }) => carriedOver);
  expect(carried.length).toBeGreaterThan(0);
  for (const point of carried.slice(-maxCompared))
    expectSameStatistics(point, await library.ensemble(model, { ...options, set: point.parameters }));
  return sweep;
}

const CASES = {
  'independent paths': [HESTON, HESTON_GRID, QE],
  'fewer paths than a group': [HESTON, HESTON_GRID, { ...QE, paths: 7 }],
  'several groups of paths': [HESTON, HESTON_GRID, { ...QE, paths: 9000 }],
  'Sobol points': [HESTON, HESTON_GRID, { ...QE, sampling: 'sobol' }],
  'antithetic pairs': [HESTON, HESTON_GRID, { ...QE, antithetic: true }],
  'quantiles and covariances': [HESTON, HESTON_GRID, { ...QE, quantiles: [0.1, 0.5], covariance: ['S', 'call'] }],
  'a control variate': [HESTON, HESTON_GRID, { ...QE, control: ['S'] }],
  sensitivities: [HESTON, HESTON_GRID, { ...QE, sensitivity: ['S0', 'sigma'] }],
  'adaptive steps': [
    bundled('double-well'),
    { sigma: spaced(0.5, 1, 8) },
    { method: 'shark', step: 0.5, tol: 0.01, paths: 300, end: 2 },
  ],
  jumps: [bundled('merton'), { lambda: spaced(1, 8, 8) }, { method: 'qej', step: 0.25, paths: 600 }],
  'a large system': [bundled('heat'), { D: spaced(0.05, 0.12, 8) }, { ...QE, step: 0.002, paths: 40, end: 0.02 }],
  'a table that depends on a parameter': [
    sde({ X: 0 }, 'dX = rate(t)*dt + dW', {
      parameters: { top: 1 },
      tables: { rate: { x: [0, 0.5, 1], values: [0, 'top', 0] } },
    }),
    { top: spaced(1, 8, 8) },
    QE,
  ],
};

describe.each(BACKENDS)('on the %s', (_, library) => {
  test.each(Object.keys(CASES))('a point has the numbers of a single run, with %s', async (name) => {
    await expectSameAsSingleRuns(library, ...CASES[name]);
  });

  test('a value that changes the program is found, although it is at no corner', async () => {
    const values = { s: [-0.5, -0.2, 0.123, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8] };
    for (const point of (await library.sweep(SPECIAL_VALUE_MODEL, values, QE)).sweep.slice(1, 4))
      expectSameStatistics(point, await library.ensemble(SPECIAL_VALUE_MODEL, { ...QE, set: point.parameters }));
  });

  test('values that change the times or the size run as separate batches', async () => {
    const model = sde({ 'X[i]': 1 }, 'dX[i] = -X[i]*dt + s*X[i]*dW[i]', {
      parameters: { s: 1, T: 1, n: 1 },
      indices: { i: '1..n' },
      time: { end: 'T' },
      observe: { total: 'sum(X[i], i)' },
    });
    const options = { method: 'euler', step: 0.125, paths: 200 };
    const { sweep } = await library.sweep(model, { n: [1, 2], T: [0.5, 1], s: spaced(-0.4, 0.4, 9) }, options);
    expect(sweep).toHaveLength(36);
    for (const point of sweep.filter(({ parameters }) => Math.abs(parameters.s) < 0.15))
      expectSameStatistics(point, await library.ensemble(model, { ...options, set: point.parameters }));
  });

  test.each(Object.entries(RARE_VALUE_MODELS))('rare values cause no %s of the sums', async (_, model) => {
    const { sweep } = await library.sweep(model, { c: [...spaced(1.4, 2, 7), 9] }, QE);
    for (const point of sweep)
      expectSameStatistics(point, await library.ensemble(model, { ...QE, set: point.parameters }));
  });

  test('failed paths are counted for their own point', async () => {
    const model = sde({ X: 'X0' }, 'dX = dW', { parameters: { X0: 1 }, observe: { root: 'sqrt(X)' } });
    const values = { X0: spaced(1, 2.4, 8) };
    const sweep = await expectSameAsSingleRuns(library, model, values, { ...QE, keepGoing: true }, 8);
    expect(new Set(sweep.map(({ failed }) => failed)).size).toBeGreaterThan(5);
  });

  test('a failure at a point that was not measured names that point', async () => {
    const model = sde({ X: 0 }, 'dX = dW', {
      parameters: { c: 0 },
      observe: { root: 'sqrt(X + 2.5 + 9*abs(c - 2 + 0*X))' },
    });
    const { message } = await failureOf(library.sweep(model, { c: range(12) }, QE));
    expect(message).toContain('--set c=2 ');
  });
});

test('the number of read-backs does not grow with the number of points', async () => {
  const readBacksOf = async (count) => {
    const { sweep } = await onGpu.sweep(HESTON, { kappa: spaced(1, 2, count) }, { ...QE, paths: 128, timings: true });
    return Math.round(sweep.reduce((sum, { timings }) => sum + timings.readBacks, 0));
  };
  const [few, many] = [await readBacksOf(10), await readBacksOf(300)];
  expect(few).toBeGreaterThan(0);
  // Points that ran by themselves would add at least 290. Timing decides a few of the read-backs.
  expect(many).toBeLessThan(few + 50);
});

test.each(['independent paths', 'Sobol points', 'adaptive steps', 'quantiles and covariances'])(
  'the tuning for hardware gives the numbers of single runs, with %s',
  async (name) => {
    const library = libraryOn(device, { ...HARDWARE_TUNING, minStepsForFastStepper: 0 });
    await expectSameAsSingleRuns(library, ...CASES[name], 1);
  },
);

test('a second WGSL compiler gives the numbers of single runs', async () => {
  await expectSameAsSingleRuns(libraryOn(new Device(await secondDevice())), ...CASES['independent paths'], 1);
});
