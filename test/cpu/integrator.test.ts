import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ACCEPT, Input, TOO_ROUGH } from '../../src/backends/reference/compile.js';
import { PathIntegrator } from '../../src/backends/reference/integrator.js';
import { PathError } from '../../src/util/errors.js';
import { failureOf, jobFor, onCpu, sde } from '../support/models.js';
import { expectNear, expectVariance, range, widestGap } from '../support/statistics.js';

test('whatever steps are rejected, a path covers its time once and sees the same noise', () => {
  const model = sde({ B: 0, A: 0, T: 0 }, ['dB = dW', 'dA = B*dt', 'dT = 2*t*dt']);
  const jobs = range(5).map((depth) => jobFor(model, { method: 'shark', step: 0.25, depth }));
  const endOf = (path, depth, rejections) => {
    const walker = new PathIntegrator(jobs[depth]);
    const pending = [...rejections];
    walker.supervisor = () => (pending.pop() && walker.inputs[Input.halvings] < 20 ? TOO_ROUGH : ACCEPT);
    expect(walker.start(path) && walker.advanceAndObserve(1)).toBe(true);
    return [...walker.observed];
  };
  const property = fc.property(fc.nat(), fc.nat(4), fc.array(fc.boolean(), { size: 'medium' }), (path, ...walk) => {
    expect(widestGap(endOf(path, ...walk), [...endOf(path, 0, []).slice(0, 2), 1])).toBeLessThan(1e-13);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('an explosion is placed where it happens', async () => {
  const error = await failureOf(onCpu.simulate(sde({ X: 1 }, 'dX = X^2*dt', { time: { end: 2 } }), { paths: 10 }));
  expect(error).toBeInstanceOf(PathError);
  expect(error.index).toBe(0);
  expectNear(error.time, 1, 0.01);
});

test('trouble in a trial step is only a rejection', async () => {
  const model = sde({ X: 1 }, 'dX = -20*log(2*X)*dt');
  const { observables, steps } = await onCpu.ensemble(model, { paths: 2, step: 1, tol: 1e-6 });
  expect(steps.rejected).toBeGreaterThan(0);
  expectNear(observables.X.mean[1], 0.5, 1e-5);
});

test('the branch that is not taken never fails a path', async () => {
  const model = sde({ X: 0, Y: 0 }, ['dX = dW', 'dY = if(X > 0, sqrt(X) + 0*log(X), 0)*dt']);
  const { failed, observables } = await onCpu.ensemble(model, { paths: 1000, step: 0.1 });
  expect(failed).toBe(0);
  expectVariance(observables.X, 1);
});

test('a signal ends a run that is under way', async () => {
  const stop = new AbortController();
  const options = { paths: 1e6, step: 0.1, signal: stop.signal, onProgress: () => stop.abort() };
  expect((await failureOf(onCpu.simulate(sde({ X: 0 }, 'dX = dW'), options))).name).toBe('AbortError');
});
