/** Tests Sobol sampling: the points, their scrambles, the Brownian bridge, and whole ensembles on both back ends. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Device } from '../../src/backends/webgpu/device.js';
import { HARDWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { mergeResults } from '../../src/hosts/library.js';
import { SobolBridge } from '../../src/noise/sobol-bridge.js';
import { JOE_KUO } from '../../src/noise/joe-kuo.js';
import {
  SOBOL_DIMENSIONS,
  normalQuantile,
  reverseBits,
  scrambleWord,
  sobolWord,
} from '../../src/noise/sobol-points.js';
import { sobol } from '../../src/noise/sobol.js';
import { integrate } from '../support/exact.js';
import { device, libraryOn, onGpu, tampered } from '../support/gpu.js';
import { BACKENDS, expectMeans } from '../support/known.js';
import { bundled, onCpu, sde } from '../support/models.js';
import { sized } from '../support/power.js';
import { expectNear, range, rms, SIGMAS, widestGap } from '../support/statistics.js';

/** The first ten points in three dimensions, as Joe and Kuo's program prints them, in sixteenths. */
const PUBLISHED = [
  0, 0, 0, 8, 8, 8, 12, 4, 4, 4, 12, 12, 6, 6, 10, 14, 14, 2, 10, 2, 14, 2, 10, 6, 3, 5, 15, 11, 13, 7,
];
/** Reads a word as a binary fraction in [0, 1). */
const toFraction = (bits) => (bits >>> 0) / 2 ** 32;

describe('Sobol points', () => {
  test('begin with the published ones on the CPU', () => {
    expect(range(10).flatMap((i) => range(3).map((d) => 16 * toFraction(reverseBits(sobolWord(i, d)))))).toEqual(
      PUBLISHED,
    );
  });

  test('begin with the published ones on the GPU', async () => {
    const unscrambled = tampered((code) => code.replace(/scramble_word\((first_word .*), salts\)/, 'reverseBits($1)'));
    const cube = sde({ X: 'uniform(0, 16)', Y: 'uniform(0, 16)', Z: 'uniform(0, 16)' }, [
      'dX = 0*dt',
      'dY = 0*dt',
      'dZ = 0*dt',
    ]);
    const indices = range(10).map((i) => 32 * i);
    const { trajectories } = await libraryOn(new Device(unscrambled.device)).simulatePaths(cube, indices, {
      sampling: 'sobol',
      step: 1,
    });
    const found = trajectories.flatMap(({ observables: { X, Y, Z } }) => [X[0], Y[0], Z[0]]);
    expect(widestGap(found, PUBLISHED)).toBeLessThan(1e-6);
  });

  test("have direction numbers that satisfy each dimension's integer recurrence", () => {
    JOE_KUO.trim()
      .split(/\s/)
      .forEach((row, i) => {
        const [inner, ...m] = row.split(',').map(BigInt);
        for (let s = m.length, k = s; k < 31; k++) {
          const terms = range(s - 1).map((j) => ((inner >> BigInt(s - 2 - j)) & 1n) * (m[k - 1 - j] << BigInt(j + 1)));
          m.push(terms.reduce((a, b) => a ^ b, m[k - s] ^ (m[k - s] << BigInt(s))));
        }
        // The Gray code of 2^(k + 1) - 1 is the single bit k.
        expect(m.map((_, k) => toFraction(reverseBits(sobolWord(2 ** (k + 1) - 1, i + 1))) * 2 ** (k + 1))).toEqual(
          m.map(Number),
        );
      });
  });

  test('have exactly one point in each elementary interval after any scramble', () => {
    const property = fc.property(
      fc.int32Array({ minLength: 2, maxLength: 2 }),
      fc.nat(SOBOL_DIMENSIONS - 1),
      fc.nat(6),
      (key, d, bits) => {
        const cell = (i, dimension, digits) =>
          Math.floor(toFraction(scrambleWord(sobolWord(i, dimension), dimension, key)) * 2 ** digits);
        expect(new Set(range(64).map((i) => cell(i, d, 6))).size).toBe(64);
        expect(new Set(range(64).map((i) => `${cell(i, 0, bits)} ${cell(i, 1, 6 - bits)}`)).size).toBe(64);
      },
    );
    fc.assert(property, { seed: 1 });
  });

  test('are converted to normals by an accurate quantile function', () => {
    for (const word of [0, 5, 1e3, 1e6, 1e8, 1e9, 2e9, 2 ** 31 - 1]) {
      const z = normalQuantile(word);
      const probability = integrate((x) => Math.exp((-x * x) / 2) / Math.sqrt(2 * Math.PI), z - 9, z, 4000);
      expectNear(probability / ((word + 0.5) / 2 ** 32), 1, 3e-7 * (1 + z * z));
      expect(normalQuantile(~word)).toBe(-z);
    }
  });
});

test('on any grid, the increments from the bridge have the covariances of a Brownian motion', () => {
  const grids = fc.array(fc.double({ min: 1e-3, max: 5, noNaN: true }), { minLength: 1, maxLength: 90, size: 'max' });
  const property = fc.property(grids, fc.constantFrom(1, 16), (lengths, noises) => {
    const elapsed = (root) => lengths.slice(0, root).reduce((a, b) => a + b, 0);
    const bridge = new SobolBridge({ noises, streams: [], roots: lengths.length, elapsed });
    // Each value of the first noise is represented by its weights on all the independent normals, so a covariance is a
    // dot product.
    const basisVector = (i, weight) => range(64 + lengths.length).map((j) => (i === j ? weight : 0));
    const weightedSum = (a, x, b, y) => x.map((value, j) => a * value + b * y[j]);
    const words = [];
    bridge.coordinates
      .filter((_, d) => d % noises === 0)
      .forEach(({ kind, left, right, fraction, deviation }, d) => {
        const gapIncrement = words[left] ?? basisVector(0, 0);
        words[left] = weightedSum(fraction, gapIncrement, 1, basisVector(d, deviation));
        if (kind === 'split') words[right] = weightedSum(1, gapIncrement, -1, words[left]);
      });
    const increments = lengths.map((length, root) => {
      const { firstWord, remainderWeight, philoxWeight } = bridge.rootWeights(root);
      const increment = weightedSum(
        remainderWeight,
        words[firstWord],
        philoxWeight,
        basisVector(64 + root, Math.sqrt(length)),
      );
      words[firstWord] = weightedSum(1, words[firstWord], -1, increment);
      return increment;
    });
    const covarianceErrors = increments.flatMap((x, i) =>
      increments.map((y, j) => x.reduce((sum, a, k) => sum + a * y[k], 0) - (i === j ? lengths[i] : 0)),
    );
    expect(
      widestGap(
        covarianceErrors,
        covarianceErrors.map(() => 0),
      ),
    ).toBeLessThan(1e-9);
  });
  fc.assert(property, { seed: 1, numRuns: 12 });
});

test('the number of paths is rounded up to whole blocks of points, with a notice', async () => {
  expect([1, 33, 100, 1e5, 1e6, 3 * 2 ** 20].map(sobol.roundUpPaths)).toEqual([
    32,
    64,
    128,
    131_072,
    2 ** 20,
    3 * 2 ** 20,
  ]);
  const notices = [];
  const result = await onCpu.simulate(sde({ X: 0 }, 'dX = dW'), {
    paths: 1000,
    sampling: 'sobol',
    onNotice: (text) => notices.push(text),
  });
  expect([result.paths, result.options.sampling, notices]).toEqual([
    1024,
    'sobol',
    [expect.stringMatching(/1000.*1024/)],
  ]);
});

describe('an ensemble with Sobol sampling', () => {
  const jumpModel = sde(
    { X: 'normal(1, 0.3)', Y: 1 },
    ['dX = -X*dt + 0.5*dW1 + J*dN', 'dY = sin(X)*dt + 0.3*cos(Y)*dW2'],
    {
      jumps: { N: { rate: 2, marks: { J: 'normal(0.2, 0.1)' } } },
      time: { end: 1, every: 0.5 },
    },
  );
  const options = { sampling: 'sobol', step: 1 / 150, tol: 1e-4 };

  test('has the same paths on both back ends, even for large path indices and after rejected steps', async () => {
    const indices = [0, 1, 33, 2 ** 32 + 77, 2 ** 36 + 1];
    const [cpuValues, gpuValues] = await Promise.all(
      [onCpu, onGpu].map(async (library) =>
        (await library.simulatePaths(jumpModel, indices, { ...options, method: 'spark' })).trajectories.flatMap(
          ({ observables }) => observables.Y,
        ),
      ),
    );
    expect(widestGap(cpuValues, gpuValues)).toBeLessThan(2e-5);
    expect(new Set(cpuValues).size).toBe(11);
  });

  test('gives the same result on the fast stepper, on the CPU and in shards', async () => {
    const model = bundled('cir');
    const runOptions = {
      sampling: 'sobol',
      paths: 12_288,
      end: sized({ quick: 1, full: 2 }),
      step: 0.01,
      tol: 1e-3,
      quantiles: [0.1],
    };
    const fast = libraryOn(device, { ...HARDWARE_TUNING, minStepsForFastStepper: 0 });
    const [cpu, ...others] = await Promise.all([
      onCpu.ensemble(model, runOptions),
      fast.ensemble(model, runOptions),
      fast.ensemble(model, { ...runOptions, quantiles: [] }),
      Promise.all(['1/2', '2/2'].map((shard) => onCpu.simulate(model, { ...runOptions, shard }))).then(mergeResults),
    ]);
    for (const { observables } of others) {
      for (const series of ['mean', 'meanError', 'varianceError'])
        expect(widestGap(observables.lnP[series], cpu.observables.lnP[series]), series).toBeLessThan(2e-6);
    }
    const errorsOf = ({ observables }) => observables.lnP.quantiles[0.1].error;
    expect(widestGap(errorsOf(others[0]), errorsOf(cpu))).toBeLessThan(0.1 * errorsOf(cpu).at(-1));
  });

  test.each(BACKENDS)(
    'has the right mean with jumps and a random start, and a smaller error than plain sampling (%s)',
    async (_, library) => {
      const result = await library.simulate(jumpModel, { ...options, step: 1 / 32, tol: 0.01, paths: 16_384 });
      expectMeans(result, { X: 0.4 + 0.6 * Math.exp(-1) });
      const { meanError, variance } = result.observables.X;
      expect(meanError.at(-1)).toBeLessThan(0.5 * Math.sqrt(variance.at(-1) / 16_384));
    },
  );

  test('reports standard errors that match the actual scatter, for every statistic', async () => {
    const model = sde({ X: 0 }, 'dX = a*dW', {
      parameters: { a: 1 },
      time: { end: 1, every: 0.25 },
      observe: { A: 'average(X, 0.25)', C: 'max(X, 0)' },
    });
    const runOptions = {
      sampling: 'sobol',
      paths: 2048,
      step: 1,
      quantiles: [0.1],
      sensitivity: ['a'],
      covariance: ['A', 'C'],
    };
    const [deviationOfA, density, z] = [Math.sqrt(30 / 64), 1 / Math.sqrt(2 * Math.PI), 1.2815515655];
    const runs = await Promise.all(range(100).map((seed) => onCpu.ensemble(model, { ...runOptions, seed })));
    const scores = runs.map(({ observables: { A, C } }) =>
      [
        [C.mean, C.meanError, density],
        [A.variance, A.varianceError, deviationOfA ** 2],
        [C.sensitivities.a.value, C.sensitivities.a.error, density],
        [A.covariances.C.value, A.covariances.C.error, 0.625 / 2],
        [A.quantiles[0.1].value, A.quantiles[0.1].error, -z * deviationOfA],
        [
          A.quantiles[0.1].shortfall,
          A.quantiles[0.1].shortfallError,
          -10 * deviationOfA * density * Math.exp((-z * z) / 2),
        ],
      ].map(([value, error, expected]) => (value.at(-1) - expected) / error.at(-1)),
    );
    // With 32 scrambles, each score follows Student's t with 31 degrees of freedom, whose standard deviation is 1.03.
    for (const i of range(6))
      expectNear(
        rms(scores.map((run) => run[i])),
        1.03,
        SIGMAS / Math.sqrt(200),
        `the standard deviation of score ${i}`,
      );
  });
});
