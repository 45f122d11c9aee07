/** Property tests of the expression graph. Random expressions are compared with a plain, independent evaluation. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { state } from '../../src/model/definition.js';
import { readDefinition } from '../../src/model/parse.js';
import * as g from '../../src/symbolic/build.js';
import { derivative } from '../../src/symbolic/derivative.js';
import { domainViolations } from '../../src/symbolic/domain.js';
import { emit, JAVASCRIPT } from '../../src/symbolic/emit.js';
import { evaluate } from '../../src/symbolic/evaluate.js';
import { topologicalOrder } from '../../src/symbolic/node.js';
import { print } from '../../src/symbolic/print.js';
import { divideOut, simplify } from '../../src/symbolic/simplify.js';
import { isTame, plainValue, points, toGraph, trees } from '../support/expressions.js';
import { expectNear } from '../support/statistics.js';

const [X, Y] = [state(0), state(1)];
const valueAt = (node, point) => evaluate(node, ({ value }) => point[value]);
const toText = (node) => print(node, ({ value }) => 'XYZ'[value]);
const expectSame = (value, expected, tolerance = 1e-9) =>
  expectNear(value, expected, tolerance * (1 + Math.abs(expected)));

/**
 * Calls `check(graph, point, expectedValue, tree)` for random expressions, at points where they are well conditioned.
 */
function forAll(check, numRuns = 3000) {
  const property = fc.property(trees, points, (tree, point) => {
    fc.pre(isTame(tree, point, 1e-13));
    check(toGraph(tree), point, plainValue(tree, point), tree);
  });
  fc.assert(property, { seed: 1, numRuns });
}

describe('the value of an expression is preserved by', () => {
  test('the local rules of the graph builder', () =>
    forAll((node, point, value) => expectSame(valueAt(node, point), value)));

  test('simplify', () => forAll((node, point, value) => expectSame(valueAt(simplify(node), point), value)));

  test('dividing out a factor', () =>
    forAll((node, point, value) => {
      const quotient = divideOut(node, X);
      if (quotient) expectSame(valueAt(quotient, point) * point[0], value);
      expectSame(valueAt(divideOut(g.sub(g.mul(node, X), g.div(X, 2)), X), point), value - 0.5);
    }));

  test('the JavaScript emitter', () =>
    forAll((node, point) => {
      const code = emit([node], JAVASCRIPT, { known: (n) => (n.op === 'variable' ? `p[${n.value}]` : undefined) });
      expect(new Function('p', `${code.statements}\nreturn ${code.number(node)};`)(point) + 0).toBe(
        valueAt(node, point) + 0,
      );
    }));

  test('printing it and parsing the text', () =>
    forAll((node, point, value) => {
      const equations = ['dX = dW', 'dY = dW', 'dZ = dW'];
      const model = { initial: { X: 1, Y: 1, Z: 1 }, equations, time: { end: 1 }, observe: { value: toText(node) } };
      expectSame(valueAt(readDefinition(model).observables[0].expression, point), value, 1e-7);
    }, 800));
});

test('a symbolic derivative agrees with a central difference', () =>
  forAll((node, point, _, tree) => {
    const centralDifference = (h) => {
      const [up, down] = [h, -h].map((offset) => plainValue(tree, [point[0] + offset, point[1], point[2]]));
      return (up - down) / (2 * h);
    };
    // At the edge of a root's domain the chain rule gives 0/0. The solver uses special steps there, so such points are
    // skipped.
    const isRoot = ({ op }) => op === 'sqrt' || op === 'pow';
    fc.pre(topologicalOrder([node]).every((part) => !isRoot(part) || valueAt(part.args[0], point) > 0));
    fc.pre(Math.abs(centralDifference(1e-5) - centralDifference(2e-5)) < 1e-6);
    expectSame(valueAt(derivative(node, X), point), centralDifference(1e-5), 1e-5);
    expectSame(valueAt(simplify(derivative(node, X)), point), centralDifference(1e-5), 1e-5);
  }));

test('no domain violation is reported where an expression is defined', () =>
  forAll((node, point) => expect(domainViolations([node]).filter(({ when }) => valueAt(when, point))).toEqual([])));

test.each([
  ['a square root', g.sqrt(X), true],
  ['a logarithm', g.log(g.add(X, 1)), true],
  ['a fractional power', g.pow(X, 0.3), true],
  ['an integer power', g.pow(X, Y), false],
  ['a branch that is taken', g.select(g.lt(X, 0), g.sqrt(X), 0), true],
  ['a branch that is not taken', g.select(g.lt(0, X), g.sqrt(X), 0), false],
  ['a condition that is guarded by another', g.and(g.lt(0, X), g.lt(1, g.log(X))), false],
  ['a root that is used both inside and outside a branch', g.add(g.select(g.lt(0, X), g.sqrt(X), 0), g.sqrt(X)), true],
])('the domain check at X = -1 is right for %s', (_, node, isUndefined) => {
  expect(domainViolations([node]).some(({ when }) => valueAt(when, [-1, 2]))).toBe(isUndefined);
});

test('a square root times its derivative simplifies to a value that is finite at zero', () => {
  expect(valueAt(simplify(g.mul(g.sqrt(X), derivative(g.sqrt(X), X))), [0])).toBe(0.5);
});

test('simplify does not multiply out (X - 1e8)^3, which would lose precision', () => {
  expect(valueAt(simplify(g.pow(g.sub(X, 1e8), 3)), [1e8 + 2])).toBe(8);
});

test('a deep graph does not overflow the stack, and the text of a heavily shared graph is cut off', () => {
  let [deep, shared] = [X, X];
  for (let i = 0; i < 20_000; i++) deep = g.add(g.apply('sin', deep), Y);
  for (let i = 0; i < 200; i++) shared = g.add(g.apply('sin', shared), shared);
  expect(valueAt(derivative(deep, X), [0, 0])).toBe(1);
  expect(toText(shared).length).toBeLessThan(3000);
});
