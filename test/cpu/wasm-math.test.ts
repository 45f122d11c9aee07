import { expect, test } from 'vitest';
import { f64x2, func } from '../../src/backends/wasm/assembler.js';
import { GraphEmitter } from '../../src/backends/wasm/graph-emitter.js';
import { wasmRuntime } from '../../src/backends/wasm/runtime.js';
import { apply, variable } from '../../src/symbolic/build.js';
import { evaluate } from '../../src/symbolic/evaluate.js';
import { needsLowering } from '../../src/symbolic/lower.js';
import { OPERATIONS } from '../../src/symbolic/node.js';
import { range } from '../support/statistics.js';

const [X, Y, Z] = range(3).map((i) => variable(1, i));

/** The graph's value in the second lane, while the first has `neighbour` for every variable. */
function compiled(graph) {
  const own = func(
    { name: 'own', params: ['f64', 'f64', 'f64', 'f64'], result: 'f64' },
    (local, neighbour, ...args) => {
      const known = ({ family, value }) => (family ? f64x2.join(neighbour, args[value]) : undefined);
      const emitter = new GraphEmitter(local, { steady: 0, known });
      const { statements, number } = emitter.values([graph]);
      return [emitter.prologue, statements, f64x2.lane(number(graph), 1)];
    },
  );
  return wasmRuntime().link<{ own: (...args: number[]) => number }>([own]).own;
}

const unitsApart = (own, expected) =>
  own === expected || Object.is(own, expected) ? 0 : Math.abs(own - expected) / Math.abs(expected) / 2 ** -52;

const SIZES = [0, 5e-324, 1e-310, 1e-20, 0.5, 1, 2, 3, 31, 32, 707.9, 709.7, 710, 730, 746.5, 1e7, 1e299, Infinity];
/** Where the logarithm's tables end. */
const EDGES = [2 ** -1000, 2 ** 1000].flatMap((edge) =>
  [1 + 2 ** -52, 1, 1 - 2 ** -52].map((by) => edge * (1 - 2 ** -10) * by),
);
const SPECIAL = [NaN, ...SIZES, ...SIZES.map((size) => -size)];

test.each(Object.keys(OPERATIONS).filter((op) => !needsLowering(op)))(
  '%s is as in JavaScript at special values, whatever the other lane holds',
  (op) => {
    const arity = OPERATIONS[op].length;
    const operands =
      arity === 2
        ? [
            [X, Y],
            [X, 0],
            [2, X],
          ]
        : [[X, Y, Z].slice(0, arity)];
    for (const graph of operands.map((args) => apply(op, ...args))) {
      const own = compiled(graph);
      const wrong = SPECIAL.flatMap((x) => SPECIAL.map((y) => [x, y, 7])).filter((args) => {
        const [value, expected] = [own(1.5, ...args), evaluate(graph, (node) => args[node.value])];
        const allowed = op === 'pow' ? 16 + 2 * Math.abs(Math.log(Math.abs(expected) || 1) || 0) : 2;
        return !(unitsApart(value, expected) <= allowed) || !Object.is(value, own(-Infinity, ...args));
      });
      expect(wrong.slice(0, 3)).toEqual([]);
    }
  },
);

test.each([
  ['exp', (u) => 1400 * u - 700],
  ['exp', (u) => 2 * u - 1],
  ['log', (u) => Math.exp(1400 * u - 700)],
  ['log', (u) => 0.5 + 1.5 * u],
  ['sin', (u) => 20 * u - 10],
  ['sin', (u) => 2e6 * u - 1e6],
  ['cos', (u) => 20 * u - 10],
  ['cos', (u) => Math.round(1e5 * u) * (Math.PI / 2)],
])('%s is within two units in the last place (%#)', (op, argumentAt) => {
  const own = compiled(apply(op, X));
  const points = range(50_000).map((i) => argumentAt((i * Math.SQRT2) % 1));
  expect(points.reduce((most, x) => Math.max(most, unitsApart(own(0, x), Math[op](x))), 0)).toBeLessThanOrEqual(2);
});

test('the logarithm is right where its tables end', () => {
  const own = compiled(apply('log', X));
  for (const x of EDGES)
    for (const neighbour of [1, 0]) expect(unitsApart(own(neighbour, x), Math.log(x))).toBeLessThan(2);
});

test('small whole powers of whole numbers are exact', () => {
  const own = compiled(apply('pow', X, Y));
  expect([own(0, 2, 3), own(0, -3, 5), own(0, 10, 15), own(0, 2, -4), own(0, 0.7, 1)]).toEqual([
    8,
    -243,
    1e15,
    1 / 16,
    0.7,
  ]);
});
