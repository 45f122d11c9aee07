/** Tests the implicit method on stiff models, and two cases in which f32 would lose accuracy to cancellation. */
import { describe, expect, test } from 'vitest';
import { integrate } from '../support/exact.js';
import { BACKENDS, known, testKnown } from '../support/known.js';
import { onGpu } from '../support/gpu.js';
import { onCpu, sde } from '../support/models.js';
import { expectMean, expectVariance } from '../support/statistics.js';

/** Returns an unnormalised moment of the density exp(-y^2/2 - y^4/4). */
const quarticMoment = (power) => integrate((y) => y ** power * Math.exp(-(y ** 2) / 2 - y ** 4 / 4), -6, 6);

describe('a relaxation rate of 100,000 needs few step attempts', () => {
  testKnown(
    {
      'and a fast variable keeps its variance': known({ Y: 3 }, 'dY = -1e5*Y*dt + sqrt(2e5)*dW', 1, { Y: 0, 'Y^2': 1 }),
      'and a slow variable is driven by that variance': known(
        { X: 0, Y: 0 },
        ['dX = (Y^2 - X)*dt + 0.5*dW1', 'dY = -1e5*Y*dt + sqrt(2e5)*dW2'],
        1,
        { X: 1 - 1 / Math.E },
      ),
      'and a fast variable that is not normal has its stationary distribution': known(
        { Y: 1 },
        'dY = -1e5*(Y + Y^3)*dt + sqrt(2e5)*dW',
        1,
        { 'Y^2': quarticMoment(2) / quarticMoment(0) },
      ),
    },
    10_000,
  );
});

test.each(BACKENDS)('auto chooses the implicit method only where it is cheaper (%s)', async (_, { simulate }) => {
  const methodAt = async (rate) => {
    const model = sde({ X: 1, Y: 0 }, ['dX = (Y - 2*X - X^3)*dt + dW1', `dY = ${rate}*(X - Y)*dt + dW2`]);
    return (await simulate(model, { paths: 2000 })).method;
  };
  expect([await methodAt(1), await methodAt(1e5)]).toEqual(['taylor', 'stiff']);
});

test('the back end auto falls back to f64 when fast terms cancel beyond the precision of f32', async () => {
  const exchange = '21000*(B - 2*A)*dt + 55*dW';
  const model = sde({ A: 3, B: 0 }, [`dA = ${exchange}`, 'dB = 21000*(2*A - B)*dt - 0.03*B*dt - 55*dW'], {
    time: { end: 16 },
  });
  const options = { paths: 4096, method: 'stiff', step: 1, tol: 0.01 };
  await expect(onGpu.simulate(model, options)).rejects.toThrow(/CPU check failed/);
  const { observables, warnings } = await onGpu.simulate(model, { ...options, backend: 'auto' });
  expect(warnings[0]).toMatch(/on the CPU in f64.*stiff/);
  expectMean(observables.A, Math.exp(-0.02 * 16));
});

test('qe keeps the variance of a state that is correlated with a nearly constant factor', async () => {
  const model = sde({ X: 0, V: 0.04 }, ['dX = sqrt(V)*dW1', 'dV = (0.04 - V)*dt + 2e-4*sqrt(V)*dW2'], {
    correlation: [['W1', 'W2', -0.9]],
    observe: ['X'],
  });
  for (const library of [onCpu, onGpu])
    expectVariance((await library.simulate(model, { paths: 4096, method: 'qe', step: 0.01 })).observables.X, 0.04);
});
