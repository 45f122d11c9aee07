// Tests parameter sweeps: their shared noise and method, their progress, and their errors.
import { expect, test } from 'vitest';
import { InputError } from '../../src/util/errors.js';
import { bundled, failureOf, onCpu, sde } from '../support/models.js';
import { widestGap } from '../support/statistics.js';

const CALL = bundled('black-scholes');

test('all points use the same noise, and each equals a single run with its settings', async () => {
  const { sweep } = await onCpu.sweep(CALL, { sigma: [0.1, 0.4], K: [90, 110] }, { paths: 500 });
  expect(sweep.map(({ parameters: { sigma, K } }) => `${sigma} ${K}`)).toEqual([
    '0.1 90',
    '0.1 110',
    '0.4 90',
    '0.4 110',
  ]);
  // These two points differ only in the strike, which does not affect S.
  expect(widestGap(sweep[2].observables.S.mean, sweep[3].observables.S.mean)).toBeLessThan(1e-10);
  const [{ method, tol, step }] = sweep;
  const singleRun = await onCpu.simulate(CALL, { paths: 500, method, tol, step, set: { sigma: 0.4, K: 110 } });
  expect(sweep[3].observables).toEqual(singleRun.observables);
});

test('all points use one method that can solve every one of them', async () => {
  const { sweep } = await onCpu.sweep(bundled('cir'), { sigma: [0.1, 1] }, { paths: 100, end: 0.1 });
  expect(sweep.map(({ method }) => method)).toEqual(['qe', 'qe']);
});

test('a sweep gives the same warnings about its resolution as a single run', async () => {
  const options = { paths: 100, method: 'euler', tol: 1e-6 };
  const [{ warnings }] = (await onCpu.sweep(CALL, { K: [90] }, options)).sweep;
  expect(warnings.join()).toMatch(/ignores --tol/);
});

test('progress rises to the total', async () => {
  const fractions = [];
  await onCpu.sweep(
    CALL,
    { K: [90, 100, 110] },
    { paths: 100, onProgress: ({ paths, total }) => fractions.push(paths / total) },
  );
  expect(fractions).toEqual(fractions.toSorted());
  expect(fractions.at(-1)).toBe(1);
});

test('a failure names the parameter values of its point', async () => {
  const model = sde({ X: 'X0' }, 'dX = dW', { parameters: { X0: 9 }, observe: { root: 'sqrt(X)' } });
  expect((await failureOf(onCpu.sweep(model, { X0: [9, 0.1] }, { paths: 100 }))).message).toContain('--set X0=0.1');
});

test.each([
  [{}, {}, /at least one/],
  [{ k: [1] }, {}, /"K"/],
  [{ K: [] }, {}, /list of numbers/],
  [{ K: [1] }, { set: { K: 2 } }, /both set and swept/],
  [{ K: Array(1001).fill(1), r: Array(1000).fill(0) }, {}, /1001000 points/],
  [{ K: Array(1001).fill(1), r: Array(100).fill(0) }, {}, /100,100 points.*write CSV/],
])('an invalid sweep is rejected (%#)', async (values, options, message) => {
  const error = await failureOf(onCpu.sweep(CALL, values, options));
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toMatch(message);
});
