/** Tests that the time grid contains every breakpoint and fixing, using models that are then integrated exactly. */
import { expect, test } from 'vitest';
import { failureOf, onCpu, sde } from '../support/models.js';
import { expectNear } from '../support/statistics.js';

const finalMean = async (model, options) =>
  (await onCpu.ensemble(model, { paths: 2, step: 10, ...options })).observables.X.mean.at(-1);

test.each([
  ['t > 0.3', 0.7],
  ['t >= on and t < on + 1e-6', 1e-6],
  ['if(2*t - 1 < on, 1, -1)', 0.37],
  ['sign(t - on)', 0.26],
  ['floor(3.5*t)', 4.5 / 3.5],
  ['sin(10*t) > 0', (2 * Math.PI) / 10],
  ['t^2 < 0.5', Math.SQRT1_2],
  ['4*t - floor(4*t) < 0.1', 0.1],
  ['abs(t - on) < 0.001', 0.002],
  ['abs(t - on) < 1e-6', 2e-6],
  ['t == 0.5', 0],
])('steps end at the switches of %s, so the result is exact with a long step', async (drift, integral) => {
  const model = sde({ X: 0 }, `dX = (${drift})*dt`, { parameters: { on: 0.37 } });
  for (const method of ['euler', 'qe', 'spark'])
    expectNear(await finalMean(model, { method }), integral, 1e-12, method);
});

test('the sensitivity to the time of a switch is exact', async () => {
  const model = sde({ X: 0 }, 'dX = 3*(t > on)*dt', { parameters: { on: 0.37 } });
  const { observables } = await onCpu.ensemble(model, { paths: 2, step: 1, sensitivity: ['on'] });
  expectNear(observables.X.sensitivities.on.value[1], -3, 1e-9);
});

test.each([
  ['at(Y, 0.37)', 0.37],
  ['average(Y, 0.25)', 0.625],
  ['average(Y, 0.3)', 0.6],
  ['integral(Y)', 0.5],
  ['highest(Y)', 1],
  ['lowest(Y)', 0],
])('%s of Y = t is exact at any step', async (X, value) => {
  const model = sde({ Y: 0 }, 'dY = dt', { observe: { X } });
  for (const step of [10, 0.07]) expectNear(await finalMean(model, { step }), value, 1e-12);
});

test.each([
  [0.1, 10],
  [0.1 * (1 - 1e-10), 10],
  [0.0999, 20],
  [0.03, 40],
])('--step %d divides ten output intervals into %i steps', async (step, steps) => {
  const result = await onCpu.ensemble(sde({ X: 0 }, 'dX = dW'), { paths: 2, every: 0.1, step });
  expect(result.steps.most).toBe(steps);
});

test('a run with too many breakpoints or too many steps is rejected', async () => {
  expect((await failureOf(finalMean(sde({ X: 0 }, 'dX = floor(1e9*t)*dt'), {}))).message).toMatch(
    /switches at more than/,
  );
  expect((await failureOf(finalMean(sde({ X: 0 }, 'dX = dW'), { step: 1e-12 }))).message).toMatch(/limit is 1e9/);
});
