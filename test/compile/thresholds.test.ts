// Tests how the thresholds of a discontinuous expression are found, and what a step's Brownian bridge says about the
// extremes and the occupation times between the ends of the step.
import { describe, expect, test } from 'vitest';
import { extremeAcrossThresholds, hasSlowlyConvergingExtremes } from '../../src/compile/crossings/extremes.js';
import { StepBridge } from '../../src/compile/crossings/step-bridge.js';
import { isConstantInStep, piecewise, signedDistance } from '../../src/compile/crossings/thresholds.js';
import { occupationIntegrand } from '../../src/compile/features/occupation.js';
import { state } from '../../src/model/definition.js';
import * as g from '../../src/symbolic/build.js';
import { integrate, phi, Phi } from '../support/exact.js';
import { sde } from '../support/models.js';
import { compile, near, NORMAL_TAIL_DIGITS, partsOf, valueOf, valuesOf } from './one-step.js';

/** Returns the parts of a model with the Brownian motions X and Y, a clock P and a constant C, and one observable. */
function analyse(text: string) {
  const equations = ['dX = dW1', 'dY = dW2', 'dP = dt', 'dC = 0*dt'];
  const parts = partsOf(sde({ X: 0.5, Y: 0, P: 0, C: 0 }, equations, { observe: { value: text } }));
  return { ...parts, expression: parts.observables[0] };
}

/** Returns the space-time area that lies `height` standard deviations from its mean, in a step of length 1. */
const areaAt = (height: number) => [height / Math.sqrt(12)];

describe('the thresholds', () => {
  test.each([
    ['X > 1', [1]],
    ['(X > 1) + (X <= 1)', [1]],
    ['abs(X) > 1', [-1, 1]],
    ['exp(X) > 2', [Math.log(2)]],
    ['if(max(X, 2*X) < 1, 3, 5)', [0.5, 1]],
  ])('of %s are at X = %j, and rewriting it changes none of its values', (text, expected) => {
    const { system, expression } = analyse(text);
    const { thresholds, expression: rewritten } = piecewise(system, expression);
    // Each quantity is a multiple of X, so its value at X = 1 is that multiple.
    const positions = thresholds.map(({ quantity, value }) => valueOf(g.div(value, quantity), { states: [1] }));
    expect(positions.sort((a, b) => a - b)).toEqual(near(expected));
    for (const x of [-2, -1, 0, 0.5, 0.6, 0.8, 1, 2]) {
      expect(valueOf(rewritten, { states: [x] })).toBe(valueOf(expression, { states: [x] }));
    }
  });

  test.each([
    ['C + (t > 0.5)', true],
    ['t', false],
    ['P', false],
    ['X', false],
  ])('take %s to be constant within a step: %s', (text, expected) => {
    const { system, expression } = analyse(text);
    expect(isConstantInStep(system, expression)).toBe(expected);
  });

  test('measure the distance of a price by a logarithm, with the sign of the difference', () => {
    const { system } = partsOf(sde({ S: 1 }, 'dS = S*dW'));
    const distance = (from: number, to: number) =>
      valueOf(signedDistance(system, state(0), g.constant(to)), { states: [from] });
    expect([distance(4, 2), distance(-4, -2), distance(4, -2)]).toEqual(near([Math.LN2, -Math.LN2, 1]));
  });
});

describe('the sampled extreme', () => {
  // A bridge of variance v from a to b goes beyond m with the probability exp(-2 (m - a)(m - b)/v).
  test.each([-1, 0, 2])(
    'of a bridge with the height %d is the matching quantile of the exact distribution',
    (height) => {
      const bridge = new StepBridge(partsOf(sde({ X: 0 }, 'dX = 2*dW')).layout, [g.ONE]);
      const graphs = [bridge.extreme(state(0), -1), bridge.extreme(state(0), 1)];
      const [lowest, highest] = valuesOf(graphs, { slots: [0], area: areaAt(height) });
      const probabilityBeyond = (m: number) => Math.exp((-2 * m * (m - 1)) / 4);
      expect([lowest < 0, highest > 1]).toEqual([true, true]);
      expect([lowest, highest].map(probabilityBeyond)).toEqual(near([Phi(height), Phi(-height)]));
    },
  );

  test('of a negative price has its maximum where the logarithm has its minimum', () => {
    const bridge = new StepBridge(partsOf(sde({ S: -10 }, 'dS = S*dW')).layout, [g.ZERO]);
    // The median m of the maximum of a standard bridge solves exp(-2m²) = 1/2.
    const exact = -10 * Math.exp(-Math.sqrt(Math.LN2 / 2));
    expect(valueOf(bridge.extreme(state(0), 1), { slots: [0] })).toBeCloseTo(exact, NORMAL_TAIL_DIGITS);
  });

  test.each([
    ['X > 1', 1, [0, 1]],
    ['if(X > 1, 2, 5)', -1, [5, 2]],
    ['X > 1 and X < 1.001', 1, [0, 1]],
  ] as const)('of %s changes exactly on the paths that reach X = 1', (text, direction, expected) => {
    const { layout, expression } = analyse(text);
    // This end gives a bridge from 0 the probability Phi(-0.7) of reaching 1, so the heights above 0.7 reach it.
    const ends = [1 + Math.log(Phi(-0.7)) / 2, 0, 1, 0].map(g.constant);
    const extreme = extremeAcrossThresholds(new StepBridge(layout, ends), expression, direction);
    expect([0.69, 0.71].map((height) => valueOf(extreme, { slots: [0, 0, 0, 0], area: areaAt(height) }))).toEqual(
      expected,
    );
  });

  test.each([
    ['highest(X > 1 or Y > 1)', false],
    ['highest(X > 1 and Y > 1)', true],
    ['lowest(X > 1 and Y > 1)', false],
  ])('%s needs two noisy states at once, and so converges slowly: %s', (text, expected) => {
    expect(hasSlowlyConvergingExtremes(analyse(text).system)).toBe(expected);
  });
});

describe('an occupation time', () => {
  test.each([
    ['integral(X > 0)', true],
    ['integral(abs(X))', false],
    ['integral(P > 0.5)', false],
  ])('is recognised in %s: %s', (text, expected) => {
    const { system } = analyse(text);
    expect(occupationIntegrand(system, system.components.at(-1)) !== undefined).toBe(expected);
  });

  const timeAboveZero = () => compile(sde({ X: 0 }, 'dX = dW', { observe: { time: 'integral(X > 0)' } }));

  test("is uniform for a bridge from the threshold to the threshold, as Lévy's law says", () => {
    const { step } = timeAboveZero();
    const heights = [-1, 0.3, 2];
    expect(heights.map((height) => step({ area: areaAt(height) }).observed[0])).toEqual(
      near(heights.map(Phi), NORMAL_TAIL_DIGITS),
    );
  });

  test.each([
    [0.3, 0.5],
    [-0.6, 0.2],
  ])('has the exact mean for a bridge from %d to %d', (from, to) => {
    const { next } = timeAboveZero().program.step;
    const sample = (height: number) => valueOf(next[1], { slots: [from, 0], dW: [to - from], area: areaAt(height) });
    // At the time s the bridge is normal, with its mean on the straight line and the variance s (1 - s).
    const exact = integrate((s) => Phi((from + s * (to - from)) / Math.sqrt(s * (1 - s))), 0, 1, 200);
    expect(integrate((z) => phi(z) * sample(z), -5, 5, 100)).toBeCloseTo(exact, 2);
  });
});
