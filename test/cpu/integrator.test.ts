// The f64 path integrator: its descent of the Brownian tree, and its handling of failures.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ACCEPT, ERROR_TOO_LARGE, Input } from '../../src/backends/reference/stages.js';
import { PathIntegrator } from '../../src/backends/reference/integrator.js';
import { PathError } from '../../src/util/errors.js';
import { failureOf, jobFor, onCpu, sde } from '../support/models.js';
import { expectNear, expectVariance, range, widestGap } from '../support/statistics.js';

test('whichever steps are rejected, a path covers each time once and has the same noise', () => {
  // The method integrates these three states exactly, so they show any gap, overlap or change of noise.
  const model = sde({ B: 0, A: 0, T: 0 }, ['dB = dW', 'dA = B*dt', 'dT = 2*t*dt']);
  const jobs = range(5).map((depth) => jobFor(model, { method: 'shark', step: 0.25, depth }));
  const finalValues = (path, depth, rejections) => {
    const integrator = new PathIntegrator(jobs[depth]);
    const pending = [...rejections];
    integrator.supervisor = () => (pending.pop() && integrator.inputs[Input.halvings] < 20 ? ERROR_TOO_LARGE : ACCEPT);
    expect(integrator.start(path) && integrator.advanceAndObserve(1)).toBe(true);
    return [...integrator.observed];
  };
  const property = fc.property(
    fc.nat(),
    fc.nat(4),
    fc.array(fc.boolean(), { size: 'medium' }),
    (path, depth, rejections) => {
      const [B, A] = finalValues(path, 0, []);
      expect(widestGap(finalValues(path, depth, rejections), [B, A, 1])).toBeLessThan(1e-13);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('an explosion is reported at the time when it happens', async () => {
  const error = await failureOf(onCpu.simulate(sde({ X: 1 }, 'dX = X^2*dt', { time: { end: 2 } }), { paths: 10 }));
  expect(error).toBeInstanceOf(PathError);
  expect(error.index).toBe(0);
  expectNear(error.time, 1, 0.01);
});

test('a fault in a step attempt only rejects that attempt', async () => {
  const model = sde({ X: 1 }, 'dX = -20*log(2*X)*dt');
  const { observables, steps } = await onCpu.ensemble(model, { paths: 2, step: 1, tol: 1e-6 });
  expect(steps.rejected).toBeGreaterThan(0);
  expectNear(observables.X.mean[1], 0.5, 1e-5);
});

test('a fault in a branch that is not taken does not fail a path', async () => {
  const model = sde({ X: 0, Y: 0 }, ['dX = dW', 'dY = if(X > 0, sqrt(X) + 0*log(X), 0)*dt']);
  const { failed, observables } = await onCpu.ensemble(model, { paths: 1000, step: 0.1 });
  expect(failed).toBe(0);
  expectVariance(observables.X, 1);
});

test('an abort signal ends a run that is under way', async () => {
  const stop = new AbortController();
  const options = { paths: 1e6, step: 0.1, signal: stop.signal, onProgress: () => stop.abort() };
  expect((await failureOf(onCpu.simulate(sde({ X: 0 }, 'dX = dW'), options))).name).toBe('AbortError');
});
