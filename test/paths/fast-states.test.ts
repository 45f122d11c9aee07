// Tests what events and extremes see of states that relax many times within a step.
import { describe, expect, test } from 'vitest';
import { BACKENDS } from '../support/known.js';
import { onCpu, sde } from '../support/models.js';
import { expectMean, expectVariance } from '../support/statistics.js';

const halting = (rest = {}) => ({ events: { halt: { when: 'B >= 0.3', stop: true } }, ...rest });

describe.each(BACKENDS)('on the %s, a path that an event stops within a long step', (_, { ensemble }) => {
  test.each(['stiff', 'qe', 'multirate'])('keeps the stationary law of a fast state, with %s', async (method) => {
    const model = sde({ B: 0, F: 'normal(2, 1)' }, ['dB = dW1', 'dF = 800*(2 - F)*dt + 40*dW2'], halting());
    const { F } = (await ensemble(model, { method, step: 0.125, tol: 0.1, paths: 8192 })).observables;
    expectMean(F, 2);
    expectVariance(F, 1);
  });

  test.each([0.4, 1.5, 4])('keeps that law if the step that locates the event spans %d relaxation times', async (z) => {
    // A threshold without noise is located by seven halvings.
    const rate = (z * 128) / 0.125;
    const equations = ['dB = V*dt', 'dV = 0*dt', `dF = ${rate}*(2 - F)*dt + ${Math.sqrt(2 * rate)}*dW`];
    const model = sde({ B: 0, V: 'uniform(0.4, 1)', F: 'normal(2, 1)' }, equations, halting());
    expectVariance((await ensemble(model, { method: 'stiff', step: 0.125, tol: 0.1, paths: 8192 })).observables.F, 1);
  });

  test('has a fast state at the level to which it relaxes, and not between the ends of the step', async () => {
    // F has relaxed from 5 to 0 by t = 0.001, and B cannot reach its threshold before about t = 0.005.
    const model = sde({ B: 0, F: 5 }, ['dB = dW1', 'dF = -2e4*F*dt + 200*dW2'], halting());
    expectMean((await ensemble(model, { method: 'qe', step: 1, paths: 8192 })).observables.F, 0);
  });
});

test('a long step warns if a stopping event shares its noise with an observed fast state', async () => {
  const warningsWith = async (noise, observe) => {
    const model = sde({ B: 0, F: 0 }, ['dB = dW1', `dF = -800*F*dt + 40*${noise}`], halting({ observe }));
    return (await onCpu.simulate(model, { method: 'stiff', step: 0.125, tol: 0.1, paths: 256 })).warnings.join();
  };
  expect(await warningsWith('dW1', ['F'])).toMatch(/spans many relaxation times of F/);
  expect(await warningsWith('dW2', ['F'])).not.toMatch(/relaxation/);
  expect(await warningsWith('dW1', ['B'])).not.toMatch(/relaxation/);
});
