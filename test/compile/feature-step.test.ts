// Takes single steps to test the features for bounds, compensated sums, switches, poles, singular times and grading.
import { describe, expect, test } from 'vitest';
import { findSingularities } from '../../src/compile/features/singular-times.js';
import { denominatorVariance, repellingPoles } from '../../src/compile/pole-splitting.js';
import { sde } from '../support/models.js';
import { compile, near, NORMAL_TAIL_DIGITS, partsOf, valueOf } from './one-step.js';

describe('bounds', () => {
  const POSITIVE = { bounds: { X: [0, Infinity] } };

  test('fail a path that starts outside them, as a bumped parameter can make it do', () => {
    const { start } = compile(sde({ X: 'a' }, 'dX = dW', { ...POSITIVE, parameters: { a: 1 } }));
    expect([0, -0.1].map((a) => start({ parameters: [a] }).faults)).toEqual([[], ['X starts outside its bounds']]);
  });

  test('make a Stratonovich method fall back within the outward drift plus four standard deviations', () => {
    const { step } = compile(sde({ X: 1 }, 'dX = -2*dt + dW', POSITIVE), { method: 'shark' });
    const reach = 2 * 0.25 + 4 * Math.sqrt(0.25);
    expect([reach - 0.01, reach + 0.01].map((x) => step({ slots: [x], h: 0.25 }).usesFallback)).toEqual([true, false]);
  });

  test('that both reflect halve a step whose five standard deviations exceed the distance between them', () => {
    const { step } = compile(sde({ X: 1 }, 'dX = 2*dW', { reflect: { X: [1, 2] } }));
    const steps = [{ h: 0.0099 }, { h: 0.0101 }, { h: 0.0101 / 4, refinement: 4 }];
    expect(steps.map((inputs) => step(inputs).halves)).toEqual([false, true, true]);
  });
});

test('the end of an adaptive step must lie where the model is defined', () => {
  // No stage of this method is at the end of the step, so only the check of the end sees that P is beyond 1.
  const { step } = compile(sde({ P: 0, X: 0 }, ['dP = dt', 'dX = sqrt(1 - P)*dt + dW']), { method: 'shark' });
  expect(step({ h: 0.99 }).faults).toEqual([]);
  expect(step({ h: 1.01 }).faults).toContain('sqrt(1 - P) takes the root of a negative number');
});

test('a compensated sum keeps the changes that are too small for plain addition', () => {
  // Beside 2^53, f64 holds only even numbers.
  const gainInFourSteps = (compensated: number[]) => {
    const { step } = compile(sde({ X: 0 }, 'dX = 0.5*dt'), { compensated });
    let slots = [2 ** 53];
    for (let i = 0; i < 4; i++) slots = step({ slots }).slots;
    return slots[0] - 2 ** 53;
  };
  expect([gainInFourSteps([]), gainInFourSteps([0])]).toEqual([0, 2]);
});

test('a step in which a state without noise flips a switch is halved, up to twelve times', () => {
  const { step } = compile(sde({ P: 0, X: 0 }, ['dP = dt', 'dX = (P > 0.5)*dt + dW']));
  const steps = [{ h: 0.4 }, { h: 0.6 }, { h: 0.6, halvings: 11 }, { h: 0.6, halvings: 12 }];
  expect(steps.map((inputs) => step(inputs).halves)).toEqual([false, true, true, false]);
});

test('a fixing is recorded at its date, and a running maximum includes the path between the ends of steps', () => {
  const { step } = compile(sde({ X: 0 }, 'dX = dW', { observe: ['at(X, 0.5)', 'highest(X)'] }));
  const { slots } = step({ h: 0.5, dW: [1] });
  // The median m of the maximum of a bridge from 0 to 1 with the variance 1/2 solves exp(-4m (m - 1)) = 1/2.
  const median = (1 + Math.sqrt(1 + Math.LN2)) / 2;
  expect(step({ slots, t: 0.5, h: 0.5, dW: [-3] }).observed).toEqual(near([1, median], NORMAL_TAIL_DIGITS));
});

describe('a pole', () => {
  const bessel = () => compile(sde({ R: 1 }, 'dR = 1/R*dt + dW'));

  test('that repels is found with the variance of its denominator', () => {
    const { system } = partsOf(sde({ X: 1, Y: 0 }, ['dX = 1/(X - Y)*dt + 3*dW1', 'dY = 4*dW2']));
    expect(repellingPoles(system).map((pole) => valueOf(denominatorVariance(system, pole)))).toEqual([25]);
  });

  test('that repels needs the fallback step within four standard deviations', () => {
    const { step } = bessel();
    expect([0.39, 0.41].map((r) => step({ slots: [r], h: 0.01 }).usesFallback)).toEqual([true, false]);
  });

  test('that repels halves an ordinary step which comes eight times closer to it', () => {
    const { step } = bessel();
    // The drift adds 0.01, so the steps end at 0.13 and 0.12.
    expect([-0.88, -0.89].map((dW) => step({ h: 0.01, dW: [dW] }).halves)).toEqual([false, true]);
  });

  test.each([0.3, -2])(
    'splits a step with dW = %d into half the repulsion, the mirrored noise, and the other half',
    (dW) => {
      // Half a step of R' = 1/R adds h = 1 to R².
      const afterNoise = Math.sqrt(0.2 ** 2 + 1) + dW;
      expect(bessel().step({ slots: [0.2], dW: [dW] })).toMatchObject({
        slots: near([Math.sqrt(afterNoise ** 2 + 1)]),
        faults: [],
      });
    },
  );

  test('of second order has its repulsion solved exactly', () => {
    // R' = 1/R² adds 3h to R³.
    expect(compile(sde({ R: 0.5 }, 'dR = 1/R^2*dt + dW')).step().slots).toEqual(near([Math.cbrt(0.5 ** 3 + 3)]));
  });

  test('that attracts fails a path which crosses it, if halving does not help', () => {
    const { step } = compile(sde({ X: 1 }, 'dX = -1/X*dt + dW'));
    expect(step({ h: 0.5 })).toMatchObject({ halves: false, faults: [] });
    expect(step({ h: 0.5, dW: [-1] })).toMatchObject({
      halves: true,
      faults: ['it reached X = 0, where the drift divides by zero'],
    });
  });
});

describe('a singular time', () => {
  const BRIDGE_TO_TWO = 'dX = (2 - X)/(1 - t)*dt + dW';

  test.each([
    [BRIDGE_TO_TWO, [{ times: [1], order: 0, pulled: [0] }]],
    ['dX = 1/sqrt(t)*dt + dW', [{ times: [0], order: 0.5, pulled: [] }]],
    ['dX = 1/(2 - t)*dt + dW', []],
    ['dX = 1/(1 - t)*dt + dW', []],
  ])('is found in %s only if it lies in the run and the solution stays finite', (equation, expected) => {
    const found = findSingularities(partsOf(sde({ X: 0 }, equation)).system);
    expect(found.map(({ times, order, pulls }) => ({ times, order, pulled: [...pulls.keys()] }))).toEqual(expected);
  });

  test('halves the steps that are long beside their distance from it', () => {
    const { step } = compile(sde({ X: 0 }, BRIDGE_TO_TWO));
    expect([0, 0.75].map((t) => step({ t, h: 0.125 }).halves)).toEqual([false, true]);
  });

  test('pins a Brownian bridge to its target in the last step', () => {
    const h = 2 ** -14;
    const { step } = compile(sde({ X: 0 }, BRIDGE_TO_TWO));
    expect(step({ slots: [1.9], t: 1 - h, h, dW: [0.01] })).toMatchObject({
      slots: near([2]),
      halves: false,
      faults: [],
    });
  });

  test('integrates a power of the time exactly in the step that starts there', () => {
    // The integral of 1/sqrt(t) up to h is 2 sqrt(h).
    expect(compile(sde({ X: 0 }, 'dX = 1/sqrt(t)*dt + dW')).step({ h: 0.25 }).slots).toEqual(near([1]));
  });
});

test('a graded method halves the last step before a knot, but only if it is long beside the relaxation time', () => {
  const halves = (rate: number, t: number) =>
    compile(sde({ X: 1 }, `dX = -${rate}*X*dt + dW`), { method: 'stiff-graded' }).step({ t, h: 0.25 }).halves;
  expect([halves(1000, 0.75), halves(1000, 0.5), halves(1, 0.75)]).toEqual([true, false, false]);
});
