// Whole runs of models on which neighbouring levels agree with each other and not with the truth.
import { describe, expect, test } from 'vitest';
import { onCpu, sde } from '../support/models.js';
import { expectMean, expectNear, SIGMAS } from '../support/statistics.js';

describe('a threshold that a state without noise passes by a hair', () => {
  // X(1) = 1/e = 0.3679. Euler's method gives less than 0.365 with up to 64 steps.
  const model = sde({ X: 1, Z: 0 }, ['dX = -X*dt', 'dZ = dW'], { observe: { Y: 'Z + if(X > 0.365, 1, 0)' } });

  test('is found by the far finer run, after which the pilot starts again', async () => {
    const { observables, warnings } = await onCpu.simulate(model, { method: 'euler', paths: 2000 });
    expectMean(observables.Y, 1);
    expect(warnings).toEqual([]);
  });

  test("is reported as the bias of the user's own step", async () => {
    const { observables, warnings } = await onCpu.simulate(model, { method: 'euler', step: 1 / 8, paths: 2000 });
    expectNear(observables.Y.meanBias[1], -1, 0.05);
    expect(warnings).toEqual([expect.stringMatching(/mean of Y at t = 1 has a bias of about -1/)]);
  });

  test('gives a warning, and no bias of zero, if it changes an indicator on all paths at once', async () => {
    const indicator = sde({ X: 1, Z: 0 }, ['dX = -X*dt', 'dZ = dW'], { observe: { above: 'X + 1e-9*Z > 0.365' } });
    const { observables, warnings } = await onCpu.simulate(indicator, { method: 'euler', step: 1 / 32, paths: 2000 });
    expect(observables.above.meanBias[1]).toBeLessThanOrEqual(-1);
    expect(warnings).toContainEqual(expect.stringMatching(/mean of above at t = 1 has a bias/));
  });
});

describe('a lightly damped oscillator, observed through an indicator', () => {
  // It starts in its stationary distribution, in which X is a standard normal variable.
  const oscillator = sde(
    { X: 'normal(0, 1)', V: 'normal(0, 1)' },
    ['dX = V*dt', 'dV = (-X - 0.05*V)*dt + sqrt(0.1)*dW'],
    { time: { end: 200 }, observe: { outside: 'abs(X) > 1' } },
  );

  test('is not heated by the default step', async () => {
    const { observables, warnings } = await onCpu.simulate(oscillator, { paths: 4000 });
    expectMean(observables.outside, 0.3173105079);
    expect(warnings).toEqual([]);
  });

  test("gives a warning if the user's step loses its phase, so that no bias can be measured", async () => {
    const { warnings } = await onCpu.simulate(oscillator, { method: 'stiff', step: 0.5, tol: 10, paths: 4000 });
    expect(warnings).toEqual([expect.stringMatching(/too long to follow an oscillation/)]);
  });
});

describe('a conserved quantity', () => {
  const rotation = (observe) =>
    sde({ x: 3, y: 0 }, ['dx = -y*dW', 'dy = x*dW'], { calculus: 'stratonovich', time: { end: 4 }, observe });

  test.each(['x^2 + y^2 - 9', '1e6*sqrt(x^2 + y^2)'])('%s takes few steps, and gives no warning', async (invariant) => {
    const { observables, warnings, steps, paths } = await onCpu.simulate(rotation({ x: 'x', invariant }), {
      paths: 4000,
    });
    expectMean(observables.x, 3 * Math.exp(-2));
    expect((steps.accepted + steps.rejected) / paths).toBeLessThan(400);
    expect(warnings.filter((warning) => /bias/.test(warning))).toEqual([]);
  });

  test('is not confused with a small noise on a large value, whose variance is still resolved', async () => {
    const model = sde({ X: 100, Y: 100 }, ['dX = 20*(100 - X)*dt + 0.1*dW1', 'dY = 20*(100 - Y)*dt + 0.1*dW2'], {
      observe: { sum: 'X + Y' },
    });
    const { variance, varianceError } = (await onCpu.simulate(model, { method: 'euler', paths: 4000 })).observables.sum;
    expectNear(variance[1], 0.02 / 40, SIGMAS * varianceError[1]);
  });
});

test('the pilot ends if an event stops every path at the start', async () => {
  const model = sde({ X: 2, M: 0 }, ['dX = -X*dt', 'dM = dN'], {
    jumps: { N: { rate: 1 } },
    events: { halt: { when: 'M <= 0', stop: true } },
  });
  expect((await onCpu.simulate(model, { paths: 100 })).observables.X.mean).toEqual([2, 2]);
});

test('a state that has come to rest before the first output is not refined to the step limit', async () => {
  const model = sde({ X: 0, V: 0, S: 1 }, ['dX = V*dt', 'dV = (0.7 - 3*X - V)*dt', 'dS = 0.02*S*dW'], {
    time: { end: 200 },
    observe: ['V', 'S'],
  });
  const { warnings, step } = await onCpu.simulate(model, { paths: 1000 });
  expect(warnings).toEqual([]);
  expect(step).toBeGreaterThan(200 / 4096);
});

test('fixed steps do not replace the implicit method if a fast transient passes between states', async () => {
  // C peaks at 10^(-1/9) times the initial A, and all of A passes through it.
  const model = sde(
    { A: 'uniform(0.8, 1.2)', C: 0, S: 1 },
    ['dA = -1e5*A*dt', 'dC = (1e5*A - 1e4*C)*dt', 'dS = 0.2*S*dW'],
    {
      events: { halt: { when: 'C >= 0.7611', stop: true } },
      time: { end: 2.5 },
      observe: { p: 'count(halt)', area: '1e4*integral(C)', S: 'S' },
    },
  );
  const { observables, method } = await onCpu.simulate(model, { paths: 2048 });
  expect(method).not.toBe('qe');
  expectMean(observables.p, (1.2 - 0.7611 * 10 ** (1 / 9)) / 0.4);
});

test('an output that one step reaches has the right variance, although the pilot affords few whole paths', async () => {
  // Until t = 0.0003, x is the integral of a Brownian motion. One step of `taylor` gives it 3/4 of its variance.
  const model = sde({ x: 0, v: 0 }, ['dx = v*dt', 'dv = -1e4*x*dt + dW'], {
    time: { at: [0.0003, 1] },
    observe: ['x'],
  });
  const { observables, warnings } = await onCpu.simulate(model, { method: 'taylor', paths: 2048 });
  expectNear(observables.x.variance[1], 0.0003 ** 3 / 3, SIGMAS * observables.x.varianceError[1]);
  expect(warnings).toEqual([]);
});

test.each(['C - at(C, 0.3)', 'total(C, 0.25)'])(
  '%s of a state that has come to rest is not refined to the step limit',
  async (observable) => {
    const model = sde({ A: 1, C: 0, S: 1 }, ['dA = -2000*A*dt', 'dC = (2000*A - 1000*C)*dt', 'dS = 0.2*S*dW'], {
      observe: { observable },
    });
    const { warnings, step } = await onCpu.simulate(model, { paths: 200 });
    expect(warnings).toEqual([]);
    expect(step).toBeGreaterThan(1 / 4096);
  },
);

test('the sums do not overflow if a value at rest differs between paths by hundreds of decades', async () => {
  const model = sde(
    { A: 'uniform(0.8, 1.2)', C: 0, S: 100 },
    ['dA = -500*A*dt', 'dC = (500*A - 50*C)*dt', 'dS = 0.00096*S*dt + 0.0083915*S*dW'],
    { time: { end: 240 }, observe: { square: '(C/0.39)*(C/0.39)' } },
  );
  const options = { method: 'stiff', step: 7.5, tol: 0.1, paths: 2048, seed: 1 };
  expectNear((await onCpu.simulate(model, options)).observables.square.mean[1], 0, 1e-30);
});
