/** Checks that the WebAssembly back end gives the same paths and sums as the plain JavaScript reference. */
import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { samplePaths, sumPaths } from '../../src/backends/reference/tasks.js';
import { kernelsFor, pathValues, performTask } from '../../src/backends/wasm/run-task.js';
import { cellCount, varyJob } from '../../src/compile/job.js';
import { learnMeasure } from '../../src/estimators/importance/learn-measure.js';
import { chooseMethod } from '../../src/methods/methods.js';
import { bundled, finalValues, instanceOf, jobFor, modelFile, projectFile, sde } from '../support/models.js';
import { range } from '../support/statistics.js';

/**
 * Returns the largest difference between two arrays, relative to the largest expected magnitude in each row of
 * `rowLength` elements. A NaN in only one of the arrays makes the result NaN.
 */
function largestRelativeGap(actual, expected, rowLength) {
  let largest = 0;
  for (let from = 0; from < expected.length; from += rowLength) {
    const row = [...expected.subarray(from, from + rowLength)];
    const scale = Math.max(1e-3, ...row.map((value) => Math.abs(value) || 0));
    row.forEach((value, i) => {
      if (!Object.is(value, actual[from + i])) largest = Math.max(largest, Math.abs(value - actual[from + i]) / scale);
    });
  }
  return largest;
}

function expectSamePaths(job, paths) {
  expect(kernelsFor(job)).toBeDefined();
  const [actual, expected] = [pathValues(job, paths), samplePaths(job, paths)];
  expect(actual.failures).toEqual(expected.failures);
  expect(actual.halvings).toBe(expected.halvings);
  expect(largestRelativeGap(actual.values, expected.values, paths.count)).toBeLessThan(1e-10);
  return expected;
}

/** Returns a small job with the model's default method, twelve root intervals and three outputs. */
function smallJob(model, spec = {}) {
  const instance = instanceOf(model);
  const [start, end] = [instance.times[0], instance.times.at(-1)];
  const method = chooseMethod(instance, 'auto').method.name;
  return jobFor(model, {
    method,
    step: (end - start) / 12,
    tol: 0.01,
    times: [start, (start + end) / 2, end],
    ...spec,
  });
}

/** Many paths of this model fail, because X becomes negative under a square root. */
const FAILING_MODEL = sde({ X: 1, Y: 0 }, ['dX = -0.5*dt + dW', 'dY = sqrt(X)*dW2'], { time: { end: 1, every: 0.25 } });

describe('WebAssembly takes the same steps as the reference', () => {
  const files = [
    ...readdirSync(projectFile('models'))
      .filter((name) => name.endsWith('.yaml'))
      .map((name) => `models/${name}`),
    ...readdirSync(projectFile('test/released/models')).map((name) => `test/released/models/${name}`),
    ...['bridge', 'fixing-window', 'occupation', 'pole', 'rate-phase'].map((name) => `test/cases/trust-${name}.yaml`),
    'test/cases/price-random-start.yaml',
  ].filter((file) => file.endsWith('.yaml'));

  test.each(files)('in %s', (file) => {
    const job = smallJob(modelFile(file));
    expectSamePaths(job, { first: 0, count: 21 });
    expectSamePaths(varyJob(job, { depth: 2, noise: 'mirrored', seed: 2 ** 40 + 5 }), { first: 2 ** 33 - 3, count: 6 });
    expectSamePaths(varyJob(job, { depth: 1, noise: 'sobol' }), { first: 2 ** 36 - 3, count: 7 });
  });

  test.each([1, 2, 3, 5, 9])('with many halved steps, %i noises and several blocks of paths', (noises) => {
    const initial = Object.fromEntries(range(noises).map((i) => [`X${i}`, 3]));
    const equations = range(noises).map((i) => `dX${i} = (cos(t) - X${i}^3)*dt + dW${i}`);
    const job = smallJob(sde(initial, equations), { method: 'shark', tol: 1e-3 });
    expect(expectSamePaths(job, { first: 7, count: 601 }).halvings).toBeGreaterThan(1000);
  });

  test.each([
    ['a noise, up to a stop', 'dX = -X*dt + dW', { events: { out: { when: 'X > 3', stop: true } } }],
    ['jumps and their marks', 'dX = 0.2*dW + J*dN', { jumps: { N: { rate: 1, marks: { J: 'normal(0.1, 0.2)' } } } }],
  ])('where importance sampling steers %s', async (_, equation, fields) => {
    const model = sde({ X: 0 }, equation, { ...fields, observe: { p: 'X >= 3' } });
    const plain = smallJob(model);
    const request = { ...plain.spec, paths: 1000, options: {} };
    const { fields: steering } = await learnMeasure(cpuBackend('CPU'), plain.instance, request, [0]);
    for (const depth of [0, 2]) {
      const job = varyJob(plain, { ...steering, depth });
      const hits = finalValues(job, expectSamePaths(job, { first: 0, count: 301 })).filter(Boolean);
      expect(hits.length).toBeGreaterThan(10);
    }
  });

  test.each(['euler', 'spark'])('where paths fail under %s', (method) => {
    const failsInStep = jobFor(FAILING_MODEL, { method, step: 0.05, tol: 0.1 });
    const model = sde({ X: 1 }, 'dX = -0.5*dt + dW', { time: { end: 1, every: 0.25 }, observe: { Y: 'log(X)' } });
    const failsInObservable = jobFor(model, { method, step: 0.05 });
    for (const job of [failsInStep, failsInObservable])
      expect(expectSamePaths(job, { first: 0, count: 41 }).failures.length).toBeGreaterThan(5);
  });
});

test('a path does not depend on the other paths in its block', () => {
  const job = smallJob(bundled('bates'));
  const { values } = pathValues(job, { first: 0, count: 9 });
  for (const first of range(9))
    expect(pathValues(job, { first, count: 1 }).values).toEqual(values.filter((_, i) => i % 9 === first));
});

test.each([
  ['independent', 601, true],
  ['independent', 301, false],
  ['mirrored', 300, true],
  ['mirrored', 300, false],
  ['sobol', 601, true],
])('the sums of %s paths match the reference (%i paths, keepGoing: %s)', (noise, count, keepGoing) => {
  // No path fails from the first start, and some do from the second.
  for (const start of [10, 2.5]) {
    const model = sde({ X: start, Y: 0 }, ['dX = -0.5*dt + dW', 'dY = sqrt(X)*dW2'], { time: { end: 1, every: 0.25 } });
    const job = jobFor(model, { noise, step: 0.05 });
    const cells = range(cellCount(job));
    const standardisation = { shifts: cells.map((cell) => cell / 4), units: cells.map((cell) => 2 ** (cell % 3)) };
    const options = { covariance: ['X', 'Y'], quantiles: [0.5] };
    const task = { kind: 'sum', range: { first: 4, count }, options, standardisation, keepGoing };
    const [actual, expected] = [performTask(job, task), sumPaths(job, task)];
    expect(expected.failed > 0).toBe(start < 10);
    expect({ ...actual, terms: 0 }).toEqual({ ...expected, terms: 0 });
    for (const [key, terms] of Object.entries(expected.terms))
      expect(largestRelativeGap(actual.terms[key], terms, 4)).toBeLessThan(1e-11);
  }
});
