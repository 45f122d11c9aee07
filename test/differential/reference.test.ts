// The reference integrator judges sdegpu, so it is itself checked against closed forms.
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { normalTail } from '../random-models/oracle/numerics.js';
import { estimateReference } from './reference/estimate.js';

const { exp, sqrt, cos, log, PI } = Math;

/** Each case has a model that ends at t = 1, its hints, and the exact means of its observables. */
const CASES = {
  'a lightly damped oscillator keeps its phase and its temperature': [
    `initial: { x: 1, v: 0, y: 'normal(0, 1)', u: 'normal(0, 40)' }
     equations: [dx = v*dt, dv = -1600*x*dt, dy = u*dt, du = (-1600*y - 2*u)*dt + 80*dW1]
     observe: { x: x, square: y^2 }`,
    { rates: [40] },
    { x: cos(40), square: 1 },
  ],
  'a price grows as Itô says': [
    `initial: { S: 1 }
     equations: [dS = 0.6*S*dW1]
     observe: { S: S, log: log(S) }`,
    { rates: [10] },
    { S: 1, log: -0.18 },
  ],
  'a price grows as Stratonovich says': [
    `calculus: stratonovich
     initial: { S: 1 }
     equations: [dS = 0.6*S*dW1]
     observe: { S: S, log: log(S) }`,
    { rates: [10] },
    { S: exp(0.18), log: 0 },
  ],
  'the functionals of correlated Brownian motions have their known means': [
    `initial: { X: 0, Y: 0 }
     equations: [dX = dW1, dY = 2*dW2]
     correlation: [[W1, W2, -0.6]]
     observe:
       product: X*Y
       high: highest(X)
       low: lowest(Y)
       area: integral(X^2)
       time: integral(X > 0)
       fixed: average(X^2, 0.25)
       then: X*at(X, 0.3)`,
    { rates: [4] },
    { product: -1.2, high: sqrt(2 / PI), low: -2 * sqrt(2 / PI), area: 0.5, time: 0.5, fixed: 0.625, then: 0.3 },
  ],
  'a threshold is found between the steps, and stops the path on it': [
    `initial: { X: 0, Y: 0 }
     equations: [dX = dW1, dY = 3*dW1]
     events: { halt: { when: X >= 0.5, stop: true } }
     observe: { p: count(halt), wald: X^2 - first(halt), above: highest(X) > 0.500001, shared: abs(Y - 3*X) > 1e-6 }`,
    { rates: [10] },
    { p: 2 * normalTail(0.5), wald: 0, above: 0, shared: 0 },
  ],
  'a path never passes a threshold that resets it, to reach another just behind it': [
    `initial: { X: 0 }
     equations: [dX = dW1]
     events: { far: { when: X >= 0.52, stop: true }, near: { when: X >= 0.5, set: { X: 0 } } }
     observe: { far: count(far), wald: X + 0.5*count(near) }`,
    { rates: [10] },
    { far: 0, wald: 0 },
  ],
  'a state without noise fires an event at each upward crossing, or once if the event does nothing': [
    `initial: { x: 0, v: 20, T: 0 }
     equations: [dx = v*dt, dv = -400*x*dt]
     events: { each: { when: x >= 0.5, set: { T: T + 1 } }, once: { when: x <= -0.5 } }
     observe: { T: T, once: count(once), when: first(once), speed: 'at(v, each)' }`,
    { rates: [20] },
    { T: 4, once: 1, when: (7 * PI) / 6 / 20, speed: 10 * sqrt(3) },
  ],
  'a decay a million times faster than the span is followed after each dose': [
    `initial: { A: 1, C: 0, F: 0 }
     equations: [dA = -2e6*A*dt, dC = (2e6*A - 1e6*C)*dt, dF = -2e6*F*dt + 2000*dW1]
     events: { dose: { at: [0.5], set: { A: A + 2 } } }
     observe: { peak: highest(C), area: 1e6*integral(C), noise: F^2 }`,
    { rates: [4, '4e6/(1 + 2e6*since)'], decay: { A: 2e6, C: 1e6, F: 2e6 } },
    { peak: 1, area: 3, noise: 1 },
  ],
  'reactions, marks and rates that vary have their known means': [
    `initial: { M: 0, X: 0 }
     jumps: { B: { rate: 6 }, D: { rate: 2*M }, N: { rate: 8*t, marks: { J: exponential(0.5) } } }
     equations: [dM = dB + -1*dD, dX = J*dN]
     observe: { M: M, empty: M < 0.5, X: X }`,
    { rates: [4] },
    { M: 3 * (1 - exp(-2)), empty: exp(-3 * (1 - exp(-2))), X: 2 },
  ],
  'two events with one condition both fire, and a timer fires on time': [
    `initial: { X: 0, T: 0, G: 0, due: 9 }
     jumps: { N: { rate: 3 }, O: { rate: 2*(due > 8) } }
     equations: [dX = dN, ddue = (t + 0.4 - due)*dO]
     events:
       reset: { when: X >= 1, set: { X: 0 } }
       also: { when: X >= 1, set: { T: T + 1 } }
       timer: { when: t >= due, set: { G: 1 } }
     observe: { T: T, resets: count(reset), G: G, between: highest(X) }`,
    { rates: [4] },
    { T: 3, resets: 3, G: 1 - exp(-1.2), between: 1 - exp(-3) },
  ],
  'a spike leaves a state that shares its noise alone': [
    `initial: { U: 0, X: 0 }
     equations: [dU = 4*(U^2 + 1)*dt + 0.1*dW1, dX = dW1]
     events: { spike: { when: U >= 1000, set: { U: 0 } } }
     observe: { X: X, square: X^2 }`,
    { rates: ['4*(2 + abs(U))'] },
    { X: 0, square: 1 },
  ],
  'a drift that explodes reaches its threshold, and a switch in time is exact': [
    `initial: { U: 0, X: 0 }
     equations: [dU = 2*exp(U)*dt, dX = (t > 0.33)*dt]
     events: { spike: { when: U >= 20, set: { U: -1 } } }
     observe: { when: first(spike), U: U, X: X }`,
    { rates: [4, '2*exp(U)'], switches: [0.33] },
    { when: 0.5, U: -log(Math.E - 1), X: 0.67 },
  ],
};

const modelOf = (text) => ({ ...parse(text.replaceAll('\n     ', '\n')), time: { end: 1 } });

test.each(Object.entries(CASES))('%s', (_, [text, hints, exact]) => {
  const { numbers } = estimateReference(modelOf(text), hints);
  const means = numbers.filter(({ statistic }) => statistic === 'mean');
  expect(means.map(({ name }) => name)).toEqual(Object.keys(exact));
  for (const { name, value, error, stepError, size, hasConverged } of means) {
    expect(Math.abs(value - exact[name]), name).toBeLessThanOrEqual(4 * error + stepError + 1e-6 * size);
    expect(hasConverged, name).toBe(true);
  }
});

test('an output within the first ordinary step has the right variance', () => {
  const model = { initial: { X: 0 }, equations: ['dX = dW1'], time: { at: [0.001, 1] }, observe: { I: 'integral(X)' } };
  const [, variance] = estimateReference(model, { rates: [4] }).numbers;
  expect(Math.abs(variance.value - 0.001 ** 3 / 3)).toBeLessThan(4 * variance.error);
});

test('the time that a smooth path spends above a level has no error from where the steps fall', () => {
  const model = modelOf(`initial: { x: 0 }
     equations: [dx = 3*dt]
     observe: { above: integral(x > 1.234) }`);
  const [mean] = estimateReference(model, { rates: [4] }).numbers;
  expect(mean.value).toBeCloseTo(1 - 1.234 / 3, 10);
});

test('a reference whose steps do not resolve the model says so, and its step error covers the truth', () => {
  const model = modelOf(`initial: { x: 1, v: 0 }
     equations: [dx = v*dt, dv = -1600*x*dt]
     observe: { x: x }`);
  const [mean] = estimateReference(model, { rates: [4] }).numbers;
  expect(mean.hasConverged).toBe(false);
  expect(Math.abs(mean.value - cos(40))).toBeLessThan(mean.stepError);
});
