/**
 * Runs the shaders' random numbers, elementary functions and generated code on a device, and compares them with f64.
 */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { samplePaths } from '../../src/backends/reference/tasks.js';
import { gpuBackend } from '../../src/backends/webgpu/gpu-backend.js';
import { emit, WGSL } from '../../src/symbolic/emit.js';
import { topologicalOrder } from '../../src/symbolic/node.js';
import { isTame, plainValue, points, toGraph, trees } from '../support/expressions.js';
import { device, runWgsl, wgslNumbers } from '../support/gpu.js';
import { jobFor, sde } from '../support/models.js';
import { KNOWN_ANSWERS, plainPhilox } from '../support/philox.js';
import { expectNear, range, widestGap } from '../support/statistics.js';

/** The distance from 1 to the next f32 number. */
const F32_EPSILON = 2 ** -23;
const RESULT_WORDS = ['result.x', 'result.y', 'result.z', 'result.w'];

test("Philox gives Random123's known answers", async () => {
  // Each known answer is a counter, a key and the result.
  const wgslVectors = (column) =>
    KNOWN_ANSWERS.map((row) => `vec${row[column].length}u(${row[column].map((word) => `${word}u`)})`);
  const body = `let result = philox(array(${wgslVectors(0)})[row], array(${wgslVectors(1)})[row]);`;
  expect([...(await runWgsl([[], [], []], body, RESULT_WORDS))]).toEqual(KNOWN_ANSWERS.flatMap((row) => row[2]));
});

test('Philox, with products built from 16-bit halves, matches a version with 64-bit products', async () => {
  const rows = range(8192).map(() => []);
  const words = await runWgsl(rows, 'let result = philox(vec4u(row, 1u, ~row, 2u), vec2u(3u, row));', RESULT_WORDS);
  expect([...words]).toEqual(rows.flatMap((_, i) => plainPhilox([i, 1, ~i >>> 0, 2], [3, i])));
});

// These return lists of arguments.
const linear = (from, to) => range(2001).map((i) => [from + ((to - from) * i) / 2000]);
const geometric = (from, to) => linear(Math.log(from), Math.log(to)).map(([x]) => [Math.exp(x)]);
const withBothSigns = (rows) => rows.flatMap(([x]) => [[x], [-x]]);

// These return the scale against which an error is measured, given the true result y and the argument x.
const relative = (y) => Math.abs(y);
// WGSL allows exp(x) an error of 3 + 2|x| units in the last place.
const likeExp = (y, x) => Math.abs(y) * (1 + Math.abs(x) / 2);

const powers = geometric(1e-3, 1e3).flatMap(([x]) => [-2.5, 0.3, 4].map((p) => [x, p]));
const exactPowers = [0, -2, -0.5, 1].flatMap((x) => [0, 3, 20, 21].map((p) => [x, p]));

test.each([
  ['log', [...geometric(1e-36, 1e36), ...linear(0.99, 1.01)], relative],
  ['pow', [...powers, ...exactPowers], (y) => y && likeExp(y, Math.log(Math.abs(y)))],
  ['sin', [...linear(-7, 7), ...linear(-1000, 1000)], () => 1],
  ['sin', withBothSigns(geometric(1e-20, 1)), relative],
  ['cos', [...linear(-7, 7), ...linear(-1000, 1000)], () => 1],
  ['tan', linear(-10, 10), (y) => 1 + y * y],
  ['sinh', withBothSigns(geometric(1e-20, 80)), likeExp],
  ['cosh', linear(-80, 80), likeExp],
  ['tanh', withBothSigns([[0], ...geometric(1e-20, 1e20), ...linear(0, 12)]), relative],
  ['atan', withBothSigns([[0], ...geometric(1e-20, 1e20), ...linear(0, 3)]), relative],
])('%s is accurate to four units in the last place of f32 (%#)', async (name, argumentLists, errorScale) => {
  const rows = argumentLists.map((row) => row.map(Math.fround));
  const values = await wgslNumbers(rows, '', [WGSL.call(name, name === 'pow' ? ['x.x', 'x.y'] : ['x.x'])]);
  rows.forEach((row, i) => {
    const expected = Math[name](...row);
    expectNear(values[i][0], expected, 4 * F32_EPSILON * errorScale(expected, row[0]), `${name}(${row})`);
  });
});

test('the WGSL emitter agrees with the interpreter', async () => {
  const rows = fc.sample(points, { seed: 1, numRuns: 32 });
  const fitsF32Literals = (tree) => topologicalOrder([toGraph(tree)]).every(({ value }) => Math.abs(value) < 1e30);
  const expressions = fc.sample(trees.filter(fitsF32Literals), { seed: 1, numRuns: 300 });
  const graphs = expressions.map(toGraph);
  const code = emit(graphs, WGSL, { known: ({ op, value }) => (op === 'variable' ? `x[${value}]` : undefined) });
  const values = await wgslNumbers(rows, code.statements, graphs.map(code.number));
  const comparable = rows.flatMap((point, row) =>
    expressions.flatMap((tree, i) => (isTame(tree, point, 1e-6) ? { row, i } : [])),
  );
  expect(comparable.length).toBeGreaterThan(4000);
  for (const { row, i } of comparable) {
    const expected = plainValue(expressions[i], rows[row]);
    expectNear(
      values[row][i],
      expected,
      1e-4 * (1 + Math.abs(expected)),
      `${JSON.stringify(expressions[i])} at ${rows[row]}`,
    );
  }
});

test.each([0, 1, 2, 3, 5, 20])(
  'with %i noises, the GPU and the reference draw the same increments and areas',
  async (noises) => {
    // The integral A of a sum of Brownian motions depends on their space-time areas.
    const names = range(noises).map((k) => `X${k}`);
    const model = sde(
      { A: 0, ...Object.fromEntries(names.map((name) => [name, 0])) },
      [`dA = (1 ${names.map((name, k) => `+ ${name}/${k + 1}`).join(' ')})*dt`, ...names.map((x) => `d${x} = dW${x}`)],
      { time: { end: 1, every: 0.2 } },
    );
    const backend = gpuBackend(device);
    for (const [depth, first, seed] of [
      [0, 0, 1],
      [5, 7, 2 ** 52 + 3],
      [1, 2 ** 32 - 4, 0],
      [0, 2 ** 40 - 8, 1],
    ]) {
      const job = jobFor(model, { method: 'shark', depth, seed });
      const paths = { first, count: 8 };
      const { values } = await backend.values(job, paths);
      expect(widestGap(values, samplePaths(job, paths).values), `depth ${depth}, path ${first}`).toBeLessThan(2e-5);
    }
    backend.release();
  },
);
