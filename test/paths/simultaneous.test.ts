// Tests the order of things that happen at one instant or within one step: several events, or an event and a jump.
import { describe, expect, test } from 'vitest';
import { touches } from '../support/exact.js';
import { BACKENDS } from '../support/known.js';
import { onCpu, sde } from '../support/models.js';
import { expectMean } from '../support/statistics.js';

const { E, exp } = Math;
const JUMP_METHODS = ['euler', 'spark', 'taylor', 'qej'];

/** Returns the observables of a run on the CPU. */
const run = async (model, options = {}) =>
  (await onCpu.ensemble(model, { paths: 256, step: 0.5, tol: 0.01, seed: 1, ...options })).observables;
const finalMeans = (observables) =>
  Object.fromEntries(Object.entries<{ mean: number[] }>(observables).map(([name, { mean }]) => [name, mean.at(-1)]));

describe('conditions that become true together', () => {
  const reset = { when: 'X >= 2', set: { X: 0 } };
  const tally = { when: 'X > 1.5', set: { A: 'A + 1' } };

  test.each(['gillespie', ...JUMP_METHODS])('after a jump fire all their events, with %s', async (method) => {
    const rest = {
      jumps: { N: { rate: 1 } },
      events: { reset, tally, seen: { when: 'X >= 2' } },
      observe: { missed: 'abs(count(reset) - A)', seen: 'count(seen) > 0' },
    };
    const { missed, seen } = await run(sde({ X: 0, A: 0 }, 'dX = dN', rest), { method });
    expect(missed.mean[1]).toBe(0);
    expectMean(seen, 1 - 2 / E);
  });

  /** Returns the final states of a model that only its events change. */
  const outcome = async (events, X = 0) =>
    finalMeans(await run(sde({ X, A: 0, Y: 0 }, ['dX = 0*dt', 'dA = 0*dt', 'dY = 0*dt'], { events }), { paths: 2 }));
  const dose = { at: [1], set: { X: 5 } };

  test('at the start fire all their events', async () => {
    expect(await outcome({ reset, tally }, 5)).toMatchObject({ X: 0, A: 1 });
  });

  test('after an assignment fire in the order of the file, wherever their cause stands in it', async () => {
    const record = { when: 'X >= 2', set: { A: 'X + 1' } };
    for (const events of [
      { dose, record, reset },
      { record, dose, reset },
      { record, reset, dose },
    ])
      expect(await outcome(events)).toMatchObject({ X: 0, A: 6 });
    for (const events of [
      { dose, reset, record },
      { reset, dose, record },
      { reset, record, dose },
    ])
      expect(await outcome(events)).toMatchObject({ X: 0, A: 1 });
  });

  test('at the end of a chain in reverse order have fired before the output', async () => {
    const relay = { when: 'Y > 0', set: { X: 5 } };
    const events = { tally, relay, reset, start: { at: [1], set: { Y: 1 } } };
    expect(await outcome(events)).toEqual({ X: 0, A: 1, Y: 1 });
  });

  test('include a stop whose condition an earlier event has undone', async () => {
    const events = {
      dose: { ...dose, at: [0.5] },
      reset,
      end: { when: 'X >= 2', stop: true },
      late: { at: [1], set: { Y: 1 } },
    };
    expect(await outcome(events)).toMatchObject({ X: 0, Y: 0 });
  });

  test('do not include one that holds only between two events with dates alone', async () => {
    expect(await outcome({ dose, clear: { at: [1], set: { X: 0 } }, tally })).toMatchObject({ X: 0, A: 0 });
  });
});

describe.each(JUMP_METHODS)('with %s, a jump', (method) => {
  test('never sees half of the assignments of an event in its step', async () => {
    // A server is busy for 0.25 after each arrival, and arrivals come quickly once it is free.
    const rest = {
      jumps: { N: { rate: '20*(1 - busy)' } },
      events: { done: { when: 't >= due', set: { busy: 0, due: 1e9 } } },
      time: { end: 0.75 },
      observe: { broken: 'abs(busy*(1 - busy))', done: 'count(done)' },
    };
    const model = sde({ busy: 0, due: 1e9 }, ['dbusy = dN', 'ddue = (t + 0.25 - due)*dN'], rest);
    const { broken, done } = await run(model, { method, paths: 4000, step: 0.125 });
    expect(broken.mean[1]).toBe(0);
    // One service is complete if the first wait is below 0.5, and a second if the first two add up to less than 0.25.
    expectMean(done, 1 - exp(-10) + (1 - 6 * exp(-5)));
  });

  test('does not follow an event in its step that has switched its rate off', async () => {
    const rest = { jumps: { N: { rate: '2*A' } }, events: { expire: { when: 'age >= 0.3', set: { A: 0, B: 'A' } } } };
    const model = sde({ A: 1, B: 0, age: 0 }, ['dA = -dN', 'dage = dt'], rest);
    const { A, B } = await run(model, { method, paths: 8000, step: 1 });
    expect([A.mean[1], A.variance[1]]).toEqual([0, 0]);
    expectMean(B, exp(-0.6));
  });

  test('onto a threshold fires the event, although the drift leads away at once', async () => {
    const rest = {
      jumps: { N: { rate: '1 + V^2' } },
      events: { spike: { when: 'V >= 1', set: { V: 0 } } },
      observe: { missed: 'abs(n - count(spike))', n: 'n' },
    };
    const { missed, n } = await run(sde({ V: 0, n: 0 }, ['dV = -0.1*V*dt + dN', 'dn = dN'], rest), { method });
    expect(missed.mean[1]).toBe(0);
    expectMean(n, 1);
  });

  test('process keeps what an event has assigned to a price within a step', async () => {
    const rest = { jumps: { N: { rate: 1 } }, events: { cut: { when: 'x >= 0.3', set: { S: '0.5*S' } } } };
    const model = sde({ x: 0, S: 100 }, ['dx = dt', 'dS = 0.05*S*dW + 0.1*S*dN'], rest);
    expectMean((await run(model, { method })).S, 50 * exp(0.1));
  });

  test('has no negative rate after an event has stopped the path', async () => {
    const rest = { jumps: { N: { rate: 'X' } }, events: { empty: { when: 'X <= 0', stop: true } } };
    expectMean((await run(sde({ X: 0.3, n: 0 }, ['dX = -dt', 'dn = dN'], rest), { method, paths: 2000 })).n, 0.045);
  });
});

test.each(['gillespie', ...JUMP_METHODS])('a jump past a wall stops on the wall, with %s', async (method) => {
  const rest = { jumps: { N: { rate: 1 } }, reflect: { X: [0, Infinity] }, observe: { X: 'X', between: 'X*(1 - X)' } };
  const { X, between } = await run(sde({ X: 1 }, 'dX = -1.5*dN', rest), { method, paths: 2000 });
  expect(between.mean[1]).toBe(0);
  expectMean(X, 1 / E);
});

describe.each(BACKENDS)('on the %s, a threshold just behind another', (_, { ensemble }) => {
  // The gap is far less than the noise of a step that has been halved seven times.
  const outcomeWith = async (near, observe) => {
    const events = { far: { when: 'X >= 1.001' }, near: { when: 'X >= 1', ...near } };
    const options = { method: 'taylor', paths: 4096, step: 0.5, tol: 0.01 };
    return (await ensemble(sde({ X: 0 }, 'dX = dW', { events, observe }), options)).observables;
  };

  test.each([{ set: { X: 0 } }, { stop: true }])('is never reached if the nearer event has %j', async (near) => {
    const { far, reached } = await outcomeWith(near, { far: 'count(far) > 0', reached: 'count(near) > 0' });
    expect(far.mean[1]).toBe(0);
    expectMean(reached, touches(1));
  });

  test('is reached if the nearer event leaves the path alone, or moves it beyond', async () => {
    const { missed } = await outcomeWith({}, { missed: '(count(far) > 0) != (highest(X) >= 1.001)' });
    expect(missed.mean[1]).toBe(0);
    expectMean((await outcomeWith({ set: { X: 3 } }, { far: 'count(far) > 0' })).far, touches(1));
  });
});
