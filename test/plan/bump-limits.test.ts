/** Tests sensitivities to parameters that must be whole numbers, and to those near a limit of their valid values. */
import { describe, expect, test } from 'vitest';
import { hostServices } from '../../src/backends/host-services.js';
import { chooseBumps } from '../../src/plan/bump-sizes.js';
import { narrowToValidValues } from '../../src/plan/bump-validity.js';
import { jobFor, onCpu, sde } from '../support/models.js';
import { expectNear, SIGMAS } from '../support/statistics.js';

const run = (model, by: string, options = {}) =>
  onCpu.ensemble(model, { paths: 4096, step: 1, sensitivity: [by], ...options });

/** Checks the sensitivity of the first observable. `slack` allows for the bias of the finite difference. */
async function expectSensitivity(model, by: string, truth: number, slack = 1e-9, options = {}) {
  const [observable] = Object.values<{ sensitivities }>((await run(model, by, options)).observables);
  const { value, error } = observable.sensitivities[by];
  expectNear(value.at(-1), truth, SIGMAS * error.at(-1) + slack, by);
}

/** Returns a model in which X starts at X0, and moves by `size` at the jumps of N. */
const counting = (size: string, rate: string, observed: string, parameters = {}, rest = {}) =>
  sde({ X: 'X0' }, `dX = ${size}*dN`, {
    parameters: { X0: 0, ...parameters },
    jumps: { N: { rate } },
    observe: { observed },
    ...rest,
  });

describe('a sensitivity to a whole number is refused', () => {
  const reactions = sde({ A: 'conc*volume', B: 0 }, ['dA = -dN', 'dB = dN'], {
    parameters: { conc: 0.29, volume: 100 },
    jumps: { N: { rate: 'A' } },
  });
  const dose = { events: { dose: { at: [0.5], set: { X: 'X + n' } } } };
  const hits = sde({ X: 0 }, 'dX = dW', { parameters: { n: 2 }, observe: { often: 'total(X > 0, 0.25) >= n' } });

  test.each([
    ['an initial count', counting('-1', 'X', 'X', { X0: 5 }), 'X0', /initial value of "X", a whole-number count/],
    ['a factor of an initial count', reactions, 'conc', /initial value of "A"/],
    ['one of a pair', counting('-1', 'k*X', 'X', { X0: 5, k: 1 }), 'k:X0', /X0 is not possible/],
    ['the size of a jump', counting('-b', 'X', 'X', { X0: 6, b: 2 }), 'b', /a change in "X"/],
    ['a dose', counting('-1', 'X', 'X', { n: 3 }, dose), 'n', /a change in "X"/],
    ['a threshold that is rarely reached', counting('1', '1', 'X >= n', { n: 9 }), 'n', /comparison with a whole/],
    ['a capacity', counting('1', '3*(X < n)', 'X', { n: 2 }), 'n', /comparison with a whole/],
    ['a start that a test sees', counting('-1', '1', 'lowest(X) <= 0', { X0: 2 }), 'X0', /comparison with a whole/],
    ['a number of fixings', hits, 'n', /comparison with a whole/],
    ['a threshold on a finer lattice', counting('0.1', '3', 'X >= c', { c: 0.3 }), 'c', /"observed" jumps at this/],
  ])('for %s', (_, model, by, reason) => expect(run(model, by)).rejects.toThrow(reason));
});

describe('a sensitivity is given', () => {
  test.each([
    ['the rate of a count', counting('-1', 'k*X', 'X', { X0: 5, k: 1 }), 'k', -5 / Math.E, 0.03],
    ['a start that only shifts a count', counting('1', '2', 'X^2', { X0: 3 }), 'X0', 2 * (3 + 2), 1e-9],
    [
      'a start that shifts both sides of a test',
      counting('1', '2', 'X*(X > X0)', { X0: 3 }),
      'X0',
      1 - Math.exp(-2),
      0,
    ],
    ['a jump size that only scales a count', counting('b', '2', 'X*(X > 0)', { b: 1 }), 'b', 2, 1e-9],
  ])('for %s', (_, model, by, truth, slack) => expectSensitivity(model, by, truth, slack));
});

describe('a bump keeps to valid values', () => {
  const bumpFor = (model, parameters: string[]) => chooseBumps(hostServices, jobFor(model), [parameters], 4096)[0];

  test('between the whole numbers on either side of a threshold', () => {
    const { up, down } = bumpFor(counting('1', '20', 'X > c', { c: 20.001 }), ['c']);
    expect([up, down].map(Math.floor)).toEqual([20, 20]);
  });

  // The mean is 10 exp(-20 (1 - p)), and paths fail if p > 1.
  const leak = (p: number) => counting('-1', '20*(1 - p)*X', 'X', { X0: 10, p });

  test('on the side where paths do not fail', () => expectSensitivity(leak(1), 'p', 200, 0.03 * 200));

  test('when it is widened for a second derivative', async () => {
    const model = sde({ X: 0 }, 'dX = dW', {
      parameters: { p: 0.95 },
      observe: { y: '100*X + p^2 + 0.001*sqrt((1 - p)*t)^2' },
    });
    await expectSensitivity(model, 'p:p', 2, 1e-6);
  });

  test('when two correlations move together', () => {
    // The matrix is valid while a² + b² <= 1.
    const model = sde({ X: 0, Y: 0, Z: 0 }, ['dX = dW1', 'dY = dW2', 'dZ = dW3'], {
      parameters: { a: 0.7, b: 0.7 },
      correlation: [
        ['W1', 'W2', 'a'],
        ['W1', 'W3', 'b'],
      ],
      observe: { y: 'X^2*Y*Z' },
    });
    // Each move is valid by itself.
    const move = { up: 0.712, down: 0.688 };
    const bump = { parameter: 'a', ...move, second: { parameter: 'b', ...move } };
    const { up, second } = narrowToValidValues(hostServices, jobFor(model), bump);
    expect(Math.hypot(up, second.up)).toBeLessThanOrEqual(1);
  });
});
