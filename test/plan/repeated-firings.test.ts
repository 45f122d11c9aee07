// Tests the warning about a counted event that fires only once, and the remedies that it gives.
import { expect, test } from 'vitest';
import { hostServices } from '../../src/backends/host-services.js';
import { repeatedFiringWarnings } from '../../src/plan/repeated-firings.js';
import { jobFor, onCpu, sde } from '../support/models.js';
import { expectMean } from '../support/statistics.js';

const OSCILLATOR = ['dx = v*dt', 'dv = (-v - x)*dt + sqrt(2)*dW'];
const STATIONARY = { x: 'normal(0, 1)', v: 'normal(0, 1)' };
const UP = { up: { when: 'x >= 1' } };

function warningsOf(equations, observable: string, rest = {}) {
  const initial = Array.isArray(equations) ? STATIONARY : { x: 0 };
  const model = sde(initial, equations, { events: UP, observe: { o: observable }, time: { end: 20 }, ...rest });
  return repeatedFiringWarnings(hostServices, jobFor(model, { step: 0.1 }));
}

test.each(['count(up)', '2*count(up)/(1 + t)', 'count(up) >= 2', 'at(count(up), 10)'])(
  '%s gets a warning if the event would fire again',
  (observable) => expect(warningsOf(OSCILLATOR, observable)).toEqual([expect.stringMatching(/once.*set: {n: n \+ 1}/)]),
);

test('the warning covers jumps and noise, and knows that noise crosses infinitely often', () => {
  const jumps = { A: { rate: 1 }, B: { rate: 'x' } };
  expect(warningsOf('dx = dA - dB', 'count(up)', { jumps })).toEqual([expect.stringMatching(/every crossing/)]);
  expect(warningsOf('dx = dW', 'count(up)')).toEqual([expect.stringMatching(/second threshold/)]);
});

test.each(['count(up) > 0', 'if(count(up), 3, 2)', 'min(count(up), 1)', '1 - count(up)', 'count(up)*x', 'first(up)'])(
  '%s only asks whether the event has fired, and gets no warning',
  (observable) => expect(warningsOf(OSCILLATOR, observable)).toEqual([]),
);

test('there is no warning if the event would not fire again', () => {
  expect(warningsOf('dx = dN', 'count(up)', { jumps: { N: { rate: 1 } } })).toEqual([]);
  expect(warningsOf('dx = (0.5 - 0.1*t)*dt', 'count(up)')).toEqual([]);
  expect(warningsOf('dx = dW', 'count(up)', { events: { up: { when: 'highest(x) >= 1' } } })).toEqual([]);
  expect(warningsOf('dx = dW', 'count(up)', { events: { up: { when: 'x >= 1', stop: true } } })).toEqual([]);
});

test('a run gives the warning, and with an assignment it counts crossings at the rate of Rice', async () => {
  const run = (initial, up) =>
    onCpu.ensemble(sde(initial, OSCILLATOR, { events: { up }, observe: { n: 'count(up)' }, time: { end: 20 } }), {
      paths: 1000,
      step: 0.1,
    });
  expect((await run(STATIONARY, UP.up)).warnings).toEqual([expect.stringMatching(/fires only once/)]);
  const { warnings, observables } = await run({ ...STATIONARY, n: 0 }, { ...UP.up, set: { n: 'n + 1' } });
  expect(warnings).toEqual([]);
  // A path that starts above 1, with probability 0.1587, also fires there.
  expectMean(observables.n, 0.1587 + (20 * Math.exp(-0.5)) / (2 * Math.PI));
});
