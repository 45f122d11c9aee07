// The states that no noise reaches, which the adaptive explicit methods integrate at order 4.
import { describe, expect, test } from 'vitest';
import { BACKENDS } from '../support/known.js';
import { onCpu, sde } from '../support/models.js';
import { expectMean, expectNear } from '../support/statistics.js';

const OSCILLATOR = ['dx = v*dt', 'dv = -100*x*dt'];

test.each(['taylor', 'shark', 'slowrk', 'spark'])(
  'the error of %s falls with the fourth power of the step',
  async (method) => {
    const model = sde({ x: 1, v: 0, Y: 0 }, [...OSCILLATOR, 'dY = (x - Y)*dt + dW'], { observe: ['x', 'integral(x)'] });
    const errorsAt = async (step) => {
      const [{ observables }] = (await onCpu.simulatePaths(model, [0], { method, step, tol: 10 })).trajectories;
      return [observables.x[1] - Math.cos(10), observables['integral(x)'][1] - Math.sin(10) / 10];
    };
    const [coarse, fine] = [await errorsAt(1 / 200), await errorsAt(1 / 400)];
    // The next term of the error is smaller by the phase of one step, which is 0.05.
    for (const i of [0, 1]) expectNear(Math.log2(coarse[i] / fine[i]), 4, 0.1);
  },
);

describe.each(BACKENDS)('on the %s', (_, { simulate }) => {
  test('eight periods of an oscillation beside a price reach the floor in a few thousand steps', async () => {
    const model = sde({ x: 1, v: 0, S: 1 }, [...OSCILLATOR, 'dS = 0.2*(1 + x/2)*S*dW'], {
      time: { end: 5 },
      observe: { x: 'x', above: 'integral(x > 0.5)', S: 'S' },
    });
    const { observables, warnings, steps, paths } = await simulate(model, { paths: 500 });
    expectNear(observables.x.mean[1] / Math.cos(50), 1, 2e-5);
    // The phase 50 is 0.265 short of eight periods, in each of which x is above 1/2 for a third of the time.
    expectNear(observables.above.mean[1] / ((50 - 8 * ((4 * Math.PI) / 3)) / 10), 1, 2e-5);
    expect(warnings).toEqual([]);
    expect(steps.accepted / paths).toBeLessThan(4096);
  });

  test('a fast decay stays stable on paths that take the step beside a bound', async () => {
    const model = sde({ V: 0.001, C: 2 }, ['dV = 0.001*dt + sqrt(V)*dW', 'dC = 200*(1 - C)*dt']);
    const { observables } = await simulate(model, { method: 'taylor', step: 0.1, tol: 1e-3, paths: 2000 });
    expectNear(observables.C.mean[1], 1, 2e-3);
    expectMean(observables.V, 0.002);
  });
});
