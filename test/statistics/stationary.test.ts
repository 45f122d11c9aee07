// Tests autocovariances and spectra against an Ornstein-Uhlenbeck process, and densities against a normal pair.
import { describe, expect, test } from 'vitest';
import { CheckError } from '../../src/util/errors.js';
import { integrate, phi, Phi } from '../support/exact.js';
import { SETTLING_MODEL } from '../support/further-statistics.js';
import { onGpu, tampered } from '../support/gpu.js';
import { BACKENDS } from '../support/known.js';
import { failureOf, onCpu, sde } from '../support/models.js';
import { sized } from '../support/power.js';
import { expectNear, expectStandardNormal, mean, range, SIGMAS } from '../support/statistics.js';

const paths = sized({ quick: 2048, full: 8192 });
/** The burn-in leaves 128 outputs, which are 0.5 apart. */
const CURVES = { paths, method: 'shark', step: 0.05, burnIn: 12.5, autocovariance: ['X'], spectrum: ['X'] };

/** The spectrum of the outputs, which is 2/(1 + ω²) plus its aliases. */
function sampledSpectrum(omega) {
  const correlation = Math.exp(-0.5);
  return (0.5 * (1 - correlation ** 2)) / (1 - 2 * correlation * Math.cos(0.5 * omega) + correlation ** 2);
}

function expectCurves({ autocovariance, spectrum }) {
  for (const i of [0, 1, 2, 4, 8, 63]) {
    const { lag, value, error } = autocovariance;
    expectNear(value[i], Math.exp(-lag[i]), SIGMAS * error[i], `the autocovariance at ${lag[i]}`);
  }
  for (const k of [0, 1, 5, 10, 30, 64]) {
    const { omega, value, error } = spectrum;
    expectNear(value[k], sampledSpectrum(omega[k]), SIGMAS * error[k], `the spectrum at ${omega[k]}`);
  }
}

describe.each(BACKENDS)('on the %s', (backend, library) => {
  test('the autocovariance and the spectrum after a burn-in are those of the stationary process', async () => {
    const { observables, warnings, check } = await library.simulate(SETTLING_MODEL, CURVES);
    const { autocovariance, spectrum } = observables.X;
    expect(autocovariance.lag).toEqual(range(64).map((i) => i / 2));
    expect([spectrum.omega.length, spectrum.omega[64]]).toEqual([65, 2 * Math.PI]);
    expectCurves(observables.X);
    // Away from both ends, a periodogram is exponential, so its standard deviation is its mean. The scatter of 32 or
    // more batches gives each error to 1/8, and every third frequency is independent.
    const ratios = range(20).map((i) => 3 * i + 3);
    const ratio = mean(ratios.map((k) => (spectrum.error[k] * Math.sqrt(paths)) / sampledSpectrum(spectrum.omega[k])));
    expectNear(ratio, 1, SIGMAS / 8 / Math.sqrt(20), 'the ratio of the stated to the true errors');
    expect(warnings).toEqual([]);
    expect(check.paths > 0).toBe(backend === 'gpu');
  });

  test.each([
    ['antithetic pairs', { antithetic: true }],
    ['Sobol points', { sampling: 'sobol' }],
  ])('they are right with %s', async (_, options) => {
    expectCurves((await library.ensemble(SETTLING_MODEL, { ...CURVES, ...options })).observables.X);
  });

  test("the autocovariance is about the ensemble's mean, so it keeps what differs between paths", async () => {
    const model = sde({ X: 'normal(5, 2)' }, 'dX = 0*dt', { time: { end: 8, every: 1 } });
    const { autocovariance } = (await library.simulate(model, { paths, autocovariance: ['X'] })).observables.X;
    expectNear(autocovariance.value[3], 4, SIGMAS * 4 * Math.sqrt(2 / paths), 'the autocovariance');
  });

  test.each([
    ['all paths', 'X', -Infinity, {}],
    ['the paths that meet a condition', 'X given X > 0', 0, {}],
    ['antithetic pairs', 'X given X > 0', 0, { antithetic: true }],
  ])('the density of %s is that of a correlated normal pair', async (_, x, lowest, options) => {
    const model = sde({ X: 0, Y: 10 }, ['dX = dW1', 'dY = 2*dW1 + dW2'], { observe: { x, y: 'Y' } });
    const count = 65_536;
    const { density } = await library.simulate(model, { paths: count, density: ['x', 'y'], ...options });
    const { xEdges, yEdges, shares } = density;
    expect([density.x, density.y]).toEqual(['x', 'y']);
    const kept = Phi(-lowest);
    const scores = shares.flatMap((row, i) =>
      row.flatMap((share, j) => {
        // A cell this far from the line Y = 10 + 2X has too few paths to test.
        if (Math.abs(yEdges[j] - 10 - 2 * xEdges[i]) > 4) return [];
        const inCell = (u) => phi(u) * (Phi(yEdges[j + 1] - 10 - 2 * u) - Phi(yEdges[j] - 10 - 2 * u));
        const truth = integrate(inCell, Math.max(xEdges[i], lowest), Math.max(xEdges[i + 1], lowest), 2) / kept;
        // A count of 30 or more is close to normal.
        return truth * kept * count >= 30 ? (share - truth) / Math.sqrt(truth / (kept * count)) : [];
      }),
    );
    expect(scores.length).toBeGreaterThan(100);
    expectStandardNormal(scores, 'the cells');
    // Each of the four tails holds at most 0.05%.
    expectNear(
      shares.flat().reduce((a, b) => a + b),
      0.999,
      0.001 + 1e-12,
      'the total share',
    );
  });
});

test('a burn-in that is too short gets a warning', async () => {
  const { warnings } = await onCpu.ensemble(SETTLING_MODEL, { ...CURVES, burnIn: 0, end: 16, spectrum: [] });
  expect(warnings).toEqual([expect.stringMatching(/^X is not stationary.*longer --burn-in/)]);
});

test('a run that is too short for its spectrum gets a warning', async () => {
  const { warnings } = await onCpu.ensemble(SETTLING_MODEL, { ...CURVES, paths: 8192, end: 16 });
  expect(warnings).toEqual([expect.stringMatching(/^The run is too short to resolve the spectrum of X/)]);
});

test("the CPU check finds a fault in the device's Fourier transforms", async () => {
  const tampering = tampered((code) => code.replace('= first + second;', '= first + 0.99 * second;'));
  const error = await failureOf(onGpu.ensemble(SETTLING_MODEL, { ...CURVES, end: 20, device: tampering.device }));
  expect(tampering.count).toBeGreaterThan(0);
  expect(error).toBeInstanceOf(CheckError);
  expect(error.message).toMatch(/Fourier transforms of X/);
});
