// The pilot, which chooses the step and the tolerance, and the shortlist of methods for which it is run.
import { describe, expect, test, vi } from 'vitest';
import { plannedSteps, varyJob } from '../../src/compile/job.js';
import { halfStandardErrorTarget } from '../../src/plan/bias-target.js';
import { shortlistMethods } from '../../src/plan/method-choice.js';
import { runPilot } from '../../src/plan/pilot.js';
import { requiredStep, withMeasurement } from '../../src/plan/step-requirement.js';
import { toleranceForStep } from '../../src/plan/tolerance.js';
import { cpu, drafted } from '../support/ledgers.js';
import { comparison } from '../support/levels.js';
import { instanceOf, modelFile, onCpu, sde } from '../support/models.js';
import { expectNear } from '../support/statistics.js';

const last = (series) => series.at(-1);

test('the pilot finds a bias that arises in the last instant', async () => {
  const bridge = sde({ X: 0 }, 'dX = -X/(1.0001 - t)*dt + dW', { time: { end: 1, every: 0.5 } });
  const { step, tol } = await onCpu.simulatePaths(bridge, [0], { paths: 1e5 });
  const { X } = (await onCpu.ensemble(bridge, { paths: 4000, step, tol })).observables;
  expect(Math.abs(last(X.variance) - 1e-4 / 1.0001)).toBeLessThan(4.5 * last(X.varianceError));
});

test('at its step limit, the pilot tightens the tolerance', async () => {
  const relaxation = sde({ X: 2, Y: 0 }, ['dX = Y*dt', 'dY = (50*(1 - X^2)*Y - X)*dt'], { time: { end: 100 } });
  const [chosen, reference] = await Promise.all(
    [{}, { method: 'sde9', tol: 1e-12 }].map((options) => onCpu.simulatePaths(relaxation, [0], options)),
  );
  const [value, exact] = [chosen, reference].map(({ trajectories }) => last(trajectories[0].observables.X));
  expect(Math.abs(value / exact - 1)).toBeLessThan(3e-5);
});

test("a bias that noise hides at the run's step is bounded from longer steps", async () => {
  const model = modelFile('test/cases/hard-zero-variance.yaml');
  const { call } = (await onCpu.simulate(model, { paths: 2e4, step: 1 / 64 })).observables;
  // By quadrature, Andersen's scheme has a bias of -0.004 at 80 steps, and these are 640.
  expect(last(call.meanBiasError)).toBeLessThan(last(call.meanError));
  expect(Math.abs(last(call.meanBias))).toBeLessThan(0.005 + 4.5 * last(call.meanBiasError));
});

describe('the step that a history of measurements requires', () => {
  /** Returns the exact differences of a bias of h^order at three steps, each with the given standard error. */
  const history = (order, error, target) =>
    [1 / 8, 1 / 16, 1 / 32].map((step) => ({
      ...comparison(step, [step ** order * (1 - 2 ** -order)], error),
      target,
    }));

  test.each([0.5, 1, 2])('meets the target at order %d', (order) => {
    const { step, isBiasSignificant } = requiredStep(history(order, 1e-9, 1e-3), {
      mayBeSlow: true,
      safetyMargin: 2,
    });
    expect(isBiasSignificant).toBe(true);
    expectNear(step ** order / 1e-3, 1, 1e-3);
  });

  test('is shorter when the measurements are noisy', () => {
    expect(requiredStep(history(1, 2e-3, 1e-3), { mayBeSlow: false, safetyMargin: 2 }).step).toBeLessThan(0.9e-3);
  });

  const ASSUMPTIONS = { mayBeSlow: false, safetyMargin: 2 };
  const row = (step, value, isConstant) => ({ ...comparison(step, [value]), target: 1e-5, isConstant });

  test('is not set by an earlier difference once the difference of all paths has fallen to rounding', () => {
    const [atRounding] = comparison(1 / 4, [1e-9]).differences;
    const later = { ...row(1 / 4, 0, true), differences: [{ ...atRounding, isSignificant: false }] };
    expect(requiredStep([row(1, 0.1, true), later], ASSUMPTIONS).step).toBeGreaterThan(1 / 4);
  });

  test('forgets that long steps changed a constant, once two levels agree on every path', () => {
    const table = withMeasurement([row(1, 0.1, true)], row(1 / 4, 0, true));
    expect(requiredStep(table, ASSUMPTIONS).step).toBeGreaterThan(1 / 4);
  });

  test('keeps the bias of a rare payoff that the fewer paths of a later measurement all miss', () => {
    const table = withMeasurement([row(1, 0.1, false)], row(1 / 4, 0, true));
    expectNear(requiredStep(table, ASSUMPTIONS).step, 1e-5 / 0.2, 1e-12);
  });

  test('follows the latest target if the bias had inflated the spread', () => {
    const hidden = { ...comparison(1 / 2, [0.05], 0.05), target: 1e-3, isConstant: false };
    const { step } = requiredStep([{ ...row(1, 0.1, false), target: 0.1 }, hidden], ASSUMPTIONS);
    // The bias of 0.2 at the first step may fall to twice the latest target.
    expectNear(step, 2e-3 / 0.2, 1e-3);
  });

  test('rules out a bias that noise could hide, without calling it significant', () => {
    const { step, isBiasSignificant } = requiredStep([{ ...comparison(1, [0], 0.01), target: 0.004 }], {
      mayBeSlow: false,
      safetyMargin: 2,
    });
    expect(isBiasSignificant).toBe(false);
    expectNear(step, 0.1, 1e-12);
  });
});

describe("the pilot's step", () => {
  const decay = sde({ X: 10 }, 'dX = -X*dt + dW');
  const pilot = (model, method, paths) => {
    const { job, statistics } = drafted(model, { method, paths });
    return runPilot(cpu, job, halfStandardErrorTarget(paths, statistics));
  };

  test.each([1e4, 1e5, 1e6])("makes Euler's known bias about half the standard error of %d paths", async (paths) => {
    const { step, hitStepLimit } = await pilot(decay, 'euler', paths);
    const bias = 10 * (Math.exp(-1) - (1 - step) ** (1 / step));
    const target = 0.5 * Math.sqrt((1 - Math.exp(-2)) / 2 / paths);
    expect(hitStepLimit).toBe(false);
    // The pilot accepts a step that is up to a quarter too long, and knows the standard deviation to within an eighth.
    expect(bias / target).toBeLessThan(1.25 * 1.125);
    expect(bias / target).toBeGreaterThan(0.4);
  });

  test('stays long if a single step is exact', async () => {
    expect((await pilot(sde({ X: 0 }, 'dX = dt + dW'), 'euler', 1e8)).step).toBeGreaterThanOrEqual(1 / 8);
  });

  test('takes no more work to find for a larger ensemble if the outputs set it, unless a payoff has a kink', async () => {
    const pilotSteps = async (observe, paths) => {
      const equations = ['dX = sqrt(V)*dW1', 'dV = 0.1*(1 - V)*dt + 0.3*sqrt(V)*dW2'];
      const model = sde({ X: 0, V: 1 }, equations, { time: { end: 10, every: 0.01 }, observe });
      const { job, statistics } = drafted(model, { method: 'taylor', paths });
      const values = vi.fn(cpu.values);
      const { step } = await runPilot({ ...cpu, values }, job, halfStandardErrorTarget(paths, statistics));
      expectNear(step, 0.01, 1e-12);
      return values.mock.calls.reduce((sum, [job, { count }]) => sum + count * plannedSteps(job), 0);
    };
    const forSmallEnsemble = await pilotSteps({ X: 'X' }, 1e6);
    expect(await pilotSteps({ X: 'X' }, 1e7)).toBeLessThanOrEqual(forSmallEnsemble);
    expect(await pilotSteps({ call: 'max(X, 0)' }, 1e6)).toBeGreaterThan(forSmallEnsemble);
  });

  test('does not report the step limit if the target is nearly met there', async () => {
    // Euler's relative error is a²h/2, which meets the floor of 1e-5 with 40,500 steps.
    expect(await pilot(sde({ X: 1 }, 'dX = 0.9*X*dt'), 'euler', 1e4)).toMatchObject({
      step: 2 ** -15,
      hitStepLimit: false,
    });
  });

  test('stops at the step limit, and reports that', async () => {
    expect(await pilot(sde({ X: 1 }, 'dX = 10*X*dt'), 'euler', 1e4)).toMatchObject({
      step: 2 ** -15,
      hitStepLimit: true,
    });
  });
});

test('the implicit method is a candidate against fixed steps only if a variable relaxes many times', () => {
  const otherCandidatesFor = (kappa) => {
    const model = sde({ V: 0.04 }, `dV = ${kappa}*(0.04 - V)*dt + ${Math.sqrt(kappa)}*sqrt(V)*dW`);
    return shortlistMethods(cpu, instanceOf(model), { method: 'auto' }).otherCandidates;
  };
  expect([otherCandidatesFor(2), otherCandidatesFor(2000)]).toEqual([[], ['stiff']]);
});

test('stiffness is found although a watched event, and not the tolerance, halves the explicit steps', () => {
  const model = sde(
    { A: 'uniform(0.8, 1.2)', C: 0, S: 1 },
    ['dA = -1e5*A*dt', 'dC = (1e5*A - 1e4*C)*dt', 'dS = 0.2*S*dW'],
    {
      events: { halt: { when: 'C >= 0.7611', stop: true } },
      time: { end: 2.5 },
    },
  );
  expect(shortlistMethods(cpu, instanceOf(model), { method: 'auto' }).method.name).toBe('stiff');
});

test('the work of a method with fixed steps includes the steps that a watched event halves', () => {
  const model = sde({ x: 1, v: 0, n: 0 }, ['dx = v*dt', 'dv = -400*x*dt'], {
    events: { up: { when: 'x >= 0.5', set: { n: 'n + 1' } } },
  });
  const job = varyJob(drafted(model, { method: 'qe' }).job, { step: 1 / 8 });
  // Following 20 radians to the accuracy that a threshold needs takes steps of about a twentieth of a radian.
  expect(toleranceForStep(cpu, job).attemptsPerPath).toBeGreaterThan(400);
});

test('qe is the first candidate if the noise coefficient has a kink', () => {
  const model = sde({ S: 100 }, 'dS = (0.2 + 0.001*abs(S - 100))*S*dW');
  expect(shortlistMethods(cpu, instanceOf(model), { method: 'auto' }).method.name).toBe('qe');
});

test('an adaptive method comes first despite a kink, if the noise can carry a path to huge values', () => {
  const model = sde({ S: 100 }, 'dS = (0.2 + 0.02*abs(S - 100))*S*dW');
  expect(shortlistMethods(cpu, instanceOf(model), { method: 'auto' }).method.adaptive).toBe(true);
});
