/** Tests the model language's composite functions, such as `erf` and `asin`, in generated WGSL and JavaScript. */
import { expect, test } from 'vitest';
import { state } from '../../src/model/definition.js';
import { derivative } from '../../src/symbolic/derivative.js';
import { emit, JAVASCRIPT, WGSL } from '../../src/symbolic/emit.js';
import { evaluate } from '../../src/symbolic/evaluate.js';
import { topologicalOrder } from '../../src/symbolic/node.js';
import { isDiscontinuous } from '../../src/system/structure.js';
import { normcdf } from '../../src/util/normal.js';
import { model } from '../model/support.js';
import { onGpu, wgslNumbers } from '../support/gpu.js';
import { sde } from '../support/models.js';
import { expectNear, range } from '../support/statistics.js';

const graphOf = (text) =>
  model({ initial: '{X: 0, Y: 0}', equations: '[dX = dW, dY = dW]', observe: `{f: "${text}"}` }).observables[0]
    .expression;
const valueAt = (graph, row) => evaluate(graph, ({ value }) => row[value]);
const codeOf = (graph, dialect) =>
  emit([graph], dialect, { known: ({ op, value }) => (op === 'variable' ? `x[${value}]` : undefined) });

// These return lists of arguments.
const linear = (from, to) => range(401).map((i) => [from + ((to - from) * i) / 400]);
const geometric = (from, to) => linear(Math.log(from), Math.log(to)).map(([x]) => [Math.exp(x)]);
const withBothSigns = (rows) => rows.flatMap(([x]) => [[x], [-x]]);
const pairs = (values) => values.flatMap((x) => values.map((y) => [x, y]));
const unitInterval = withBothSigns([
  ...linear(0, 1),
  ...geometric(1e-20, 1),
  ...geometric(1e-7, 1).map(([x]) => [1 - x]),
]);

// The last column is the condition number: the factor by which the function magnifies a rounding of its argument.
test.each([
  ['log10(X)', [...geometric(1e-30, 1e30), ...linear(0.9, 1.1)], () => 1],
  ['log1p(X)', [...linear(-0.999, 3), ...withBothSigns(geometric(1e-20, 0.9)), ...geometric(1, 1e30)], () => 1],
  ['expm1(X)', withBothSigns([...linear(0, 3), ...geometric(1e-20, 80)]), (x) => 1 + Math.max(x, 0) / 2],
  ['asin(X)', unitInterval, () => 1],
  ['acos(X)', unitInterval, () => 1],
  ['atan2(X, Y)', pairs([0, ...withBothSigns([1e-12, 0.3, 1, 1.7, 1e12].map((x) => [x])).flat()]), () => 1],
  ['erf(X)', withBothSigns([...linear(0, 7), ...geometric(1e-20, 1e30)]), () => 1],
  ['normcdf(X)', [...linear(-12.5, 7), [1e30], [-1e30]], (x) => 1 + Math.min(x, 0) ** 2 / 4],
  ['normpdf(X)', linear(-12.5, 12.5), (x) => 1 + (x * x) / 4],
  ['mod(X, Y)', range(100).flatMap((n) => range(60).map((k) => [(n - 50) * (k + 1), k + 1])), () => 0],
])(
  '%s is accurate to four units in the last place in f32, and to eight in f64',
  async (text, argumentLists, condition) => {
    const graph = graphOf(text);
    const rows = argumentLists.map((row) => row.map(Math.fround));
    const [wgsl, js] = [codeOf(graph, WGSL), codeOf(graph, JAVASCRIPT)];
    const f32Values = await wgslNumbers(rows, wgsl.statements, [wgsl.number(graph)]);
    const evaluateInF64 = new Function('x', `${js.statements}; return ${js.number(graph)};`);
    rows.forEach((row, i) => {
      const expected = valueAt(graph, row);
      const errorScale = Math.abs(expected) * condition(row[0]);
      expectNear(f32Values[i][0], expected, 4 * 2 ** -23 * errorScale, `f32 at ${row}`);
      expectNear(evaluateInF64(row), expected, 8 * 2 ** -52 * errorScale, `f64 at ${row}`);
    });
  },
);

// The expected values come from the series and the continued fraction, evaluated with 90 digits.
test.each([
  [0.5, 0.3085375387259869],
  [1, 0.15865525393145705],
  [2.5, 0.006209665325776135],
  [10, 7.619853024160525e-24],
  [37, 5.725571222524577e-300],
])('the normal tail beyond %d has full relative accuracy', (z, expected) =>
  expectNear(normcdf(-z), expected, 1e-15 * expected),
);

test.each([
  ['round(X)', [-2.5, -0.4, 0.5, 1.49, 2.5], [-3, 0, 1, 1, 3]],
  ['ceil(X)', [-1.5, 2, 2.1], [-1, 2, 3]],
  ['mod(X, 3)', [-1, 6, 7.5], [2, 0, 1.5]],
  ['mod(X, -3)', [1, -4], [-2, -1]],
  ['clamp(X, -1, 2)', [-5, 0.5, 9], [-1, 0.5, 2]],
])('%s follows its conventions for signs, ties and limits', (text, inputs, outputs) =>
  expect(inputs.map((x) => valueAt(graphOf(text), [x]) + 0)).toEqual(outputs),
);

const SMOOTH_CALLS = 'log10 log1p expm1 asin acos erf normcdf normpdf'.split(' ').map((name) => `${name}(X*Y)`);

test.each([...SMOOTH_CALLS, 'atan2(X, -Y)', 'mod(5*X, Y)', 'clamp(X, Y, 2)'])(
  'the derivatives of %s match finite differences',
  (text) => {
    const graph = graphOf(text);
    const point = [0.6, 0.7];
    for (const i of [0, 1]) {
      const shifted = (offset) => valueAt(graph, point.with(i, point[i] + offset));
      expectNear(valueAt(derivative(graph, state(i)), point), (shifted(1e-5) - shifted(-1e-5)) / 2e-5, 1e-8);
    }
    expect(topologicalOrder([graph]).some(isDiscontinuous)).toBe(text.startsWith('mod'));
  },
);

test('an argument outside the domain fails the path with a message that names the function', async () => {
  const simulateObserving = (f) => onGpu.simulate(sde({ X: 0 }, 'dX = -2*dt', { observe: { f } }), { paths: 8 });
  await expect(simulateObserving('asin(X)')).rejects.toThrow(
    'asin(X) takes the inverse sine of a number outside [-1, 1]',
  );
  await expect(simulateObserving('log1p(X)')).rejects.toThrow('log1p(X) takes the logarithm');
});
