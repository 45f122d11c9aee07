// The modes of the linearised drift, and the limits on the step that follow from them.
import { describe, expect, test } from 'vitest';
import { varyJob } from '../../src/compile/job.js';
import { linearModes } from '../../src/plan/linear-modes.js';
import { resolvingSteps, stepForLinearAccuracy, stepToResolveOscillations } from '../../src/plan/resolving-step.js';
import { cpu, drafted } from '../support/ledgers.js';
import { sde } from '../support/models.js';
import { expectNear, range } from '../support/statistics.js';

const jobOf = (model, method = 'taylor') => drafted(model, { method }).job;
const oscillator = (damping, noise = '0.1*dW', end = 1000) =>
  sde({ X: 1, V: 0 }, ['dX = V*dt', `dV = (-4*X - ${damping}*V)*dt + ${noise}`], { time: { end } });

/** The search shortens the step by 2^(1/4) at a time, and the formulas keep only the leading term. */
function expectStep(step, formula) {
  expect(step).toBeLessThan(1.03 * formula);
  expect(step).toBeGreaterThan(formula / 2 ** 0.25 / 1.03);
}

test('an oscillation is resolved when its phase is off by a quarter of a radian over its decay time', () => {
  // With the frequency 2 and the decay time 100, the phase error is 100 * 2 * (2h)^2 / 6, and half of that for `stiff`.
  expectStep(stepToResolveOscillations(cpu, jobOf(oscillator(0.02))), Math.sqrt((0.25 * 6) / 800));
  expectStep(stepToResolveOscillations(cpu, jobOf(oscillator(0.02), 'stiff')), Math.sqrt((0.25 * 12) / 800));
});

test("Euler's method is limited by the growth of the variance, which is h times the squared frequency per unit of time", () => {
  expectStep(stepToResolveOscillations(cpu, jobOf(oscillator(0.02), 'euler')), 0.25 / (100 * 4));
});

test('neither an overdamped mode nor, for the implicit method, a transient without noise limits the first step', () => {
  expect(stepToResolveOscillations(cpu, jobOf(oscillator(10)))).toBe(Infinity);
  expect(stepToResolveOscillations(cpu, jobOf(oscillator(0.5, '0*dt'), 'stiff'))).toBe(Infinity);
});

test('a noisy decay is limited by its stationary variance, unless the method gets that exactly', () => {
  const decay = sde({ X: 0 }, 'dX = -10*X*dt + dW', { time: { end: 10 } });
  // Euler's error in the variance is about the rate times h, and the span is 100 decay times.
  expectStep(stepForLinearAccuracy(cpu, jobOf(decay, 'euler'), 5000), 0.01 / (1 + Math.log(100)) / 10);
  expect(stepForLinearAccuracy(cpu, jobOf(decay, 'stiff'), 5000)).toBe(Infinity);
});

test('the modes are those of the states that paths visit before they stop', () => {
  // The drift oscillates with the frequency 1 near X = 0, and paths stop at a place where it does not.
  const model = sde({ X: 0, V: 0 }, ['dX = V*dt', 'dV = -sin(X)*dt + 0.01*dW'], {
    events: { end: { at: [15], set: { X: 3 }, stop: true } },
    time: { end: 100 },
  });
  const modesByState = linearModes(cpu, varyJob(jobOf(model), { step: 0.05 }));
  expect(modesByState.length).toBeGreaterThan(1);
  for (const [{ im }] of modesByState) expectNear(Math.abs(im), 1, 0.01);
});

test('a long chain is represented by a part of it that has nearly the same highest frequency', () => {
  const sites = range(40);
  const x = (i) => (i in sites ? `x${i}` : '0');
  const model = sde(
    Object.fromEntries(sites.flatMap((i) => [`x${i}`, `v${i}`].map((name) => [name, 0]))),
    sites.flatMap((i) => [`dx${i} = v${i}*dt`, `dv${i} = (${x(i - 1)} - 2*x${i} + ${x(i + 1)})*dt + dW`]),
    { observe: ['x0'] },
  );
  const [modes] = linearModes(cpu, jobOf(model));
  expectNear(Math.max(...modes.map(({ im }) => im)), 2, 0.15);
});

test('a path without noise that explodes, because it ignores a reset, still gives a finite number of steps', () => {
  const neuron = sde({ U: -3 }, 'dU = 5.1*(exp(U) - U - 0.54)*dt + 1.355*dW', {
    events: { spike: { when: 'U >= 10', set: { U: -3 } } },
    time: { end: 1.7, every: 0.85 },
  });
  expect(resolvingSteps(cpu, jobOf(neuron))).toBeLessThan(2 ** 15);
});

describe('a coefficient that follows a fast transient', () => {
  // C rises to 1/2 and has returned to zero by t = 0.01.
  const driven = (force) =>
    sde({ A: 1, C: 0, X: 0 }, ['dA = -4000*A*dt', 'dC = (4000*A - 2000*C)*dt', `dX = ${force}*dt + dW`]);

  test('is left to the tolerance of an adaptive method, but needs short steps of a fixed length', () => {
    expect(resolvingSteps(cpu, jobOf(driven('tanh(4*C)'), 'stiff'))).toBe(1);
    expect(resolvingSteps(cpu, jobOf(driven('tanh(4*C)'), 'qe'))).toBeGreaterThan(2000);
  });

  test('needs short steps of any method if it is far sharper than the transient', () => {
    expect(resolvingSteps(cpu, jobOf(driven('exp(-((C - 0.3)/0.02)^2)'), 'stiff'))).toBeGreaterThan(20_000);
  });
});

test('the volatility factor of a price limits the step only if an extreme or an event follows that price', () => {
  const price = (rest) =>
    sde({ Y: 0, S: 1, F: 0 }, ['dY = -240*Y*dt + 20*dW1', 'dS = 0.1*exp(Y)*S*dW2', 'dF = -1e5*F*dt + dW3'], rest);
  const [plain, ...monitored] = [
    {},
    { observe: ['highest(S)'] },
    { events: { out: { when: 'S > 2', stop: true } } },
  ].map((rest) => jobOf(price(rest), 'multirate'));
  expect([plain, ...monitored].map((job) => resolvingSteps(cpu, job))).toEqual([1, 240, 240]);
  expect(stepForLinearAccuracy(cpu, plain, 2048)).toBe(Infinity);
  // The trapezoidal rule has the relative error z²/6 in a variance, and the far faster F plays no part.
  const z = Math.sqrt(6 / 64 / (1 + Math.log(240)));
  for (const job of monitored) expectStep(stepForLinearAccuracy(cpu, job, 2048), z / 240);
});
