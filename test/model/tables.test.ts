/** Tests interpolation tables, from their values and slopes to whole runs, and correlations that change with time. */
import { describe, expect, test } from 'vitest';
import { KERNELS } from '../../src/backends/webgpu/kernel-sources.js';
import { state } from '../../src/model/definition.js';
import { parseModel } from '../../src/model/model.js';
import { readDefinition } from '../../src/model/parse.js';
import { Sheet } from '../../src/model/read/csv.js';
import { readTablePoints } from '../../src/model/read/table-points.js';
import { probe } from '../../src/backends/probe.js';
import { derivative } from '../../src/symbolic/derivative.js';
import { onGpu } from '../support/gpu.js';
import { jobFor, onCpu, sde } from '../support/models.js';
import { expectNear, range, SIGMAS } from '../support/statistics.js';
import { model, modelText, refusal, valueAt } from './support.js';

/** Returns two functions of the states: the value of a table, and its derivative in the first argument. */
function tableOf(table, call = 'f(X)') {
  const tableModel = model({
    initial: '{X: 0, Y: 0}',
    equations: '[dX = dW, dY = dW]',
    tables: `{f: ${table}}`,
    observe: `{f: "${call}"}`,
  });
  const { expression } = tableModel.observables[0];
  return [expression, derivative(expression, state(0))].map(
    (graph) =>
      (...states) =>
        valueAt(tableModel, graph, { states }),
  );
}

test.each([
  ['step', [0, 0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 0, 0, 0]],
  ['linear', [0, 0, 0.5, 1, 0.5, 0, 0], [0, 1, 1, -0.5, -0.5, 0, 0]],
  // The natural spline has second derivatives 0, -1.5 and 0.
  ['cubic', [0, 0, 0.59375, 1, 0.875, 0, 0], [0, 1.25, 1.0625, 0.5, -0.625, 0, 0]],
])('a %s table has its values and slopes, and is flat beyond its ends', (kind, values, slopes) => {
  const actual = tableOf(`{x: [0, 1, 3], values: [0, 1, 0], interpolate: ${kind}}`).map((f) =>
    [-9, 0, 0.5, 1, 2, 3, 9].map((x) => f(x)),
  );
  expect(actual).toEqual([values, slopes].map((list) => list.map((value) => expect.closeTo(value, 14))));
});

test.each(['step', 'linear', 'cubic'])(
  'a %s surface with the values u(x) v(y) equals the product of the two curves',
  (kind) => {
    const [xs, ys, us, vs] = [
      [0, 1, 3],
      [10, 11, 15, 16],
      [2, -1, 4],
      [1, 5, 2, 3],
    ];
    const table = (fields) => JSON.stringify({ ...fields, interpolate: kind });
    const [surface, slope] = tableOf(table({ x: xs, y: ys, values: us.map((u) => vs.map((v) => u * v)) }), 'f(X, Y)');
    const [[u, du], [v]] = [tableOf(table({ x: xs, values: us })), tableOf(table({ x: ys, values: vs }))];
    for (const x of [-1, 0.3, 1, 2.2, 5])
      for (const y of [0, 10.4, 13, 15.5, 99]) {
        expectNear(surface(x, y), u(x) * v(y), 1e-12);
        expectNear(slope(x, y), du(x) * v(y), 1e-12);
      }
  },
);

/** Returns a model whose volatility is a table with `size` × `size` values, all proportional to `scale`. */
const surfaceModel = (size, scale) => {
  const knots = range(size).map((i) => i + (i % 3) / 3);
  const values = knots.map((x) => knots.map((y) => scale * (1 + Math.sin(x * y) / 2)));
  return sde({ X: 1 }, 'dX = f(t, X)*dW', { tables: { f: { x: knots, y: knots, values } } });
};

test("a kernel's source contains none of a table's values, and hardly grows with the table", () => {
  const [small, large, other] = [surfaceModel(3, 1), surfaceModel(100, 1), surfaceModel(100, 2)].map(
    (tableModel) => KERNELS.adaptiveStepper(jobFor(tableModel)).wgsl,
  );
  expect(other).toBe(large);
  expect(large.length).toBeLessThan(1.15 * small.length);
});

test("a probe's samples do not grow with the size of a table", () => {
  const [small, large] = [3, 30].map((size) => jobFor(surfaceModel(size, 1)));
  const sampleSize = (job) =>
    Object.values(probe(job, { paths: 1, sampleOutputs: [0] }).paths[0].samples.get(0)).flat().length;
  expect(sampleSize(large)).toBe(sampleSize(small));
});

test('the grid contains the knots of a table whose argument is t or a shift of t', () => {
  const tables = { f: { x: [0, 0.3, 0.7, 2], values: [1, 2, 3, 4] } };
  const { segments } = jobFor(sde({ X: 0 }, 'dX = (f(t) + f(2.5 - t))*dt', { tables })).grid;
  expect(segments.map(({ start }) => start)).toEqual([0, 0.3, 0.5, 0.7]);
});

describe.each([
  ['CPU', onCpu],
  ['GPU', onGpu],
])('on the %s', (_, library) => {
  test("each path interpolates at its own state, and a table's parameter has a sensitivity", async () => {
    const x = range(41).map((i) => (i * i) / 1600);
    const tables = {
      root: { x, values: x.map(Math.sqrt) },
      curve: { x: [0, 0.3, 1], values: 'r', interpolate: 'cubic' },
      due: { x: [0, 0.3], values: [0, 1], interpolate: 'step' },
    };
    const observe = { gap: 'abs(root(U) - sqrt(U)) < 0.00626', I: 'I', due: 'due(3*t)' };
    const tableModel = sde({ U: 'uniform(0, 1)', I: 0 }, ['dU = 0*dt', 'dI = curve(t)*dt'], {
      parameters: { r: [1, 1, 1] },
      tables,
      observe,
      time: { at: [0.1, 1] },
    });
    const { gap, I, due } = (await library.ensemble(tableModel, { paths: 4096, sensitivity: ['r[2]'] })).observables;
    expect([gap.mean[2], due.mean]).toEqual([1, [0, 1, 1]]);
    // The spline through 0, 1, 0 has the area 1/2 - M (0.3^3 + 0.7^3)/24, with M = -3/0.21.
    expectNear(I.sensitivities['r[2]'].value[2], 0.5 + 0.37 / 1.68, 1e-4);
  });

  test('three noises follow correlations that change with time', async () => {
    const tableModel = sde({ X: 0, Y: 0, Z: 0 }, ['dX = dW1', 'dY = dW2', 'dZ = dW3'], {
      tables: { rho: { x: [0, 0.4], values: [1, -0.5], interpolate: 'step' } },
      correlation: [
        ['W1', 'W2', 'rho(t)'],
        ['W1', 'W3', '0.5*t'],
        ['W2', 'W3', '0.5*t*rho(t)'],
      ],
      observe: ['X*Y', 'X*Z', 'Y*Z', 'Z^2'],
    });
    const { observables } = await library.ensemble(tableModel, { paths: 40_000, step: 0.1 });
    [0.1, 0.25, 0.04 - 0.105, 1].forEach((truth, i) => {
      const { mean, meanError } = Object.values(observables)[i];
      expectNear(mean[1], truth, SIGMAS * meanError[1]);
    });
  });
});

test.each([
  [{ tables: '{f: {x: [0, 2, 1], values: [1, 2, 3]}}' }, 'must increase, but 1 follows 2'],
  [{ tables: '{f: {x: [0, 1], values: [1, 2, 3]}}' }, 'a list of 2 values, one for each x'],
  [{ tables: '{f: {x: [0, 1], values: [0,5, 2]}}' }, 'decimal comma'],
  [{ tables: '{f: {x: [0, 1], values: [[1], [2]]}}' }, 'needs a "y"'],
  [{ tables: '{f: {x: [0], values: [X]}}' }, 'only numbers and parameters'],
  [{ tables: '{f: {x: [0], values: [1], interpolate: cubik}}' }, 'Did you mean "cubic"'],
  [{ tables: '{f: {x: [0], values: [1]}}', observe: '{a: "f(t, X)"}' }, 'f takes 1 argument'],
  [{ tables: '{f: {x: [0], values: [1]}}', observe: '{a: f}' }, 'is a table'],
  [{ tables: '{f: {file: package.json}}' }, 'no file is read here'],
  [{ equations: '[dX = dW1 + dW2]', correlation: '[[W1, W2, 2*t]]' }, 'At t = 0.500977: The correlation of W1 and W2'],
  [
    {
      equations: '[dX = dW1 + dW2]',
      correlation: '[[W1, W2, f(t)]]',
      tables: '{f: {x: [0.1, 0.10001, 0.10002], values: [0, 2, 0]}}',
    },
    'At t = 0.10001',
  ],
])('%j is rejected with a specific message', (sections, reason) =>
  expect(refusal(modelText(sections)).reason).toContain(reason),
);

describe('a CSV file', () => {
  const read = (text) => readTablePoints(new Sheet(text, 'a.csv'));
  const CURVE = { knots: [[0, 0.5]], values: [0.01, 0.025] };
  const GRID = {
    knots: [
      [0, 0.5],
      [80, 100],
    ],
    values: [0.3, 0.2, 0.25, 0.1],
  };

  test.each([
    ['0,0.01\n0.5,0.025', CURVE],
    ['Curve of 2 May;;\n;;\n;t;rate (%)\n;0,5;2,5\n;0;1\n\nSource: us', CURVE],
    [',t,rate\n0,0,0.01\n1,0.5,0.025', CURVE],
    [',80,100\n0,0.3,0.2\n0.5,0.25,0.1', GRID],
    ['0 80 100\n0 0.3 0.2\n0.5 0.25 0.1', GRID],
    ['Vols\nt \\ S\t100\t80\n0\t20%\t30%\n0,5\t10%\t25%', GRID],
  ])('%j is read', (text, points) => expect(read(text)).toEqual(points));

  test.each([
    ['t,rate\nO/N,0.01\n1,0.02', 'row 2, column 1: Expected a number, not "O/N"'],
    ['t,rate\n0,1\n1,2\n1,3', 'row 4, column 1: The knots must be in order'],
    ['t,rate\n0,0,01\n1,0,02', 'row 2, column 3: This column has no heading'],
    ['0,1,2\n1,3,4', 'row 1, column 1: There are 3 columns'],
    ['Vol (%)\n,80,100\n0,30,20', 'row 1, column 1: This says per cent'],
    [',80,100\n0,0.3\n1,0.2,0.1', 'row 2, column 3: Expected a number, but it is empty'],
  ])('%j is rejected at the faulty cell', (text, message) => expect(() => read(text)).toThrow(message));

  test('is embedded in the source, which can then be read without it', () => {
    const text = modelText({ tables: '{f: {file: é.csv}}', parameters: '{p: f(0.25)}' });
    const { source, parameters } = parseModel(text, {
      readFile: (name) => (name === 'é.csv' ? '0,1\n1,5' : undefined),
    });
    expect(parameters.p).toBe(2);
    expect(parseModel(source)).toMatchObject({ source, parameters });
    expect(parseModel(source, { readFile: () => '0,7' }).parameters.p).toBe(7);
    expect(() => readDefinition(source.replace('[1,5]', '[1]'))).toThrow('is damaged');
  });
});
