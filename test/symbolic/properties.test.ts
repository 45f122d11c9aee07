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
const at = (node, point) => evaluate(node, ({ value }) => point[value]);
const text = (node) => print(node, ({ value }) => 'XYZ'[value]);
const expectSame = (value, truth, share = 1e-9) => expectNear(value, truth, share * (1 + Math.abs(truth)));

function forAll(check, numRuns = 3000) {
  const property = fc.property(trees, points, (tree, point) => {
    fc.pre(isTame(tree, point, 1e-13));
    check(toGraph(tree), point, plainValue(tree, point), tree);
  });
  fc.assert(property, { seed: 1, numRuns });
}

describe('any expression keeps its value through', () => {
  test('the rules of building', () => forAll((node, point, value) => expectSame(at(node, point), value)));

  test('simplify', () => forAll((node, point, value) => expectSame(at(simplify(node), point), value)));

  test('dividing out a factor', () =>
    forAll((node, point, value) => {
      const quotient = divideOut(node, X);
      if (quotient) expectSame(at(quotient, point) * point[0], value);
      expectSame(at(divideOut(g.sub(g.mul(node, X), g.div(X, 2)), X), point), value - 0.5);
    }));

  test('the JavaScript emitter', () =>
    forAll((node, point) => {
      const code = emit([node], JAVASCRIPT, { known: (n) => (n.op === 'variable' ? `p[${n.value}]` : undefined) });
      expect(new Function('p', `${code.statements}\nreturn ${code.number(node)};`)(point) + 0).toBe(
        at(node, point) + 0,
      );
    }));

  test('printing and reading', () =>
    forAll((node, point, value) => {
      const equations = ['dX = dW', 'dY = dW', 'dZ = dW'];
      const model = { initial: { X: 1, Y: 1, Z: 1 }, equations, time: { end: 1 }, observe: { value: text(node) } };
      expectSame(at(readDefinition(model).observables[0].expression, point), value, 1e-7);
    }, 800));
});

test('a derivative is the limit of differences', () =>
  forAll((node, point, _, tree) => {
    const slope = (h) => {
      const [up, down] = [h, -h].map((move) => plainValue(tree, [point[0] + move, point[1], point[2]]));
      return (up - down) / (2 * h);
    };
    // At the edge of a root's domain the chain rule is 0/0, and the solver takes other steps.
    const isRoot = ({ op }) => op === 'sqrt' || op === 'pow';
    fc.pre(topologicalOrder([node]).every((part) => !isRoot(part) || at(part.args[0], point) > 0));
    fc.pre(Math.abs(slope(1e-5) - slope(2e-5)) < 1e-6);
    expectSame(at(derivative(node, X), point), slope(1e-5), 1e-5);
    expectSame(at(simplify(derivative(node, X)), point), slope(1e-5), 1e-5);
  }));

test('a defined expression violates no domain', () =>
  forAll((node, point) => expect(domainViolations([node]).filter(({ when }) => at(when, point))).toEqual([])));

test.each([
  ['a root', g.sqrt(X), true],
  ['a logarithm', g.log(g.add(X, 1)), true],
  ['a fractional power', g.pow(X, 0.3), true],
  ['a whole power', g.pow(X, Y), false],
  ['a branch that is taken', g.select(g.lt(X, 0), g.sqrt(X), 0), true],
  ['a branch that is not', g.select(g.lt(0, X), g.sqrt(X), 0), false],
  ['a guarded test', g.and(g.lt(0, X), g.lt(1, g.log(X))), false],
  ['a root both in and out of a branch', g.add(g.select(g.lt(0, X), g.sqrt(X), 0), g.sqrt(X)), true],
])('the domain at X = -1 of %s', (_, node, isOutside) => {
  expect(domainViolations([node]).some(({ when }) => at(when, [-1, 2]))).toBe(isOutside);
});

test('a root times its derivative is finite at zero', () => {
  expect(at(simplify(g.mul(g.sqrt(X), derivative(g.sqrt(X), X))), [0])).toBe(0.5);
});

test('a shifted power is not expanded, which would lose its digits', () => {
  expect(at(simplify(g.pow(g.sub(X, 1e8), 3)), [1e8 + 2])).toBe(8);
});

test('a deep graph needs no recursion, and a shared one prints briefly', () => {
  let [deep, shared] = [X, X];
  for (let i = 0; i < 20_000; i++) deep = g.add(g.apply('sin', deep), Y);
  for (let i = 0; i < 200; i++) shared = g.add(g.apply('sin', shared), shared);
  expect(at(derivative(deep, X), [0, 0])).toBe(1);
  expect(text(shared).length).toBeLessThan(3000);
});
