// The states that no noise reaches, which `taylor-rk4` integrates at order 4.
import { describe, expect, test } from 'vitest';
import { chooseMethod } from '../../src/methods/methods.js';
import { BACKENDS } from '../support/known.js';
import { instanceOf, onCpu, sde } from '../support/models.js';
import { expectNear } from '../support/statistics.js';

const OSCILLATOR = ['dx = v*dt', 'dv = -100*x*dt'];

test('the error of a state without noise, and of its integral, falls with the fourth power of the step', async () => {
  const model = sde({ x: 1, v: 0, Y: 0 }, [...OSCILLATOR, 'dY = (x - Y)*dt + dW'], { observe: ['x', 'integral(x)'] });
  const errorsAt = async (step) => {
    const { trajectories } = await onCpu.simulatePaths(model, [0], { method: 'taylor-rk4', step, tol: 10 });
    const [{ observables }] = trajectories;
    return [observables.x[1] - Math.cos(10), observables['integral(x)'][1] - Math.sin(10) / 10];
  };
  const [coarse, fine] = [await errorsAt(1 / 200), await errorsAt(1 / 400)];
  // The next term of the error is smaller by the phase of one step, which is 0.05.
  for (const i of [0, 1]) expectNear(Math.log2(coarse[i] / fine[i]), 4, 0.1);
});

test('it is the first candidate only if it differs from taylor', () => {
  const firstFor = (equations) => chooseMethod(instanceOf(sde({ x: 1, Y: 0 }, equations)), 'auto').method.name;
  expect(firstFor(['dx = -x^3*dt', 'dY = x*dW'])).toBe('taylor-rk4');
  expect(firstFor(['dx = Y*dt', 'dY = dW'])).toBe('taylor');
  expect(firstFor(['dx = 2*dt', 'dY = x*dW'])).toBe('taylor');
});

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
});
