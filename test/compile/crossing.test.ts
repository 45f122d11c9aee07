// Compares the probability, time and state of a `Crossing` with the closed forms for a Brownian bridge.
import { describe, expect, test } from 'vitest';
import { Crossing } from '../../src/compile/crossings/crossing.js';
import { StepBridge } from '../../src/compile/crossings/step-bridge.js';
import { piecewise } from '../../src/compile/crossings/thresholds.js';
import { Layout } from '../../src/compile/layout.js';
import { AREA, SLOT, STEP_LENGTH } from '../../src/compile/variables.js';
import { state } from '../../src/model/definition.js';
import * as g from '../../src/symbolic/build.js';
import { evaluate } from '../../src/symbolic/evaluate.js';
import type { Node } from '../../src/symbolic/node.js';
import { buildSystem } from '../../src/system/system.js';
import { integrate, phi, Phi } from '../support/exact.js';
import { instanceOf, sde } from '../support/models.js';

const H = 0.5;

/**
 * Returns the crossings of the first threshold in `expression`, for a step of length H from t = 0 between the given
 * slots. `valueOf` evaluates a graph for that step, with a given height of the bridge of the first noise.
 */
function stepOf(initial, equations, expression: string, from: number[], to: number[], rest = {}) {
  const system = buildSystem(instanceOf(sde(initial, equations, { observe: [expression], ...rest })), true);
  const [threshold] = piecewise(system, system.instance.definition.observables[0].expression).thresholds;
  const bridge = new StepBridge(new Layout(system), to.map(g.constant));
  const valueOf = (node: Node, height = 0): number =>
    evaluate(node, ({ family, value }) => {
      if (family === SLOT) return from[value];
      if (family === AREA) return value === 0 ? height * Math.sqrt(H / 12) : 0;
      return family === STEP_LENGTH ? H : 0;
    });
  const crossings = Crossing.allOf(bridge, threshold);
  return { crossing: crossings[0], crossings, valueOf };
}

/** Returns a step of dX = 2 dW between two values, with a threshold at X = 1. Its variance is 4 H = 2. */
const brownianStep = (from: number, to: number) => stepOf({ X: 0 }, 'dX = 2*dW', 'X > 1', [from], [to]);

describe('the probability', () => {
  test.each([
    [0, 0.5],
    [3, 1.2],
    [-2, -1],
  ])('of meeting a threshold at 1 between %d and %d is exp(-2ab/v)', (from, to) => {
    const { crossing, valueOf } = brownianStep(from, to);
    const exact = Math.exp(-(from - 1) * (to - 1));
    expect(valueOf(crossing.probability())).toBeCloseTo(exact, 12);
    expect(valueOf(crossing.survivalProbability(crossing.before, crossing.after))).toBeCloseTo(1 - exact, 12);
  });

  test('is 1 if the ends lie on different sides', () => {
    const { crossing, valueOf } = brownianStep(0, 1.5);
    expect(valueOf(crossing.probability())).toBe(1);
  });

  test('uses the logarithm of a price', () => {
    const { crossing, valueOf } = stepOf({ S: 100 }, 'dS = 0.3*S*dW', 'S > 120', [0], [Math.log(1.1)]);
    const exact = Math.exp((-2 * Math.log(100 / 120) * Math.log(110 / 120)) / (0.09 * H));
    expect(valueOf(crossing.probability())).toBeCloseTo(exact, 12);
  });

  test('is the fraction of heights that touch, and those are the heights whose maximum passes', () => {
    const { crossing, valueOf } = brownianStep(0, 1 + Math.log(Phi(-0.7)));
    const outcomes = (node: Node) => [0.699, 0.701].map((height) => valueOf(node, height));
    expect(outcomes(crossing.isTouched())).toEqual([0, 1]);
    expect(outcomes(crossing.passes(1))).toEqual([0, 1]);
  });
});

describe('the time', () => {
  test.each([0.5, 2.5])('of a bridge from 0 to %d has the mean of the first-passage density', (to) => {
    const { crossing, valueOf } = brownianStep(0, to);
    // The density is that of a first passage at s, times that of going on from the threshold to the end.
    const density = (s: number) =>
      (s ** -1.5 * Math.exp(-1 / (4 * s)) * Math.exp(-((to - 1) ** 2) / (4 * (1 - s)))) / Math.sqrt(1 - s);
    const exact = integrate((s) => s * density(s), 0, 1) / integrate(density, 0, 1);
    const time = crossing.time(g.variable(1 << 20), g.variable(1 << 21));
    const [forStep] = g.substitute(
      [time],
      [crossing.before, crossing.after, crossing.variance].map((node) => [node, g.constant(valueOf(node))] as const),
    );
    const sample = (z: number, u: number) => evaluate(forStep, ({ family }) => (family === 1 << 20 ? z : u));
    const mean = integrate((z) => 2 * phi(z) * integrate((u) => sample(z, u), 0, 1, 200), 0, 6, 60);
    expect(mean).toBeCloseTo(exact, 3);
  });

  test('without noise is where the straight line meets the threshold', () => {
    const { crossing, valueOf } = stepOf({ X: 0 }, 'dX = 8*dt', 'X > 1', [0], [4]);
    expect(valueOf(crossing.time(g.constant(0.3), g.constant(0.9)))).toBeCloseTo(0.25, 12);
  });
});

describe('the state', () => {
  test('is on the threshold, and moves a correlated state by its regression', () => {
    const rest = { correlation: [['W1', 'W2', 0.6]] };
    const { crossing, valueOf } = stepOf({ X: 0, Y: 0 }, ['dX = dW1', 'dY = 2*dW2'], 'X > 1', [0, 5], [0, 5], rest);
    const { slots, time } = crossing.state();
    expect([...slots, time].map((node) => valueOf(node))).toEqual([1, 6.2, H / 2].map((x) => expect.closeTo(x, 12)));
  });

  test('gives a test its value on each side', () => {
    const { crossing, valueOf } = stepOf({ X: 0 }, 'dX = dW', 'X >= 1', [0], [0.5]);
    const sides = [-1, 0, 1] as const;
    expect(sides.map((side) => valueOf(crossing.pointOn(side)(g.le(1, state(0)))))).toEqual([0, 1, 1]);
  });

  test('of a floor is on the lowest and on the highest whole number that the path meets', () => {
    const { crossings, valueOf } = stepOf({ X: 0 }, 'dX = 0.01*dW', 'floor(X)', [0.5], [3.5]);
    expect(crossings.map((crossing) => valueOf(crossing.state().slots[0]))).toEqual([1, 3]);
  });
});
