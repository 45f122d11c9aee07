/** Tests that invalid options and models give the right kind of error, with a helpful message. */
import { expect, test } from 'vitest';
import { InputError, ModelError, PathError } from '../../src/util/errors.js';
import { bundled, failureOf, onCpu, sde } from '../support/models.js';

const CALL = bundled('black-scholes');
/** Returns the section of a model that declares a jump process N with normal marks J. */
const jumps = (rate) => ({ jumps: { N: { rate, marks: { J: 'normal(0, 1)' } } } });

test.each([
  [{ sensitivity: ['sigam'] }, /sigam.*sigma/],
  [{ set: { strike: 90 } }, /strike/],
  [{ quantiles: [0] }, /strictly between 0 and 1/],
  [{ quantiles: [99] }, /strictly between 0 and 1/],
  [{ error: 1e-8, varianceReduction: 'off' }, /years/],
  [{ error: 1e-15 }, /years/],
  [{ varianceReduction: 'yes' }, /auto, on or off/],
  [{ error: 0.1, paths: 10 }, /Give only one of them/],
  [{ antithetic: true, paths: 11 }, /even/],
  [{ paths: 0 }, /--paths must be/],
  [{ paths: 1.5 }, /--paths must be/],
  [{ seed: -1 }, /--seed must be/],
  [{ step: NaN }, /--step must be/],
  [{ tol: 0 }, /--tol must be/],
  [{ backend: 'cuda' }, /auto, gpu or cpu/],
  [{ pahts: 10 }, /Did you mean "paths"/],
  [{ quantiles: [0.5], every: 1e-4 }, /limit with --quantiles/],
])('the options %j are refused', async (options, message) => {
  const error = await failureOf(onCpu.simulate(CALL, options));
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toMatch(message);
});

test.each([
  ['a functional in an equation', 'dX = highest(X)*dW', {}, /highest.*observe/s],
  ['a mark outside its jump term', 'dX = J*dt + dN', jumps(1), /"J" is a mark/],
  ['a negative rate', 'dX = J*dN', jumps(-1), /rate.*negative/s],
])('%s is refused', async (_, equation, rest, message) => {
  const error = await failureOf((async () => onCpu.simulate(sde({ X: 0 }, equation, rest)))());
  expect(error).toBeInstanceOf(ModelError);
  expect(error.reason).toMatch(message);
});

test('a rate that turns negative fails the path', async () => {
  const error = await failureOf(onCpu.simulate(sde({ X: 1 }, 'dX = dW + J*dN', jumps('X')), { paths: 1000 }));
  expect(error).toBeInstanceOf(PathError);
  expect(error.message).toMatch(/rate of N is negative/);
});

test('a run in which every path fails has no result, even with --keep-going', async () => {
  const model = sde({ X: 0 }, 'dX = -dt', { observe: { root: 'sqrt(X)' } });
  expect(await failureOf(onCpu.simulate(model, { paths: 10, keepGoing: true }))).toBeInstanceOf(PathError);
});

test.each([[[]], [[-1]], [[0.5]], [[2 ** 40]]])('the indices %j are refused', async (indices) => {
  expect((await failureOf(onCpu.simulatePaths(CALL, indices))).message).toMatch(/--index must list/);
});
