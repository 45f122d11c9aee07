// Tests that rounding errors decide no test of a clock or a count, in f64 and in f32.
import { describe, expect, test } from 'vitest';
import { BACKENDS } from '../support/known.js';
import { failureOf, onCpu, sde } from '../support/models.js';
import { onGpu } from '../support/gpu.js';
import { expectMean } from '../support/statistics.js';

const { exp } = Math;
const finalMeans = ({ observables }) =>
  Object.fromEntries(Object.entries<{ mean: number[] }>(observables).map(([name, { mean }]) => [name, mean.at(-1)]));

/** Ways to let every third of a series of inputs through. Each has its own states. */
const EVERY_THIRD = {
  elapsed: { when: 't - a >= wait', set: { a: 't' } },
  strict: { when: 't > b + 0.2', set: { b: 't' } },
  deadline: { when: 't >= c', set: { c: 't + wait' } },
  schedule: { when: 't == d', set: { d: 'd + wait' } },
  clock: { when: 'age >= wait', set: { age: 0 } },
  countdown: { when: 'left <= 0', set: { left: 'wait' } },
  floored: { when: 'floor((t - f)/wait) >= 1', set: { f: 't' } },
  scaled: { when: 'exp(-(t - h)/wait) <= exp(-1)', set: { h: 't' } },
};

describe.each(BACKENDS)('on the %s', (_, { ensemble }) => {
  test.each([0, 3000])('a wait that ends on a date is over then, however it is written, from t = %d', async (start) => {
    const events = Object.fromEntries(Object.entries(EVERY_THIRD).map(([name, e]) => [name, { every: 0.1, ...e }]));
    const observe = Object.fromEntries(Object.keys(events).map((name) => [name, `count(${name})`]));
    const initial = { a: start, b: start, c: start + 0.3, d: start + 0.3, age: 0, left: 0.3, f: start, h: start };
    const rest = { parameters: { wait: 0.3 }, events, observe, time: { start, end: start + 30 } };
    const result = await ensemble(sde(initial, ['dage = dt', 'dleft = -dt'], rest), { paths: 2, step: 0.04 });
    const expected = Object.fromEntries(Object.keys(events).map((name) => [name, expect.closeTo(100, 2)]));
    expect(finalMeans(result)).toEqual(expected);
  });

  test('an observable and an assignment see a wait end at the same instant', async () => {
    const events = {
      look: { every: 0.1, set: { n: 'n + if(t - last >= 0.2, 1, 0)' } },
      mark: { every: 0.3, set: { last: 't' } },
    };
    const observe = { over: 't - last >= 0.2', beyond: 't - last > 0.2', n: 'n' };
    const model = sde({ last: 0, n: 0 }, 'dn = 0*dt', { events, observe, time: { end: 30, every: 0.1 } });
    const { over, beyond, n } = (await ensemble(model, { paths: 2, step: 0.1 })).observables;
    expect(over.mean.map(Math.round)).toEqual(over.mean.map((_, k) => Number(k % 3 === 2)));
    expect(beyond.mean.map(Math.round)).toEqual(beyond.mean.map(() => 0));
    expect(n.mean.at(-1)).toBeCloseTo(200, 3);
  });

  test('a watched timer that runs out at an output fires before it if its test includes equality', async () => {
    const events = {
      start: { every: 0.7, set: { due: 't + 0.3' } },
      reached: { when: 't >= due', set: { n: 'n + 1' } },
      passed: { when: 't > due', set: { m: 'm + 1' } },
    };
    const model = sde({ due: 0.3, n: 0, m: 0 }, 'dn = 0*dt', { events, time: { end: 21, every: 0.1 } });
    const { n, m } = (await ensemble(model, { paths: 2, step: 0.1 })).observables;
    expect(n.mean.map(Math.round)).toEqual(n.mean.map((_, k) => Math.floor((k + 4) / 7)));
    expect(m.mean.map(Math.round)).toEqual(m.mean.map((_, k) => Math.floor((k + 3) / 7)));
  });

  test('a count is whole after an initial value, an assignment or a jump that is whole apart from rounding', async () => {
    const rest = {
      parameters: { share: 0.07, size: 100 },
      jumps: { DA: { rate: 'A' }, DB: { rate: 'B' }, DC: { rate: 'C' }, Fill: { rate: 'share*size - D' } },
      events: { cull: { at: [0], set: { B: 'share*B' } } },
      bounds: { A: [0, 'share*size'] },
      observe: { A: 'A == 0', B: 'B == 0', C: 'C <= 0', D: 'D >= share*size', none: 'none == 0' },
      time: { end: 3 },
    };
    const initial = { A: 'share*size', B: 100, C: 7, D: 0, none: 'share*size - 7' };
    const equations = ['dA = -dDA', 'dB = -dDB', 'dC = -share*size/7*dDC', 'dD = dFill', 'dnone = 0*dt'];
    const { none, ...extinct } = (await ensemble(sde(initial, equations, rest), { paths: 2000, step: 3 })).observables;
    for (const observable of Object.values(extinct)) expectMean(observable, (1 - exp(-3)) ** 7);
    expect(none.mean[1]).toBe(1);
  });

  test('fractions of a population add up to exactly 1', async () => {
    const rest = {
      parameters: { size: 49 },
      jumps: { N: { rate: 'size*(1 - X)' } },
      bounds: { X: [0, 1] },
      observe: { full: 'X >= 1' },
      time: { end: 5 },
    };
    const { full } = (await ensemble(sde({ X: 0 }, 'dX = dN/size', rest), { paths: 2000, step: 5 })).observables;
    expectMean(full, (1 - exp(-5)) ** 49);
  });
});

test('a timer whose placeholder is too large for f32 to add to is set exactly by a jump', async () => {
  const rest = {
    jumps: { N: { rate: '1 - busy' } },
    events: { done: { when: 't >= due', set: { busy: 0, due: 1e9 } } },
    observe: { done: 'count(done)' },
  };
  const model = sde({ busy: 0, due: 1e9 }, ['dbusy = dN', 'ddue = (t + 0.5 - due)*dN'], rest);
  const { observables } = await onGpu.ensemble(model, { paths: 1000, check: 1000, method: 'taylor', step: 1 });
  expectMean(observables.done, 1 - exp(-0.5));
});

test('a deliberate margin counts in f64, and keeps the model off the GPU', async () => {
  const events = { spike: { every: 0.1, when: 't - last >= 0.3 + 1e-9', set: { last: 't' } } };
  const model = sde({ last: 0 }, 'dlast = 0*dt', { events, observe: { n: 'count(spike)' }, time: { end: 30 } });
  const options = { paths: 2, step: 0.1 };
  expect(finalMeans(await onCpu.ensemble(model, options))).toEqual({ n: 75 });
  expect((await failureOf(onGpu.ensemble(model, options))).message).toMatch(/cannot resolve a waiting time of 0.3000/);
});

test('a tiny count is not taken for zero', async () => {
  const rest = { events: { dilute: { every: 0.5, set: { A: '1e-20*A' } } }, observe: { A: '1e40*A', left: 'A > 0' } };
  const result = await onCpu.ensemble(sde({ A: 3 }, 'dA = 0*dt', rest), { paths: 2, step: 0.5 });
  expect(finalMeans(result)).toEqual({ A: expect.closeTo(3, 10), left: 1 });
});
