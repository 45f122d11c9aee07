/** Tests that a formula which is 0/0 at a point evaluates to its limit, and that nothing else is changed. */
import { expect, test } from 'vitest';
import { describeExpression } from '../../src/compile/faults.js';
import { PARAMETER, state } from '../../src/model/definition.js';
import { parameterValues } from '../../src/model/instance.js';
import { derivative } from '../../src/symbolic/derivative.js';
import { evaluate } from '../../src/symbolic/evaluate.js';
import { topologicalOrder } from '../../src/symbolic/node.js';
import { isDiscontinuous } from '../../src/system/structure.js';
import { model, valueAt } from '../model/support.js';
import { argumentsAround, differences, graphOf, LIMITS } from '../support/limits.js';
import { failureOf, onCpu, sde } from '../support/models.js';
import { expectNear } from '../support/statistics.js';

const at = (graph, x, y = 1.5, parameters: number[] = []) =>
  evaluate(graph, ({ family, value }) => (family === PARAMETER ? parameters : [x, y])[value]);

test.each(LIMITS)('%s and its derivatives are accurate at and around X = %d', (text, point, scale, expected) => {
  const graph = graphOf(text);
  const slope = derivative(graph, state(0));
  const curvature = derivative(slope, state(0));
  for (const x of argumentsAround(point, scale)) {
    const size = Math.abs(expected(x)) + Math.abs(expected(point));
    const [first, second] = differences(expected, x, scale);
    expectNear(at(graph, x), expected(x), 1e-13 * size, `the value at ${x}`);
    expectNear(at(slope, x), first, (1e-7 * size) / scale, `the slope at ${x}`);
    expectNear(at(curvature, x), second, (1e-6 * size) / scale ** 2, `the curvature at ${x}`);
  }
  expect(topologicalOrder([graph]).some(isDiscontinuous)).toBe(false);
});

test.each([
  ['sin(X)*sin(Y)/(X*Y)', 1],
  ['(1 - exp(-X*Y))/(Y*X)', 1],
  ['3*X*Y/(exp(Y*X) - 1)', 3],
  ['sin(sqrt(X^2 + Y^2))/sqrt(X^2 + Y^2)', 1],
  ['X*(2 + Y/X)', 0],
  ['(X + 40)/(1 - exp(-X - 40))*X/(1 - exp(-X))', 40],
  ['if(Y < 1, X, 2*X)/sinh(X)', 1],
])('%s has its limit where both states are 0', (text, limit) => expectNear(at(graphOf(text), 0, 0), limit, 1e-13));

test.each([
  '1/(1 - exp(-X))',
  'X/(1 - cos(X))',
  'sin(X)/X^2',
  '(X + 1e-9)/(1 - exp(-X))',
  '(X + 1e-30*Y)/sin(X)',
  '(X + exp(-100*Y^2))/sin(X)',
  '1/X - 1.000001/sin(X)',
  'abs(X)/X',
  'sqrt(X)/sin(X)',
])('%s has no limit at X = 0, and gets none', (text) => expect(Number.isFinite(at(graphOf(text), 0))).toBe(false));

test('far from the point the written formula is used, where the patch would overflow', () => {
  expect(at(graphOf('(exp(-X) - exp(-Y))/(Y - X)'), 1, 2000)).toBe(Math.exp(-1) / 1999);
});

test.each([
  ['(X - a)/(1 - exp(-(X - b)/10))', '{a: -40, b: -40}', [-40, -40], [-41, -40], 1 / (1 - Math.exp(-0.1))],
  ['(a + X)/(b + exp((X + 40)/-10))*-1', '{a: 40, b: -1}', [40, -1], [41, -1], 1 / (1 - Math.exp(-0.1))],
])('%s has its limit only while its parameters make the zeros coincide', (text, declared, equal, unequal, unit) => {
  const graph = graphOf(text, declared);
  expectNear(at(graph, -40, 0, equal), 10, 1e-13);
  expect(Number.isFinite(at(graph, -40, 0, unequal))).toBe(false);
  expectNear(at(graph, -39, 0, unequal), 2 * unit, 1e-12);
});

test('parameters, initial values, rates, events and known moments have their limits too', () => {
  const B = '(1 - exp(-a*2))/a';
  const definition = model({
    parameters: `{a: 0, B: ${B}}`,
    define: '{numerator: 1 - exp(-a*t), decay: 1/a}',
    initial: `{X: ${B}}`,
    jumps: '{N: {rate: decay*numerator}}',
    equations: '[dX = (dW + dN)/a*numerator]',
    events: `{reset: {at: [0.5], set: {X: ${B}}}}`,
    exact: '{X: {mean: numerator/a}}',
  });
  const [{ initial, diffusion, jumps }] = definition.states;
  const graphs = [
    initial,
    diffusion.get(0),
    jumps.get(0),
    definition.jumps[0].rate,
    definition.events[0].set.get(0),
    definition.exact.get('X').mean.expression,
  ];
  expect(parameterValues(definition)).toEqual([0, 2]);
  expect(graphs.map((graph) => valueAt(definition, graph, { t: 2 }))).toEqual([2, 2, 2, 2, 2, 2]);
});

test('messages quote the formula as it was written', () => {
  const definition = model({ equations: '[dX = sin(X)/X*dt]' });
  expect(describeExpression(definition, definition.states[0].drift)).toBe('sin(X)/X');
});

// X = log(1 + t) solves dX/dt = exp(-X), which is written here as a product that is 0/0 at the start.
test.each(['euler', 'milstein', 'taylor', 'spark', 'stiff'])(
  '%s starts a path at a removable point',
  async (method) => {
    const equations = ['dX = V/(exp(V) - 1)*exp(-X)*dt', 'dV = 0*dt', 'dY = sin(Y)/Y*dW'];
    const result = await onCpu.ensemble(sde({ X: 0, V: 0, Y: 0 }, equations), { method, step: 0.01, paths: 64 });
    // Euler's error is below h/2 times the change in the slope, which is 1/2.
    expectNear(result.observables.X.mean.at(-1), Math.LN2, 0.0025);
    expect(result.observables.Y.variance.at(-1)).toBeGreaterThan(0);
  },
);

test('a path that starts on a true pole fails', async () => {
  const error = await failureOf(onCpu.ensemble(sde({ X: 0 }, 'dX = -X/(1 - cos(X))*dt + dW'), { paths: 8 }));
  expect(error.message).toMatch(/^Path 0 failed at t = 0: .*zero/);
});
