// Tests fitting parameters to data, and reading the data from CSV.
import { describe, expect, test, vi } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { createLibrary } from '../../src/hosts/library.js';
import { fit, formatResult } from '../../src/hosts/node/index.js';
import { sde } from '../support/models.js';
import { expectNear, SIGMAS, spaced } from '../support/statistics.js';

const { exp } = Math;
/** Returns an Ornstein-Uhlenbeck model, whose parameters and equation can be changed. */
const ouModel = (parameters = {}, equation = 'dX = -kappa*X*dt + sigma*dW') =>
  sde({ X: 'x0' }, equation, { parameters: { x0: 1, kappa: 1, sigma: 1, ...parameters } });
// These are the exact moments at kappa = 2 and sigma = 0.5.
const MEANS = [0.25, 0.5, 1].map((time) => ({ time, observable: 'X', value: exp(-2 * time) }));
const VARIANCES = MEANS.map((row) => ({ ...row, statistic: 'variance', value: (1 - row.value ** 2) / 16 }));
const QUICK = { backend: 'cpu', paths: 4096 };

test.each(['gpu', 'cpu'])('the true parameters are recovered from exact means and variances (%s)', async (backend) => {
  const iterations = [];
  const options = { data: [...MEANS, ...VARIANCES], free: 'kappa,sigma=0:', backend, paths: 32_768 };
  const result = await fit(ouModel(), { ...options, onProgress: (progress) => iterations.push(progress) });
  const { parameters, rows, converged } = result.fit;
  for (const [name, truth] of Object.entries({ kappa: 2, sigma: 0.5 })) {
    const { value, error } = parameters[name];
    expectNear(value, truth, SIGMAS * error, name);
    expect(error).toBeLessThan(0.01 * truth);
  }
  expect([converged, result.warnings, result.backend]).toEqual([true, [], backend]);
  for (const { fitted, value, residual } of rows) expect(residual).toBe(fitted - value);
  expect([iterations[0].paths, iterations.at(-1).paths]).toEqual([4096, 32_768]);
  expect(iterations.at(-1).misfit).toBeLessThan(iterations[0].misfit / 10);
  expect(await formatResult(result, 'html')).toMatch(/kappa.*<svg/s);
});

test("a parameter's error follows from those of the data", async () => {
  // The mean at t is x0 times exp(-t), so the error of x0 is 0.1 divided by the norm of those factors.
  const data = [0.5, 1].map((time) => ({ time, observable: 'X', value: 3 * exp(-time), error: 0.1 }));
  const { value, error } = (await fit(ouModel({ sigma: 0 }), { data, free: ['x0'], ...QUICK })).fit.parameters.x0;
  expect(value).toBeCloseTo(3, 3);
  expect(error).toBeCloseTo(0.1 / Math.hypot(exp(-0.5), exp(-1)), 3);
});

test.each([
  ['at the end of its range', ouModel(), 'kappa=0.5:1.5', /kappa is at the upper end/],
  ['that no row depends on', ouModel({ idle: 1 }), 'kappa,idle', /idle is not determined/],
  ['that another can cancel', ouModel({ a: 1 }, 'dX = -a*kappa*X*dt + sigma*dW'), 'kappa,a', /are not determined/],
])('a parameter %s gets a warning', async (_, model, free, warning) => {
  expect((await fit(model, { data: MEANS, free, ...QUICK })).warnings.join('\n')).toMatch(warning);
});

describe('CSV', () => {
  const fitCsv = async (data) => (await fit(ouModel({ sigma: 0 }), { data, free: 'kappa', ...QUICK })).fit;
  const CLEAN = 'time,observable,x0,value\n0.5,X,1,0.37\n1,X,2.5,0.34\n';

  test.each([
    ['semicolons and decimal commas', 'time;observable;x0;value\r\n0,5;X;1;0,37\r\n1;X;2,5;0,34\r\n'],
    ['a title, empty rows and capitals', 'Decay\n\nTime\tOBSERVABLE\tX0\tValue\n0.5\tx\t1\t0.37\n\n1\tx\t2.5\t0.34'],
    ['per cent signs, in UTF-16', Buffer.from(`\ufeff${CLEAN.replace(/0\.(3\d)/g, '$1%')}`, 'utf16le')],
  ])('with %s gives the same fit', async (_, data) => {
    const actual = await fitCsv(data);
    const clean = await fitCsv(CLEAN);
    expect(actual).toEqual(clean);
    expect(actual.rows[1]).toMatchObject({ set: { x0: 2.5 }, value: 0.34 });
    expect(actual.parameters.kappa.value).toBeCloseTo(2, 1);
  });

  test.each([
    [CLEAN.replace('0.34', 'n/a'), /row 3, column 4: Expected a number/],
    [CLEAN.replace('1,X,2.5', '1,Y,2.5'), /row 3, column 2: "Y" is not an observable/],
    [CLEAN.replace('x0', 'strike'), /row 1, column 3: The column "strike" is not recognised/],
    [CLEAN.replace('x0', 'kappa'), /both free and given by the data/],
    ['time;observable;value\n1;X;1,234\n', /row 2, column 3: .*decimal mark or a thousands mark/],
  ])('%j is rejected', (data, message) => expect(fitCsv(data)).rejects.toThrow(message));
});

test('the rows and the bumped points of a Jacobian run as one ensemble', async () => {
  const cpu = cpuBackend('CPU');
  const sumSets = vi.spyOn(cpu, 'sumSets');
  // The CPU takes a few sets at a time. Without that limit, its calls show which sets the fit has put together.
  cpu.chunkSets = () => 1000;
  const data = spaced(0.5, 2, 8).map((x0) => ({ time: 1, observable: 'X', value: x0 * exp(-2), set: { x0 } }));
  const library = createLibrary({ cpu, device: async () => 'This test has no adapter.' });
  const { kappa } = (await library.fit(ouModel(), { data, free: ['kappa'], step: 0.01, ...QUICK })).fit.parameters;
  expectNear(kappa.value, 2, SIGMAS * kappa.error, 'kappa');
  expect(Math.max(...sumSets.mock.calls.map(([sets]) => sets.length))).toBeGreaterThanOrEqual(2 * data.length);
});
