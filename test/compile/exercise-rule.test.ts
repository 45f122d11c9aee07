// Tests the regression basis and the rule of a Bermudan option, and the programs that apply and learn that rule.
import { describe, expect, test } from 'vitest';
import { SnapshotField, STARTS_BLOCK } from '../../src/compile/exercise/auxiliary-programs.js';
import { chooseBasis, monomial } from '../../src/compile/exercise/basis.js';
import { ExerciseDecision } from '../../src/compile/exercise/decision.js';
import { BANDS, exerciseRulesOf, flattenDateRule, type Region } from '../../src/compile/exercise/rule.js';
import { describeExpression, Faults } from '../../src/compile/faults.js';
import { slot } from '../../src/compile/variables.js';
import * as g from '../../src/symbolic/build.js';
import { sde } from '../support/models.js';
import { compile, near, partsOf, valueOf, valuesOf } from './one-step.js';

/** A put with the strike 10 that can be exercised at t = 0.5 and t = 1. */
const PUT = sde({ X: 8 }, 'dX = dW', { observe: { put: 'exercise(max(10 - X, 0), [0.5, 1])' } });
const ruleOfPut = () => exerciseRulesOf(partsOf(PUT).instance)[0];

/** Returns the numbers of a rule for the put that has the same polynomials at every date and in every band. */
function blocksWith(premium: number, holding: number) {
  const { name, knots } = ruleOfPut();
  const region: Region = { centres: [0], scales: [0], premium: [premium, 0, 0, 0], holdings: [[holding, 0, 0]] };
  const numbers = flattenDateRule({ edges: [1, 2, 3], regions: new Array(BANDS + 1).fill(region) });
  return { [name]: knots.flatMap(() => numbers) };
}

describe('the basis', () => {
  function basisFor(payoff: string, rest = {}) {
    const equations = ['dX = Y*dt + dW1', 'dY = dW2', 'dZ = dW3'];
    const { definition, observables } = partsOf(sde({ X: 0, Y: 0, Z: 0 }, equations, { observe: { payoff }, ...rest }));
    const basis = chooseBasis(definition, observables[0]);
    return { ...basis, names: basis.variables.map((variable) => describeExpression(definition, variable)) };
  }

  test('of a linear payoff has all cubics in the states that can affect it, lowest degree first', () => {
    const { names, powers, noises } = basisFor('max(1 - X, 0)');
    expect([names, noises]).toEqual([
      ['X', 'Y'],
      [0, 1],
    ]);
    expect(powers.map(([x, y]) => x + y)).toEqual([0, 1, 1, 2, 2, 2, 3, 3, 3, 3]);
    expect(new Set(powers.map(String)).size).toBe(10);
  });

  test('of any other payoff also has the payoff as a variable', () => {
    expect(basisFor('exp(Z)').names).toEqual(['exp(Z)', 'Z']);
  });

  test('hedges every noise that is correlated with a relevant one', () => {
    expect(basisFor('Z', { correlation: [['W1', 'W3', 0.5]] }).noises).toEqual([0, 2]);
  });

  test('consists of products of powers', () => {
    expect(valueOf(monomial([2, 0, 1], [slot(0), slot(1), slot(2)]), { slots: [3, 5, 7] })).toBe(63);
  });
});

describe('the rule', () => {
  // In region r at the first date, z = (X - 8)/2, the premium is z² - r, and the holding is 10r + z.
  function evaluateAt(payoff: number, x: number) {
    const rule = ruleOfPut();
    const regions = [0, 1, 2, 3, 4].map((r) => ({
      centres: [8],
      scales: [0.5],
      premium: [-r, 0, 1, 0],
      holdings: [[10 * r, 1, 0]],
    }));
    const numbers = [...flattenDateRule(rule.lastDateRule), ...flattenDateRule({ edges: [1, 2, 3], regions })];
    const graphs = rule.evaluate(g.ONE, slot(0), [slot(1)]);
    const inputs = { slots: [payoff, x], blocks: { [rule.name]: numbers } };
    const [premium, holding, exercises] = valuesOf([graphs.premium, graphs.holdings[0], graphs.exercises], inputs);
    return { premium, holding, exercises };
  }

  test('puts a payoff on an edge into the lower band', () => {
    expect([0, 0.5, 1, 1.5, 3, 9].map((payoff) => evaluateAt(payoff, 8).holding)).toEqual([0, 10, 10, 20, 30, 40]);
  });

  test("evaluates its band's polynomials, and exercises where the premium is negative", () => {
    expect(evaluateAt(1.5, 10)).toEqual({ premium: -1, holding: 21, exercises: 1 });
    expect(evaluateAt(1.5, 4)).toEqual({ premium: 2, holding: 18, exercises: 0 });
  });

  test('does not extrapolate beyond four standard deviations', () => {
    expect(evaluateAt(1.5, 1000).premium).toBe(4 ** 2 - 2);
  });
});

describe('the decision', () => {
  /** Returns the payoff taken and the index of the latest date, after a step that ends with X at `x`. */
  function decide({ x, taken = 0, knot = 0, endsAtDate = 1, blocks = {} }) {
    const { layout, instance } = partsOf(PUT);
    const decision = new ExerciseDecision(layout, exerciseRulesOf(instance)[0]);
    const next = layout.slots();
    decision.decide(next, g.constant(endsAtDate), new Faults());
    return valuesOf([next[decision.payoffTaken.value], next[decision.knot.value]], { slots: [x, taken, knot], blocks });
  }

  test('without a learnt rule waits until the last date', () => {
    expect(decide({ x: 7 })).toEqual([0, 1]);
    expect(decide({ x: 7, knot: 1 })).toEqual([3, 2]);
  });

  test('takes the payoff only at a date, and only once', () => {
    const blocks = blocksWith(-1, 0);
    expect(decide({ x: 7, blocks })).toEqual([3, 1]);
    expect(decide({ x: 7, blocks, endsAtDate: 0 })).toEqual([0, 0]);
    expect(decide({ x: 7, blocks, taken: 2, knot: 1 })).toEqual([2, 2]);
  });
});

describe('an auxiliary program', () => {
  /** Returns the snapshot of a path that has reached X = x at the first date, and has exercised there. */
  function snapshotAt(x: number): number[] {
    const { step } = compile(PUT, { auxiliary: { kind: 'snapshots', functional: 0 }, blocks: blocksWith(-1, 0) });
    return step({ h: 0.5, dW: [x - 8] }).observed;
  }

  test('for snapshots observes the decision, the date, the payoff and the variables', () => {
    const { exercises, knot, payoff, variables } = SnapshotField;
    const snapshot = snapshotAt(7);
    expect([exercises, knot, payoff, variables].map((field) => snapshot[field])).toEqual([1, 1, 3, 7]);
  });

  test("for gains observes the chosen snapshot, and the later payoff minus the hedge's earnings", () => {
    // The path continues from the second of two snapshots, X = 7, to X = 6 at the last date, and holds -0.75 units.
    const blocks = { ...blocksWith(-1, -0.75), [STARTS_BLOCK]: [2, ...snapshotAt(9), ...snapshotAt(7)] };
    const { step } = compile(PUT, { auxiliary: { kind: 'gain', functional: 0, capacity: 2 }, blocks });
    expect(step({ t: 0.5, h: 0.5, dW: [-1], uniform: 0.6 }).observed).toEqual(near([1, 4 - 0.75]));
  });

  test('for histories observes the payoff, the variables, the sum of the increments and the date', () => {
    const { step } = compile(PUT, { auxiliary: { kind: 'histories', functional: 0 }, blocks: blocksWith(-1, 0) });
    const first = step({ h: 0.5, dW: [-1] });
    expect(first.observed).toEqual([3, 7, -1, 1]);
    expect(step({ t: 0.5, h: 0.5, dW: [-0.5], slots: first.slots }).observed).toEqual([3.5, 6.5, -1.5, 2]);
  });
});
