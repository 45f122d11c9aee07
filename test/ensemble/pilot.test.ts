import { expect, test } from 'vitest';
import { modelFile, onCpu, sde } from '../support/models.js';

const last = (series) => series.at(-1);

test('the pilot finds a bias that arises in the last instant', async () => {
  const bridge = sde({ X: 0 }, 'dX = -X/(1.0001 - t)*dt + dW', { time: { end: 1, every: 0.5 } });
  const { step, tol } = await onCpu.simulatePaths(bridge, [0], { paths: 1e5 });
  const { X } = (await onCpu.ensemble(bridge, { paths: 4000, step, tol })).observables;
  expect(Math.abs(last(X.variance) - 1e-4 / 1.0001)).toBeLessThan(4.5 * last(X.varianceError));
});

test('at its ceiling the pilot tightens the tolerance', async () => {
  const relaxation = sde({ X: 2, Y: 0 }, ['dX = Y*dt', 'dY = (50*(1 - X^2)*Y - X)*dt'], { time: { end: 100 } });
  const [chosen, reference] = await Promise.all(
    [{}, { method: 'sde9', tol: 1e-12 }].map((options) => onCpu.simulatePaths(relaxation, [0], options)),
  );
  const [value, exact] = [chosen, reference].map(({ trajectories }) => last(trajectories[0].observables.X));
  expect(Math.abs(value / exact - 1)).toBeLessThan(3e-5);
});

test('a bias that drowns at the step of the run is bounded from longer steps', async () => {
  const model = modelFile('test/cases/hard-zero-variance.yaml');
  const { call } = (await onCpu.simulate(model, { paths: 2e4, step: 1 / 64 })).observables;
  // By quadrature, Andersen's scheme has a bias of -0.004 at 80 steps, and these are 640.
  expect(last(call.meanBiasError)).toBeLessThan(last(call.meanError));
  expect(Math.abs(last(call.meanBias))).toBeLessThan(0.005 + 4.5 * last(call.meanBiasError));
});
