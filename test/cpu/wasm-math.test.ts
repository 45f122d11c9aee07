/** Compares the WebAssembly back end's elementary functions with JavaScript's. */
import { expect, test } from 'vitest';
import { defineFunction, f64x2 } from '../../src/backends/wasm/assembler.js';
import { GraphEmitter } from '../../src/backends/wasm/graph-emitter.js';
import { wasmRuntime } from '../../src/backends/wasm/runtime.js';
import { apply, variable } from '../../src/symbolic/build.js';
import { evaluate } from '../../src/symbolic/evaluate.js';
import { needsLowering } from '../../src/symbolic/lower.js';
import { OPERATIONS } from '../../src/symbolic/node.js';
import { range } from '../support/statistics.js';

const [X, Y, Z] = range(3).map((i) => variable(1, i));

/**
 * Compiles a graph into a function of (neighbour, x, y, z). It evaluates the graph at (x, y, z) in the second SIMD
 * lane, while every variable in the first lane has the value `neighbour`.
 */
function compileGraph(graph) {
  const wasmFunction = defineFunction(
    { name: 'evaluate', params: ['f64', 'f64', 'f64', 'f64'], result: 'f64' },
    (newLocal, neighbour, ...args) => {
      const known = ({ family, value }) => (family ? f64x2.fromLanes(neighbour, args[value]) : undefined);
      const emitter = new GraphEmitter(newLocal, { invariantFamilies: 0, known });
      const { statements, number } = emitter.emit([graph]);
      return [emitter.prologue, statements, f64x2.extractLane(number(graph), 1)];
    },
  );
  return wasmRuntime().link<{ evaluate: (...args: number[]) => number }>([wasmFunction]).evaluate;
}

/** Returns the relative error in units of 2^-52. */
function errorInUlps(actual, expected) {
  if (actual === expected || Object.is(actual, expected)) return 0;
  return Math.abs(actual - expected) / Math.abs(expected) / 2 ** -52;
}

const MAGNITUDES = [
  0,
  5e-324,
  1e-310,
  1e-20,
  0.5,
  1,
  2,
  3,
  31,
  32,
  707.9,
  709.7,
  710,
  730,
  746.5,
  1e7,
  1e299,
  Infinity,
];
const SPECIAL_VALUES = [NaN, ...MAGNITUDES, ...MAGNITUDES.map((magnitude) => -magnitude)];
/** The arguments at and around both ends of the range that the logarithm's tables cover. */
const LOG_TABLE_EDGES = [2 ** -1000, 2 ** 1000].flatMap((edge) =>
  [1 + 2 ** -52, 1, 1 - 2 ** -52].map((factor) => edge * (1 - 2 ** -10) * factor),
);
/** Binary operations are also tested with a constant on each side, since the emitter has special cases for those. */
const BINARY_OPERANDS = [
  [X, Y],
  [X, 0],
  [2, X],
];

test.each(Object.keys(OPERATIONS).filter((op) => !needsLowering(op)))(
  '%s matches JavaScript at special values, whatever the other lane holds',
  (op) => {
    const arity = OPERATIONS[op].length;
    const operandLists = arity === 2 ? BINARY_OPERANDS : [[X, Y, Z].slice(0, arity)];
    for (const graph of operandLists.map((operands) => apply(op, ...operands))) {
      const compiled = compileGraph(graph);
      const mismatches = SPECIAL_VALUES.flatMap((x) => SPECIAL_VALUES.map((y) => [x, y, 7])).filter((args) => {
        const actual = compiled(1.5, ...args);
        const expected = evaluate(graph, (node) => args[node.value]);
        const allowed = op === 'pow' ? 16 + 2 * Math.abs(Math.log(Math.abs(expected) || 1) || 0) : 2;
        return !(errorInUlps(actual, expected) <= allowed) || !Object.is(actual, compiled(-Infinity, ...args));
      });
      expect(mismatches.slice(0, 3)).toEqual([]);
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
  const compiled = compileGraph(apply(op, X));
  const points = range(50_000).map((i) => argumentAt((i * Math.SQRT2) % 1));
  const largestError = points.reduce((largest, x) => Math.max(largest, errorInUlps(compiled(0, x), Math[op](x))), 0);
  expect(largestError).toBeLessThanOrEqual(2);
});

test('the logarithm is accurate at the ends of its tables', () => {
  const log = compileGraph(apply('log', X));
  for (const x of LOG_TABLE_EDGES) {
    for (const neighbour of [1, 0]) expect(errorInUlps(log(neighbour, x), Math.log(x))).toBeLessThan(2);
  }
});

test('small integer powers are exact', () => {
  const pow = compileGraph(apply('pow', X, Y));
  const powers = [pow(0, 2, 3), pow(0, -3, 5), pow(0, 10, 15), pow(0, 2, -4), pow(0, 0.7, 1)];
  expect(powers).toEqual([8, -243, 1e15, 1 / 16, 0.7]);
});
