/**
 * Checks that the GPU's two steppers agree with each other and with the CPU, and that their results are reproducible.
 */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { hostServices } from '../../src/backends/host-services.js';
import { gpuBackend } from '../../src/backends/webgpu/gpu-backend.js';
import { Device } from '../../src/backends/webgpu/device.js';
import { HARDWARE_TUNING, SOFTWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { draftPlan, ensembleOf, makePlan } from '../../src/plan/plan.js';
import { runBatch } from '../../src/run/run-batch.js';
import { planRequestOf, resolveSettings } from '../../src/run/settings.js';
import { addSums, emptySums, GROUP } from '../../src/statistics/sums.js';
import { device, libraryOn, onGpu, secondDevice } from '../support/gpu.js';
import { bundled, instanceOf, onCpu, sde } from '../support/models.js';
import { expectNear, expectVariance, range, widestGap } from '../support/statistics.js';
import { isLinux } from '../support/system.js';

const forcingFastStepper = (tuning = SOFTWARE_TUNING) => ({ ...tuning, minStepsForFastStepper: 0 });
const ADAPTIVE_ONLY = { ...SOFTWARE_TUNING, minStepsForFastStepper: Infinity };

/** Runs with the fast stepper, and fails if it was not used. */
async function runWithFastStepper(model, options, tuning?, targetDevice = device) {
  const compile = vi.spyOn(targetDevice, 'compile');
  const result = await libraryOn(targetDevice, forcingFastStepper(tuning)).ensemble(model, options);
  expect(compile.mock.calls.some(([{ wgsl }]) => wgsl.includes('The fast stepper'))).toBe(true);
  compile.mockRestore();
  return result;
}

/**
 * Checks two results that used the same noise. They may differ only by rounding and by a few borderline decisions to
 * halve a step, which together change a statistic by much less than a single path does.
 */
function expectAlike(result, reference) {
  for (const [name, observable] of Object.entries(result.observables)) {
    const referenceObservable = reference.observables[name];
    const seriesOf = (statistics) => [
      [statistics.mean, statistics.meanError],
      [statistics.variance, statistics.varianceError],
      ...Object.values({ ...statistics.quantiles, ...statistics.sensitivities, ...statistics.covariances }).map(
        ({ value, error }) => [value, error],
      ),
    ];
    seriesOf(observable).forEach(([values, errors], s) => {
      const [expectedValues, expectedErrors] = seriesOf(referenceObservable)[s];
      expectedValues.forEach((expected, i) => {
        const allowed = expectedErrors[i] / Math.sqrt(result.paths) + 2e-6 * Math.abs(expected);
        expectNear(values[i], expected, allowed, `series ${s} of ${name} at output ${i}`);
        if (s < 2) expectNear(errors[i], expectedErrors[i], allowed, `the error of series ${s} of ${name}`);
      });
    });
  }
  expect(result.failed).toBe(reference.failed);
  expectNear(result.steps.accepted, reference.steps.accepted, 1e-4 * reference.steps.accepted, 'the count of steps');
}

/** With these options, a few paths of this model reject a step, and are deferred to the adaptive stepper. */
const DOUBLE_WELL = sde({ X: 0.5 }, 'dX = (X - X^3)*dt + dW', { observe: { X: 'X', Y: 'exp(-t)*X^2' } });
const WITH_REJECTIONS = { method: 'shark', step: 1 / 30, tol: 0.015, paths: GROUP + 1002 };

describe('the fast stepper agrees with the adaptive stepper and the CPU', () => {
  test.each([
    ['observing at the end', {}],
    ['observing rarely', { every: 0.5 }],
    ['summing at every output', { every: 0.1 }],
    ['storing values for quantiles', { every: 0.1, quantiles: [0.05, 0.5] }],
    ['storing values for antithetic pairs', { every: 0.1, antithetic: true }],
    ['storing values for covariances', { every: 0.1, covariance: ['Y', 'X'] }],
    ['with covariances of antithetic pairs', { covariance: ['X', 'Y'], antithetic: true }],
    ['with less than a group of paths', { every: 0.1, paths: 1001 }],
  ])('%s', async (_, extraOptions) => {
    const options = { ...WITH_REJECTIONS, ...extraOptions };
    const reference = await onCpu.ensemble(DOUBLE_WELL, options);
    expect(reference.steps.rejected).toBeGreaterThan(0);
    expectAlike(await libraryOn(device, ADAPTIVE_ONLY).ensemble(DOUBLE_WELL, options), reference);
    for (const tuning of [SOFTWARE_TUNING, HARDWARE_TUNING])
      expectAlike(await runWithFastStepper(DOUBLE_WELL, options, tuning), reference);
  });

  test.each([
    ['two noises over many windows', 'cir', { step: 0.01, tol: 0.01, end: 3, paths: GROUP }],
    ['three noises', 'basket', { step: 0.05 }],
    ['jumps', 'merton', { step: 0.05, set: { lambda: 0.1 } }],
    ['fixings and a sensitivity', 'asian', { step: 0.05, sensitivity: ['sigma'] }],
  ])('with %s', async (_, name, extraOptions) => {
    const options = { paths: GROUP + 10, ...extraOptions };
    expectAlike(await runWithFastStepper(bundled(name), options), await onCpu.ensemble(bundled(name), options));
  });

  test('on SwiftShader, a second compiler', async () => {
    const second = new Device(await secondDevice());
    onTestFinished(() => second.gpu.destroy());
    const options = { ...WITH_REJECTIONS, every: 0.1 };
    const result = await runWithFastStepper(DOUBLE_WELL, options, SOFTWARE_TUNING, second);
    if (isLinux) expect(result.device.name).toBe('SwiftShader');
    expectAlike(result, await onCpu.ensemble(DOUBLE_WELL, options));
  });

  test.each([false, true])('in the paths that --keep-going leaves out (antithetic: %s)', async (antithetic) => {
    const model = sde({ X: 2 }, 'dX = dW', { time: { end: 1, every: 0.125 }, observe: { root: 'sqrt(X)' } });
    const options = { method: 'euler', step: 1 / 16, paths: GROUP + 500, keepGoing: true, antithetic };
    const [result, reference] = [await runWithFastStepper(model, options), await onCpu.ensemble(model, options)];
    expect(result.failed).toBeGreaterThan(50);
    expectAlike(result, reference);
    expectAlike(await libraryOn(device, ADAPTIVE_ONLY).ensemble(model, options), reference);
    const exclusionWarnings = ({ warnings }) => warnings.filter((warning) => warning.includes('left out'));
    expect(exclusionWarnings(result)).toEqual([exclusionWarnings(reference)[0]]);
  });
});

describe('a run is reproducible', () => {
  const options = { ...WITH_REJECTIONS, every: 0.1, paths: 5 * GROUP + 7 };

  test('bit for bit, wherever its dispatches are cut', async () => {
    const first = await runWithFastStepper(DOUBLE_WELL, options);
    expect(await runWithFastStepper(DOUBLE_WELL, options)).toEqual(first);
    expect(await runWithFastStepper(DOUBLE_WELL, options, { ...SOFTWARE_TUNING, operationsPerDispatch: 1e9 })).toEqual(
      first,
    );
  });

  test('to 1e-12, wherever its chunks are cut', async () => {
    const [instance, settings] = [instanceOf(DOUBLE_WELL, { every: 0.1 }), resolveSettings(options)];
    const request = planRequestOf(settings);
    const plan = makePlan(
      hostServices,
      draftPlan(hostServices, instance, request),
      { ...options, hitStepLimit: false },
      request,
    );
    const [ensemble, backend] = [ensembleOf(instance, plan, 'f32'), gpuBackend(device, forcingFastStepper())];
    const [inOneBatch, inParts] = [emptySums(), emptySums()];
    const add = (sums, batch) =>
      runBatch(
        backend,
        ensemble,
        batch,
        (_, part) => {
          addSums(sums, part);
        },
        {},
      );
    await add(inOneBatch, { first: 0, count: plan.paths });
    for (const [from, to] of [
      [3, 5],
      [0, 1],
      [5, 6],
      [1, 3],
    ]) {
      const count = Math.min(to * GROUP, plan.paths) - from * GROUP;
      await add(inParts, { first: from * GROUP, count });
    }
    backend.release();
    expect({ ...inParts, terms: 0, findings: 0 }).toEqual({ ...inOneBatch, terms: 0, findings: 0 });
    expect(widestGap(inParts.terms.sums, inOneBatch.terms.sums)).toBeLessThan(1e-12 * plan.paths);
    expect(inParts.findings.paths).toBe(64);
  });

  test('when the method, tol and step that it chose are given as options', async () => {
    const first = await onGpu.simulate(DOUBLE_WELL, { paths: 3000 });
    const { method, tol, step } = first;
    const again = await onGpu.simulate(DOUBLE_WELL, { paths: 3000, method, tol, step });
    expect([again.observables, again.steps]).toEqual([first.observables, first.steps]);
  });
});

describe('single paths', () => {
  test.each([false, true])('are the same alone, among others and on the CPU (antithetic: %s)', async (antithetic) => {
    const options = { ...WITH_REJECTIONS, paths: 1e7, every: 0.1, antithetic };
    const lastPathOf = async (library, indices) =>
      (await library.simulatePaths(DOUBLE_WELL, indices, options)).trajectories.find(({ index }) => index === 9999999)
        .observables.X;
    const alone = await lastPathOf(onGpu, [9999999]);
    expect(await lastPathOf(onGpu, [7, 9999997, 9999999, 9999998, 0])).toEqual(alone);
    expect(widestGap(alone, await lastPathOf(onCpu, [9999999]))).toBeLessThan(1e-5);
  });

  test('are the paths that the ensemble averages', async () => {
    const options = { ...WITH_REJECTIONS, paths: 50 };
    const { trajectories } = await onGpu.simulatePaths(DOUBLE_WELL, range(50), options);
    const sum = trajectories.reduce((total, { observables }) => total + observables.X[1], 0);
    expectNear((await onGpu.simulate(DOUBLE_WELL, options)).observables.X.mean[1], sum / 50, 1e-6);
  });
});

test('a path of 300,000 steps is unharmed by the driver’s loop limit and by rounding, in either stepper', async () => {
  const model = sde({ X: 0, Y: 0 }, ['dX = dt', 'dY = dW'], { time: { end: 30 } });
  const options = { method: 'euler', step: 1e-4, paths: 32, check: 2 };
  const { observables, steps } = await runWithFastStepper(model, options);
  expect([steps.fewest, steps.most]).toEqual([300_000, 300_000]);
  expectNear(observables.X.mean[1], 30, 1e-5);
  expectVariance(observables.Y, 30);
  const [gpuPath, cpuPath] = await Promise.all(
    [onGpu, onCpu].map((library) => library.simulatePaths(model, [5], options)),
  );
  expectNear(gpuPath.trajectories[0].observables.X[1], 30, 1e-5);
  expectNear(gpuPath.trajectories[0].observables.Y[1], cpuPath.trajectories[0].observables.Y[1], 1e-3);
});

test.each([
  ['black-scholes', { K: [90, 100, 110], sigma: [0.2, 0.4] }],
  ['heston-call', { rho: [-0.5, 0, 0.5] }],
])('a sweep of %s compiles nothing after its first point', async (name, values) => {
  const compilationCounts = [];
  const onProgress = ({ paths }) => paths >= 2000 && compilationCounts.push(device.compilations);
  const { sweep } = await onGpu.sweep(bundled(name), values, { paths: 2000, onProgress });
  expect(sweep.length).toBeGreaterThan(2);
  expect(device.compilations).toBe(compilationCounts[0]);
});
