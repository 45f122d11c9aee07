// Tests that steps resolve what happens beside a threshold: peaks between their ends, errors made long before a
// crossing, and drifts that explode. Each test integrates a few paths at a step that is far too long for the model.
import { describe, expect, test } from 'vitest';
import { PathIntegrator } from '../../src/backends/reference/integrator.js';
import { refine, type Job } from '../../src/compile/job.js';
import { jobFor, sde } from '../support/models.js';
import { expectNear } from '../support/statistics.js';

/** Returns the observables of one path at the last output, and the number of its halvings. */
function pathOf(job: Job, path = 0) {
  const integrator = new PathIntegrator(job);
  integrator.start(path);
  integrator.advanceAndObserve(job.times.length - 1);
  return { values: [...integrator.observed], halvings: integrator.halvings, failure: integrator.failure?.reason };
}

function valuesOf(job: Job, path = 0): number[] {
  const { values, failure } = pathOf(job, path);
  expect(failure).toBeUndefined();
  return values;
}

/** An absorbed dose gives C = 2 (e^-t - e^-2t), whose peak is 1/2 at t = log 2. */
const dose = (rest, noise = '') =>
  sde({ A: 1, C: 0 }, ['dA = -2*A*dt', `dC = (2*A - C)*dt${noise}`], { time: { end: 1000 }, ...rest });
/** The times at which that C rises above a level and falls below it again. */
const timesAt = (level: number): number[] =>
  [1, -1].map((sign) => -Math.log((1 + sign * Math.sqrt(1 - 2 * level)) / 2));
const watching = (level: number) => ({ events: { e: { when: `C >= ${level}` } }, observe: ['count(e)', 'first(e)'] });

describe('a peak in an early transient', () => {
  test.each(['qe', 'taylor', 'spark', 'sde9', 'stiff'])(
    'fires an event only if it reaches its level, with %s',
    (method) => {
      const counts = [0.498, 0.502].map(
        (level) => valuesOf(jobFor(dose(watching(level)), { method, step: 100, tol: 0.1 }))[0],
      );
      expect(counts).toEqual([1, 0]);
    },
  );

  test('is found under a noise that is too weak to matter', () => {
    const countAt = (level: number) =>
      valuesOf(jobFor(dose(watching(level), ' + 1e-6*dW'), { method: 'qe', step: 100 }))[0];
    expect([0.48, 0.52].map(countAt)).toEqual([1, 0]);
  });

  test('has an error that falls at second order with the depth, and also with the planned step', () => {
    const model = dose(watching(0.45));
    const errorOf = (job: Job): number => Math.abs(valuesOf(job)[1] - timesAt(0.45)[0]);
    const coarse = jobFor(model, { method: 'qe', step: 8 });
    // Four times shorter steps divide a second-order error by 16. Halving can only match a limit within a factor of 4.
    expect(errorOf(refine(coarse, 2))).toBeLessThan(errorOf(coarse) / 4);
    expect(errorOf(jobFor(model, { method: 'qe', step: 1 }))).toBeLessThan(errorOf(coarse) / 4);
  });

  test('takes no more steps in a time span that holds millions of planned steps than in one that holds thousands', () => {
    const halvingsWith = (end: number): number =>
      pathOf(jobFor(dose({ ...watching(0.6), time: { end } }), { method: 'qe', step: 0.1, times: [0, 1] })).halvings;
    expect(halvingsWith(1e6)).toBe(halvingsWith(1000));
  });

  test('counts in an extreme, a barrier and an occupation time', () => {
    const observe = ['highest(C)', 'highest(C > 0.498)', 'integral(C > 0.4)'];
    const [peak, barrier, duration] = valuesOf(jobFor(dose({ observe }), { method: 'taylor', step: 100, tol: 0.1 }));
    const [rise, fall] = timesAt(0.4);
    expectNear(peak, 0.5, 1e-3);
    expect(barrier).toBe(1);
    expectNear(duration, fall - rise, 0.01);
  });
});

describe('between the ends of a step', () => {
  const thrown = (rest) => sde({ X: 0, V: 3 }, ['dX = V*dt', 'dV = -10*dt'], { time: { end: 0.5 }, ...rest });

  test('the top of a parabola is exact, without any halving', () => {
    const { values, halvings } = pathOf(
      jobFor(thrown({ observe: ['highest(X)', 'lowest(-2*X)'] }), { method: 'taylor' }),
    );
    expect(halvings).toBe(0);
    expectNear(values[0], 0.45, 1e-12);
    expectNear(values[1], -0.9, 1e-12);
  });

  test('a function of an exact phase is seen to pass its threshold in every period', () => {
    const events = { e: { when: 'sin(P) > 0.999', set: { N: 'N + 1' } } };
    const model = sde({ P: 0, N: 0 }, 'dP = 7*dt', { events, time: { end: 30 }, observe: ['N'] });
    // Each step is longer than a period, and the peaks are at P = π/2 + 2πk.
    expect(valuesOf(jobFor(model, { method: 'qe', step: 1 }))).toEqual([
      Math.floor((210 - Math.PI / 2) / (2 * Math.PI)) + 1,
    ]);
  });

  test('steps that resolve an oscillator are not halved while it stays away from the threshold', () => {
    const rest = { events: { e: { when: 'X > 2' } }, time: { end: 50 }, observe: ['highest(X)'] };
    const model = sde({ X: 0, V: 0 }, ['dX = V*dt', 'dV = (1 - X - V)*dt'], rest);
    expect(pathOf(jobFor(model, { method: 'qe', step: 0.02 })).halvings).toBe(0);
  });
});

describe('a drift that explodes towards a threshold', () => {
  /** V = tan(t) passes through infinity every π. */
  const quadratic = (when: string, reset: number) =>
    sde({ V: 0 }, 'dV = (1 + V^2)*dt', {
      events: { spike: { when, set: { V: reset } } },
      time: { end: 10 },
      observe: ['count(spike)', 'first(spike)', 'V'],
    });

  test.each([
    ['taylor', 'V >= 1e12', -1e12],
    ['qe', 'V > 1e30', -1e30],
    ['stiff', '3 - 2*V < -1e15', -1e15],
    ['sde9', 'V >= 1e6', -1e6],
  ])('fires on time with %s, at %s', (method, when, reset) => {
    const [count, first, V] = valuesOf(jobFor(quadratic(when, reset), { method, step: 0.01, tol: 1e-3 }));
    expect(count).toBe(3);
    // The errors must stay below the step, as an event that was found at the end of one would not.
    expectNear(first, Math.PI / 2, 0.01);
    expectNear(Math.atan(V), 10 - 3 * Math.PI, 0.01);
  });

  test.each([
    ['overflows', 'dX = exp(X)*dt', 'X >= 1000', 1],
    ['goes downwards', 'dX = -exp(-2*X)*dt', 'X < -50', 0.5],
    ['is undefined beyond it', 'dX = dt/sqrt(1 - X)', 'X >= 1', 2 / 3],
  ])('stops the path if it %s', (_, equation, when, time) => {
    const model = sde({ X: 0 }, equation, {
      events: { e: { when, stop: true } },
      time: { end: 2 },
      observe: ['first(e)'],
    });
    for (const method of ['taylor', 'qe'])
      expectNear(valuesOf(jobFor(model, { method, step: 0.01, tol: 1e-3 }))[0], time, 0.01);
  });

  test('passes two thresholds in their order', () => {
    const events = { peak: { when: 'X >= 200', stop: true }, onset: { when: 'X >= 100' } };
    const model = sde({ X: 0 }, 'dX = exp(X)*dt', { events, time: { end: 2 }, observe: ['at(X, onset)', 'X'] });
    expect(valuesOf(jobFor(model, { method: 'taylor', step: 0.1, tol: 0.01 }))).toEqual([100, 200]);
  });

  test('leaves nothing of the explosion in a noisy state that is reset', () => {
    // From 0 the drift explodes at about t = 1. From the reset at -50 it is negligible, so only the weak noise is left.
    const events = { e: { when: 'X >= 8', set: { X: -50 } } };
    const model = sde({ X: 0 }, 'dX = exp(X)*dt + 1e-4*dW', { events, time: { end: 2 }, observe: ['X'] });
    for (const path of [0, 1, 2])
      expectNear(valuesOf(jobFor(model, { method: 'taylor', step: 0.3, tol: 0.1 }), path)[0], -50, 4.5e-4);
  });

  test('still fails the path if the threshold lies the other way', () => {
    const model = sde({ X: 0 }, 'dX = exp(X)*dt', { events: { e: { when: 'X < -1', stop: true } }, time: { end: 2 } });
    expect(pathOf(jobFor(model, { method: 'taylor', step: 0.1, tol: 0.01 })).failure).toBeDefined();
  });
});
