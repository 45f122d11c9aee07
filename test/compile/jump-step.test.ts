// Takes single steps of models with jumps. A process jumps when its integrated rate has used up its waiting time, which
// is -log(U) for a uniform variate U. The slots of a process follow the states: its waiting time, then its count.
import { describe, expect, test } from 'vitest';
import { waitingTime } from '../../src/compile/features/jumps.js';
import { InteriorPoint } from '../../src/compile/interior-point.js';
import { jumpPlacementOf } from '../../src/compile/jump-placement.js';
import { eventConditionsOf } from '../../src/compile/events/conditions.js';
import { taylor } from '../../src/methods/taylor.js';
import * as g from '../../src/symbolic/build.js';
import { sde } from '../support/models.js';
import { compile, near, partsOf, valueOf, valuesOf } from './one-step.js';

/** Returns the inputs that make every newly drawn waiting time equal `wait`. */
const waiting = (wait: number) => ({ uniform: Math.exp(-wait) });
const withRate = (rate, rest = {}) => ({ jumps: { N: { rate } }, ...rest });

describe('a jump process', () => {
  test('has a unit exponential waiting time', () => {
    expect(valueOf(waitingTime(0, g.ZERO, g.ONE), { uniform: 0.5 })).toBeCloseTo(Math.LN2, 12);
  });

  test('runs its clock down by the integral of its rate', () => {
    const { step } = compile(sde({ X: 0 }, 'dX = 3*dN', withRate('4*t')));
    expect(step(waiting(5))).toMatchObject({ slots: near([0, 5 - 2, 0]), halves: false });
  });

  test('jumps when its clock runs out, and charges the rest of the step to its next waiting time', () => {
    const { step } = compile(sde({ X: 0 }, 'dX = 3*dN', withRate(2)));
    expect(step({ slots: [0, 0.5], ...waiting(4) }).slots).toEqual(near([3, 4 - 1.5, 1]));
  });

  test('halves a step seven times to find the time of a jump, and further only to separate two jumps', () => {
    const { step } = compile(sde({ X: 0 }, 'dX = 3*dN', withRate(2)));
    const halves = (halvings: number, wait: number) => step({ slots: [0, 0.5], halvings, ...waiting(wait) }).halves;
    expect([halves(6, 4), halves(7, 4), halves(7, 1)]).toEqual([true, false, true]);
  });

  test.each([0.5, -1, -3])('multiplies a price by 1 + J for J = %d, with no need to halve', (size) => {
    const { step } = compile(sde({ S: 10 }, `dS = ${size}*S*dN + S*dt`, withRate(1)), { method: 'qej' });
    expect(step(waiting(0.75))).toMatchObject({ observed: near([10 * Math.E * (1 + size)]), halves: false });
  });

  test('is placed at its own time by a method that can do so', () => {
    const model = sde({ X: 0 }, 'dX = 3*dN', withRate(1, { observe: { area: 'integral(X)' } }));
    // X is 3 from t = 0.75 on.
    expect(compile(model, { method: 'qej' }).step(waiting(0.75))).toMatchObject({
      observed: near([0.75]),
      halves: false,
    });
  });

  test('fails a path for a negative rate, or for a jump past a bound', () => {
    expect(compile(sde({ X: 0 }, 'dX = dN', withRate('0.5 - t'))).step().faults).toEqual(['the rate of N is negative']);
    const bounded = sde({ X: 0 }, 'dX = 3*dN', withRate(1, { bounds: { X: [-1, 1] } }));
    expect(compile(bounded).step(waiting(0.75)).faults).toEqual(['a jump took X past its bound']);
  });
});

describe('the placement of jumps within a step', () => {
  const partsFor = (equations: string[], rest = {}) => partsOf(sde({ X: 1, Y: 1 }, equations, withRate(1, rest)));

  test.each([
    [['dX = dW + dN', 'dY = dt'], [0], true],
    [['dX = 0.2*X*dW + X*dN', 'dY = dt'], [0], true],
    [['dX = dW + t*dN', 'dY = dt'], [0], false],
    [['dX = dW + dN', 'dY = X*dt'], [0, 1], false],
  ])('in %j affects the states %j, and their time is irrelevant: %s', (equations, affected, commutes) => {
    expect(jumpPlacementOf(partsFor(equations).system)).toMatchObject({ affected, commutes });
  });

  test.each([
    ['a running extreme', { observe: ['highest(X)'] }],
    ['a bound that the noise can reach', { bounds: { X: [0, Infinity] } }],
  ])('is impossible for a state with %s', (_, rest) => {
    expect(jumpPlacementOf(partsFor(['dX = dW + dN', 'dY = dt'], rest).system)).toBeUndefined();
  });

  test('gives up where a state decays by over a quarter in a root interval, however often that was halved', () => {
    const { system, layout } = partsFor(['dX = -2*X*dt + dW + dN', 'dY = X*dt']);
    const isTooFast = jumpPlacementOf(system).isTooFast(layout.at(layout.slots(), g.ZERO));
    const steps = [{ h: 0.12 }, { h: 0.13 }, { h: 0.13 / 8, halvings: 2, refinement: 2 }];
    expect(steps.map((inputs) => valueOf(isTooFast, inputs))).toEqual([0, 1, 1]);
  });
});

describe('a point a quarter of the way through a step', () => {
  function pointOf(model, ends: number[]) {
    const { layout, system } = partsOf(model);
    return { system, point: new InteriorPoint(layout, taylor, ends.map(g.constant), g.constant(0.25)) };
  }

  test('has the mean and the standard deviation of a Brownian bridge', () => {
    const { point } = pointOf(sde({ X: 0 }, 'dX = 2*dW'), [5]);
    // The area has the standard deviation sqrt(h/12), and the bridge 2 sqrt(s (1 - s) h).
    const values = [0, Math.sqrt(1 / 12)].map((area) => valueOf(point.slots[0], { slots: [1], area: [area] }));
    expect(values).toEqual(near([2, 2 + 2 * Math.sqrt(0.25 * 0.75)]));
  });

  test('moves a correlated state by its regression when it is put on a threshold', () => {
    const rest = { correlation: [['W1', 'W2', 0.6]], events: { hit: { when: 'X >= 1' } } };
    const { point, system } = pointOf(sde({ X: 0, Y: 0 }, ['dX = dW1', 'dY = 2*dW2'], rest), [0, 5]);
    point.moveOnto([{ threshold: eventConditionsOf(system).thresholds[0], when: g.ONE }]);
    expect(valuesOf(point.slots.slice(0, 2), { slots: [0, 5] })).toEqual(near([1, 5 + 2 * 0.6]));
  });

  test('continues a linear decay exactly from a changed value', () => {
    const { point } = pointOf(sde({ X: 0 }, 'dX = (2 - 2*X)*dt'), [0]);
    const end = point.resume([g.constant(4)], [0]).get(0);
    expect(valueOf(end, { slots: [0] })).toBeCloseTo(1 + 3 * Math.exp(-2 * 0.75), 10);
  });

  test('continues on the remaining noise, and is mirrored at a reflecting boundary', () => {
    const { point } = pointOf(sde({ X: 5 }, 'dX = dW', { reflect: { X: [0, Infinity] } }), [1]);
    // Three quarters of the increment -4 remain.
    const endFrom = (x: number) => valueOf(point.resume([g.constant(x)], [0]).get(0), { slots: [5], dW: [-4] });
    expect([endFrom(10), endFrom(1)]).toEqual(near([7, 2]));
  });
});

describe("an attempt of Gillespie's method", () => {
  const gillespie = (equation: string, jumps) =>
    compile(sde({ X: 0 }, equation, { jumps, observe: { X: 'X', area: 'integral(X)' } }), { method: 'gillespie' });

  test('ends at the next jump, and is repeated until no jump is left in the interval', () => {
    const { program, start, step } = gillespie('dX = dN', { N: { rate: '1 + X' } });
    let { slots } = start(waiting(0.5));
    const attempts = [1, 2, 3, 4].map(() => {
      const result = step({ slots, ...waiting(0.5) });
      slots = result.slots;
      return [...result.observed, slots[program.repeatSlot]];
    });
    // The jumps come after 1/2, 1/4 and 1/6, which leaves 1/12. Each row has X, its integral, and whether to repeat.
    const expected = [
      [1, 0, 1],
      [2, 1 / 4, 1],
      [3, 1 / 4 + 2 / 6, 1],
      [3, 1 / 4 + 2 / 6 + 3 / 12, 0],
    ];
    expect(attempts).toEqual(expected.map((row) => near(row)));
    expect(program.isExact).toBe(true);
  });

  test('takes the process whose clock runs out first', () => {
    const { step } = gillespie('dX = dA + 10*dB', { A: { rate: 1 }, B: { rate: 2 } });
    expect(step(waiting(0.5)).observed[0]).toBe(10);
  });

  test('solves for the time of a jump whose rate depends on time', () => {
    const { program, step } = gillespie('dX = dN', { N: { rate: '3*t^2' } });
    // The integrated rate t³ reaches 0.512 at t = 0.8. The next jump would come after the end.
    // The time comes from two iterations of Newton's method, so it is not exact.
    const { slots } = step(waiting(0.512));
    expect(step({ slots }).observed).toEqual(near([1, 0.2], 3));
    expect(program.isExact).toBe(false);
  });
});
