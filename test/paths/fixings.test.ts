// Tests comparisons of the time at fixings and outputs, where rounding could put t on either side.
import { describe, expect, test } from 'vitest';
import { BACKENDS, expectMeans } from '../support/known.js';
import { sde } from '../support/models.js';
import { expectNear } from '../support/statistics.js';

describe.each(BACKENDS)('on the %s, a comparison of t', (_, { simulate }) => {
  const parameters = { third: '3*0.1', tenth: 0.1 };

  test.each(['euler', 'qe', 'spark'])('is decided at the fixing itself, with %s', async (method) => {
    const truths = {
      'average(t >= 0.25, 1/12)': 10 / 12,
      'average(t > 0.25, 1/12)': 9 / 12,
      'average(t >= third, 0.1)': 0.8,
      'average(t <= 0.7 - 4*tenth, 0.1)': 0.3,
      'average(t == third, 0.1)': 0.1,
      'average(floor(t/tenth), 0.1)': 5.5,
      'average(sin(2*pi*t) > 0, 0.25)': 0.25,
      'at(sign(t - third), 0.3) + 1': 1,
      'at(t >= third and X > 0, 0.3)': 0.5,
      'at(t > 0.3 - 1e-12, 0.3)': 1,
      'highest(Y*(t == third))': 0.3,
      'highest(Y*(t >= 1))': 1,
      'lowest(if(t < 1, 2, Y))': 1,
      'highest(X > 0 and t == third)': 0.5,
    };
    const model = sde({ X: 0, Y: 0 }, ['dX = dW', 'dY = dt'], { parameters, observe: Object.keys(truths) });
    expectMeans(await simulate(model, { method, paths: 1000, step: 0.03 }), truths);
  });

  test('is decided at an output as it would be in exact arithmetic', async () => {
    const observe = { from: 't >= third', only: 't == third', count: 'floor(t/tenth)' };
    const model = sde({ X: 0 }, 'dX = dW', { parameters, observe, time: { end: 0.4, every: 0.1 } });
    const { from, only, count } = (await simulate(model, { paths: 2, step: 1 })).observables;
    expect([from.mean, only.mean, count.mean]).toEqual([
      [0, 0, 0, 1, 1],
      [0, 0, 0, 1, 0],
      [0, 1, 2, 3, 4],
    ]);
  });

  test('includes the first fixing of a window in a sensitivity too', async () => {
    const model = sde({ Y: 'a' }, 'dY = 0*dt', { parameters: { a: 1 }, observe: { A: 'average(Y*(t >= 0.5), 0.25)' } });
    const { observables } = await simulate(model, { paths: 2, step: 1, sensitivity: ['a'] });
    expectNear(observables.A.sensitivities.a.value[1], 0.75, 1e-4);
  });
});
