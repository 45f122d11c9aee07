// The probe, through which the planner looks at a few paths before a run.
import { describe, expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { samplePaths } from '../../src/backends/reference/tasks.js';
import { modelEvaluator } from '../../src/backends/state-sample.js';
import { slot } from '../../src/compile/variables.js';
import { state, time } from '../../src/model/definition.js';
import { add } from '../../src/symbolic/build.js';
import { jobFor, sde } from '../support/models.js';

const { probe } = cpuBackend('CPU');

const QUARTERLY = { time: { end: 1, every: 0.25 } };
/** X = 2t, and Y = X², with two steps between outputs. */
const ramp = jobFor(sde({ X: 0 }, 'dX = 2*dt', { ...QUARTERLY, observe: { Y: 'X^2' } }), { step: 1 / 8 });
const noisy = jobFor(sde({ X: 1 }, 'dX = -X*dt + dW', QUARTERLY), { step: 1 / 8 });
/** The drift is undefined once t exceeds 0.6, so every path fails between the outputs at 0.5 and 0.75. */
const failing = jobFor(sde({ X: 0 }, 'dX = log(0.6 - t)*dt + dW', QUARTERLY), { step: 1 / 8 });

describe('the records of a probe', () => {
  test('the channels are those of the same paths in an ensemble', () => {
    const { paths } = probe(noisy, { paths: 3, observe: true });
    const { values } = samplePaths(noisy, { first: 0, count: 3 });
    expect(paths.map(({ channels }) => [...channels])).toEqual(
      [0, 1, 2].map((path) => noisy.times.map((_, output) => values[3 * output + path])),
    );
  });

  test('states are sampled at the requested outputs, and expressions can be evaluated at them', () => {
    const [{ samples, finalSlots }] = probe(ramp, { paths: 1, observe: true, sampleOutputs: [1, 3] }).paths;
    expect([...samples.keys()]).toEqual([1, 3]);
    expect(samples.get(3)).toEqual({ slots: [1.5], time: 0.75, stepLength: 1 / 8, signals: [] });
    expect(modelEvaluator(ramp, [add(state(0), time)])(samples.get(1))).toEqual([0.75]);
    expect(finalSlots).toEqual([2]);
  });

  test('expressions are evaluated at each output, and at a limited number of root attempts', () => {
    const expressions = [add(slot(0), time)];
    const { paths, atOutputs } = probe(ramp, {
      paths: 2,
      atOutputs: expressions,
      atRootAttempts: { expressions, limit: 10 },
    });
    expect(atOutputs.flat()).toEqual([0, 0.75, 1.5, 2.25, 3]);
    expect(paths.map(({ atRootAttempts }) => atRootAttempts.length)).toEqual([8, 2]);
    expect(paths[1].atRootAttempts).toEqual([[0], [0.375]]);
  });

  test('a root attempt is rejected exactly when its error exceeds the tolerance', () => {
    const tol = 1e-3;
    const job = jobFor(sde({ X: 3 }, 'dX = -X^3*dt'), { method: 'shark', step: 1 / 16, tol });
    const [path] = probe(job, { paths: 1, recordErrors: true }).paths;
    const tooLarge = path.rootErrors.flatMap((error, index) => (error > tol ? { index, isForced: false } : []));
    expect(tooLarge.length).toBeGreaterThan(0);
    expect(tooLarge.length).toBeLessThan(16);
    expect(path.rootRejections).toEqual(tooLarge);
    // Each rejection replaces one attempt by two.
    expect(path).toMatchObject({ rootAttempts: 16, attempts: 16 + 2 * path.halvings, errorRejections: path.halvings });
  });

  test('a step that is halved to locate an event is a forced rejection', () => {
    const model = sde({ X: 0 }, 'dX = dt', { events: { hit: { when: 'X > 0.6', set: { X: 0 } } } });
    const [path] = probe(jobFor(model, { step: 0.25 }), { paths: 1 }).paths;
    expect(path).toMatchObject({ rootRejections: [{ index: 2, isForced: true }], errorRejections: 0 });
  });

  test('a failed path keeps the outputs that it reached', () => {
    const [path] = probe(failing, { paths: 1, observe: true, sampleOutputs: [2, 3] }).paths;
    expect(path).toMatchObject({ outputsReached: 3, failure: { path: 0, time: 0.6 } });
    expect([...path.channels].map(Number.isNaN)).toEqual([false, false, false, true, true]);
    expect([...path.samples.keys()]).toEqual([2]);
  });

  test('the result is plain data', () => {
    const result = probe(noisy, { paths: 2, observe: true, sampleOutputs: [4], recordErrors: true });
    expect(structuredClone(result)).toStrictEqual(result);
  });
});

describe('the extent of a probe', () => {
  const attemptsOf = (request) => probe(ramp, { paths: 5, ...request }).paths.map(({ attempts }) => attempts);

  test('it stops adding paths once both counts of one condition are reached', () => {
    expect(attemptsOf({ stopAfter: [{ paths: 1, attempts: 17 }] })).toEqual([8, 8, 8]);
    expect(attemptsOf({ stopAfter: [{ paths: 4, attempts: 1 }] })).toEqual([8, 8, 8, 8]);
    const either = [
      { paths: 4, attempts: 1 },
      { paths: 1, attempts: 16 },
    ];
    expect(attemptsOf({ stopAfter: either })).toEqual([8, 8]);
  });

  test('a limit on attempts cuts paths short without failing them', () => {
    expect(attemptsOf({ paths: 2, maxAttemptsPerPath: 3 })).toEqual([3, 3]);
    expect(attemptsOf({ paths: 3, maxAttempts: 11 })).toEqual([8, 3, 1]);
    const [path] = probe(ramp, { paths: 1, maxAttemptsPerPath: 3 }).paths;
    expect(path).toMatchObject({ failure: undefined, outputsReached: 2, finalSlots: [0.5] });
  });

  test('it stops at a failure only if asked to', () => {
    expect(probe(failing, { paths: 3 }).paths).toHaveLength(3);
    expect(probe(failing, { paths: 3, stopAtFailure: true }).paths).toHaveLength(1);
  });

  test('paths can start from given slots and end early', () => {
    const startFrom = { output: 2, slots: [[10], [20]] };
    const { paths } = probe(ramp, { paths: 2, startFrom, lastOutput: 3, observe: true });
    expect(paths.map(({ channels }) => [...channels])).toEqual([
      [10 ** 2, 10.5 ** 2],
      [20 ** 2, 20.5 ** 2],
    ]);
  });
});
