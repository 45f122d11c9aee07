// Tests the parts from which sensitivities are built: stencils, bumped copies of a path, smoothed payoffs and strata.
import { describe, expect, test } from 'vitest';
import { piecewise } from '../../src/compile/crossings/thresholds.js';
import {
  averageOverBarriers,
  findBarriers,
  stepSurvivalProbability,
} from '../../src/compile/sensitivities/barriers.js';
import { withDependants } from '../../src/compile/sensitivities/bumped-program.js';
import { digitalCorrection, findDigitals } from '../../src/compile/sensitivities/digitals.js';
import { stencilOf, type Bump } from '../../src/compile/sensitivities/stencil.js';
import { expectedJumps, strataOf } from '../../src/compile/sensitivities/strata.js';
import { increment, slot } from '../../src/compile/variables.js';
import { state } from '../../src/model/definition.js';
import * as g from '../../src/symbolic/build.js';
import { Phi } from '../support/exact.js';
import { sde } from '../support/models.js';
import { compile, near, NORMAL_TAIL_DIGITS, partsOf, valueOf, valuesOf } from './one-step.js';

const observing = (text: string, rest = {}) =>
  partsOf(sde({ X: 0 }, 'dX = dW', { observe: { payoff: text }, ...rest }));

describe('a stencil at a = 2 and b = 3', () => {
  const UNBUMPED = { a: 2, b: 3 };
  const estimate = (bump: Bump, f: (values: typeof UNBUMPED) => number) =>
    stencilOf(bump, (name) => UNBUMPED[name]).reduce(
      (sum, { set, weight }) => sum + weight * f({ ...UNBUMPED, ...set }),
      0,
    );

  test.each([
    ['on both sides', 2.5, 1.5],
    ['above', 3, 2.5],
    ['below', 1.5, 1],
  ])('with points %s differentiates a quadratic once, and a cubic twice, exactly', (_, up, down) => {
    const move = { parameter: 'a', up, down };
    expect(estimate(move, ({ a }) => 7 + a * a)).toBeCloseTo(4, 10);
    expect(estimate({ ...move, second: move }, ({ a }) => 7 + a ** 3)).toBeCloseTo(12, 10);
  });

  test('gives a mixed derivative', () => {
    const bump = { parameter: 'a', up: 2.5, down: 1.5, second: { parameter: 'b', up: 5, down: 4 } };
    expect(estimate(bump, ({ a, b }) => a * a * b * b + a + b)).toBeCloseTo(4 * 2 * 3, 10);
  });
});

describe('bumped copies of a path', () => {
  const bumps = [{ parameter: 'a', up: 2.5, down: 1.5 }];

  test('follow dependencies through any number of variables', () => {
    const formulas = [
      [slot(3), g.exp(slot(2))],
      [slot(2), g.add(slot(1), slot(0))],
      [slot(4), slot(1)],
    ] as const;
    expect([...withDependants([slot(0)], formulas)].map(({ value }) => value).sort()).toEqual([0, 2, 3]);
  });

  test('share the noise and the unaffected slots, and recompute derived parameters', () => {
    const model = sde({ X: 0, Y: 0 }, ['dX = b*dW', 'dY = dW'], { parameters: { a: 2, b: 'a^2' } });
    const { slots, observed } = compile(model, { bumps }).step({ dW: [0.5] });
    // X = a² W, whose derivative is 2a W. Only X is copied, once for each point of the stencil.
    expect(observed).toEqual(near([2, 0.5, 2, 0]));
    expect(slots).toHaveLength(2 + 2);
  });

  test('fail the path if any one of them fails', () => {
    const { step } = compile(sde({ X: 0 }, 'dX = sqrt(a - X)*dt', { parameters: { a: 2 } }), { bumps });
    // Only the copy with a = 1.5 has a negative argument.
    expect(step({ slots: [1.8, 1.8, 1.8] }).faults[0]).toBe('sqrt(a - X) takes the root of a negative number');
  });

  test('use a narrower bump at the start if theirs straddles a kink', () => {
    const model = sde({ X: 'a' }, 'dX = dW', { parameters: { a: 2 }, observe: { call: 'max(X - 1.9, 0)' } });
    expect(compile(model, { bumps }).start().observed).toEqual(near([0.1, 1]));
  });

  test('differentiate the probability of clearing a barrier if they are smoothed', () => {
    const model = sde({ X: 0 }, 'dX = dW', { parameters: { a: 2 }, observe: { clear: 'highest(X) < a' } });
    const survival = (a: number) => 1 - Math.exp(-2 * a * (a - 1));
    const { step } = compile(model, { bumps: [{ ...bumps[0], smoothed: true }] });
    expect(step({ dW: [1] }).observed).toEqual(near([1, survival(2.5) - survival(1.5)]));
  });
});

describe('a barrier', () => {
  test.each([
    ['highest(X) < 1', 1, [0, 1, 1]],
    ['2*lowest(X) + 1 < 3', 0, [1, 0, 0]],
    ['highest(X > 1)', 0, [0, 0, 1]],
    ['lowest(X >= 1)', 1, [1, 0, 0]],
  ])('in %s is %d until it is met, which at X = 0, 1 and 2 is %j', (text, valueIfClear, isMet) => {
    const { system, observables } = observing(text);
    const [barrier] = findBarriers(system, observables[0]);
    expect(barrier.valueIfClear).toBe(valueIfClear);
    expect([0, 1, 2].map((x) => valueOf(barrier.condition, { states: [x] }))).toEqual(isMet);
  });

  test.each([
    ['the payoff also uses the extreme', 'highest(X)*(highest(X) < 1)', {}],
    ['the path is reflected', 'highest(X) < 1', { reflect: { X: [-1, 5] } }],
    ['an event can stop the path', 'highest(X) < 1', { events: { end: { when: 'X < -1', stop: true } } }],
  ])('is not smoothed if %s', (_, text, rest) => {
    const { system, observables } = observing(text, rest);
    expect(findBarriers(system, observables[0]).length).toBe(0);
  });

  test('is survived with the probability 1 - exp(-2ab/v), in logarithms for a price', () => {
    const { layout } = partsOf(sde({ S: 100 }, 'dS = 0.5*S*dW'));
    const survivalTo = (end: number) =>
      valueOf(stepSurvivalProbability(layout, g.le(state(0), 80), [g.constant(Math.log(end / 100))]), { slots: [0] });
    const exact = 1 - Math.exp((-2 * Math.log(100 / 80) * Math.log(90 / 80)) / 0.25);
    expect([survivalTo(90), survivalTo(70)]).toEqual(near([exact, 0]));
  });

  test.each([
    ['the average treats two barriers of one extreme as nested', '(highest(X) < 2)*(highest(X) > 1)', 0.9 - 0.6],
    [
      'the average treats barriers of two extremes as independent',
      '(highest(X) < 2)*(lowest(X) < -1)',
      0.9 * (1 - 0.6),
    ],
  ])('combines with another: %s', (_, text, expected) => {
    const { system, observables } = observing(text);
    // The path stays clear of the barrier at 2 with the probability 0.9, and of the other one with 0.6.
    const survivalOf = (condition) => g.constant(condition.args.includes(g.constant(2)) ? 0.9 : 0.6);
    const mean = averageOverBarriers(observables[0], findBarriers(system, observables[0]), survivalOf);
    expect(valueOf(mean)).toBeCloseTo(expected, 12);
  });
});

describe('a digital', () => {
  function digitalsOf(text: string) {
    const { system, layout, observables } = observing(text);
    return { layout, digitals: findDigitals(system, piecewise(system, observables[0])) };
  }

  test.each([
    ['if(X > 2, X^2, 1)', [3]],
    ['5*(X < 2)', [-5]],
    ['(X - 2)*(X > 2)', []],
  ])('in %s jumps by %j', (text, jumps) => {
    expect(digitalsOf(text).digitals.map(({ jump }) => valueOf(jump))).toEqual(jumps);
  });

  test('plus its correction is a normal probability, on both sides of the threshold', () => {
    const { layout, digitals } = digitalsOf('X > 0.5');
    const correction = digitalCorrection(layout, digitals[0], [increment(0)], () => g.ONE);
    for (const dW of [0.4, 0.6]) {
      // The smoothing averages over Z = W/4 - 3H/2, whose standard deviation is 1/2.
      const z = dW / 4 - 1.5 * 0.1;
      const smoothed = Number(dW > 0.5) + valueOf(correction, { slots: [0], dW: [dW], area: [0.1] });
      expect(smoothed).toBeCloseTo(Phi((dW - z - 0.5) / 0.5), NORMAL_TAIL_DIGITS);
    }
  });
});

describe('the strata of two rare jumps', () => {
  // The integrated rates up to t = 1 are 0.1 and, with X at its initial value, 0.3.
  const jumps = { A: { rate: '0.2*t' }, B: { rate: '0.1*X' } };
  const { instance } = partsOf(sde({ X: 3 }, 'dX = dA + dB', { jumps }));

  test('have the probabilities that A jumps, that only B does, and that neither does', () => {
    expect(valuesOf([expectedJumps(instance, 0), expectedJumps(instance, 1)])).toEqual(near([0.1, 0.3]));
    const probabilities = valuesOf(strataOf(instance, [0, 1]).map(({ probability }) => probability));
    expect(probabilities).toEqual(near([1 - Math.exp(-0.1), Math.exp(-0.1) - Math.exp(-0.4), Math.exp(-0.4)]));
  });

  test('turn the median waiting time into the median within each stratum', () => {
    const [early, late] = valuesOf(strataOf(instance, [0]).map(({ waitingTimes }) => waitingTimes[0][1]));
    expect(1 - Math.exp(-early)).toBeCloseTo((1 - Math.exp(-0.1)) / 2, 12);
    expect(Math.exp(-late)).toBeCloseTo(Math.exp(-0.1) / 2, 12);
  });
});
