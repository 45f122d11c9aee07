// A model that exceeds the range or the precision of f32 must never give a wrong result. It either moves to the CPU or
// fails. Each model here has the same outcome on every adapter.
import { describe, expect, test } from 'vitest';
import { sdegpu } from '../support/built.js';
import { expectMean, expectNear, expectVariance, SIGMAS } from '../support/statistics.js';

const { CheckError, InputError, parseModel, RunError, simulate } = sdegpu;
const PATHS = 20_000;

const sde = (initial, equations, rest = {}) =>
  parseModel({ initial, equations: [equations].flat(), time: { end: 1 }, ...rest });
const observing = (Y) => sde({ X: 0 }, 'dX = dW', { observe: { Y } });
const run = (model, backend) => simulate(model, { paths: PATHS, step: 1 / 16, backend });
const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable('The run gave a result.'),
    (error) => error,
  );

/**
 * Checks the final moments of Y. The first bounds come from the true moments, so a large reported error cannot widen
 * them.
 */
function expectMoments({ observables: { Y } }, [mean, variance, kurtosis = 3]) {
  expectNear(Y.mean.at(-1), mean, SIGMAS * Math.sqrt(variance / PATHS), 'the mean');
  expectNear(Y.variance.at(-1), variance, SIGMAS * variance * Math.sqrt((kurtosis - 1) / PATHS), 'the variance');
  expectMean(Y, mean);
  expectVariance(Y, variance);
}

describe('a model that f32 can represent stays on the GPU', () => {
  test.each([
    ['an offset of 1,000', sde({ Y: 1000 }, 'dY = dt + dW'), [1001, 1]],
    ['values of 1e20', sde({ Y: 1e20 }, 'dY = 1e19*dW'), [1e20, 1e38]],
    ['values of 1e-20', sde({ Y: 1e-20 }, 'dY = 1e-21*dW'), [1e-20, 1e-42]],
    ['a start at t = 100', sde({ Y: 0 }, 'dY = (t - 100)*dt + dW', { time: { start: 100, end: 101 } }), [0.5, 1]],
  ])('%s', async (_, model, moments) => {
    const result = await run(model, 'auto');
    expect(result).toMatchObject({ backend: 'gpu', warnings: [], check: { passed: true } });
    expectMoments(result, moments);
  });
});

describe('a limitation that is found before the run sends auto to the CPU, and makes --backend gpu fail', () => {
  const cancellingStates = sde({ A: 1e8, B: 1e8 }, ['dA = 1e4*dW1 + dW2', 'dB = 1e4*dW1'], { observe: { Y: 'A - B' } });
  const lateStart = sde({ Y: 0 }, 'dY = (t - 1e8)*dt + dW', { time: { start: 1e8, end: 1e8 + 1 } });

  async function expectCpu(runOn, reason) {
    const refusal = await failureOf(runOn('gpu'));
    expect(refusal).toBeInstanceOf(InputError);
    expect(refusal.message).toMatch(reason);
    expect(refusal.message).toContain('--backend cpu');
    const result = await runOn('auto');
    expect(result).toMatchObject({ backend: 'cpu', warnings: [expect.stringMatching(reason)] });
    return result;
  }

  test.each([
    ['an offset of 1e8', sde({ Y: 1e8 }, 'dY = dt + dW'), /noise of Y is too small.*f32/, [1e8 + 1, 1]],
    ['values of 1e40', sde({ Y: 1e40 }, 'dY = 1e39*dW'), /outside the range of f32/, [1e40, 1e78]],
    ['values of 1e-40', sde({ Y: 1e-40 }, 'dY = 1e-41*dW'), /outside the range of f32/, [1e-40, 1e-82]],
    ['an observable of 1e40', observing('1e20*(1e20*X)'), /Y is outside the range of f32/, [0, 1e80]],
    ['two states that cancel', cancellingStates, /spread of Y is too small.*f32/, [0, 1]],
    ['a late start', lateStart, /starts too far from 0.*f32/, [0.5, 1]],
  ])('%s', async (_, model, reason, moments) => {
    expectMoments(await expectCpu((backend) => run(model, backend), reason), moments);
  });

  test('a tolerance that f32 cannot meet', async () => {
    const model = sde({ X: 1 }, 'dX = -X^2*dt');
    const runOn = (backend) => simulate(model, { method: 'sde9', tol: 1e-12, paths: 2, backend });
    expectNear((await expectCpu(runOn, /--tol.*f32/)).observables.X.mean[1], 0.5, 1e-12);
  });
});

describe('a problem that shows only on the device fails the run and recommends the CPU, which gives the right result', () => {
  const e = Math.E;
  const lognormal = [Math.sqrt(e), e ** 2 - e, e ** 4 + 2 * e ** 3 + 3 * e ** 2 - 3];

  // `abs` and `sin` keep a compiler that reassociates from cancelling the constants.
  test.each([
    ['an observable that cancels', observing('abs(X + 1e8) - 1e8'), CheckError, [0, 1]],
    ['squares that cancel', observing('(X + 3e3)^2 - 9e6 - 6e3*X'), CheckError, [1, 2, 15]],
    [
      'a drift that cancels',
      sde({ Y: 0, B: 0 }, ['dY = (abs(B + 1e8 + 1) - 1e8)*dt', 'dB = dW']),
      CheckError,
      [1, 1 / 3],
    ],
    // WGSL leaves the value of an overflow open, so either the path or the check fails.
    ['an overflow in an intermediate value', observing('log(1 + exp(X + 100)) - 100'), RunError, [0, 1]],
    [
      'an underflow in an intermediate value',
      observing('sin(sin(exp(X - 120))*exp(60))*exp(60)'),
      CheckError,
      lognormal,
    ],
  ])('%s', async (_, model, kind, moments) => {
    const error = await failureOf(run(model, 'auto'));
    expect(error).toBeInstanceOf(kind);
    expect(error.message).toMatch(/f32.*--backend cpu/);
    const result = await run(model, 'cpu');
    expect(result.warnings).toEqual([]);
    expectMoments(result, moments);
  });
});
