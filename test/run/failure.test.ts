/** Tests that the error for a failed path names the state and the term at fault, and gives advice that fits. */
import { expect, test } from 'vitest';
import { pathError } from '../../src/run/replay-commands.js';
import { failureOf, jobFor, onCpu, sde } from '../support/models.js';
import { STATE_OVERFLOW } from '../../src/compile/faults.js';

const EULER = { method: 'euler', step: 0.125, paths: 8 };
const BOUNDS_ADVICE = 'declare that range under "bounds"';
const STEP_ADVICE = 'the step is too long';

/** Returns the message with which a run fails. The state A comes first, and never fails. */
async function messageOf(equation, rest = {}, options = EULER) {
  const model = sde({ A: 1, X: 1, Y: 0 }, ['dA = -A*dt + dW1', 'dX = -2*dt', equation], rest);
  return (await failureOf(onCpu.ensemble(model, options))).message;
}

test.each([
  ['dY = (A + 1/X)*dt', {}, /In the dt term of the equation of Y \(line 8\), 1\/X divides by zero at t = 0.5, X = 0\./],
  ['dY = dt + A/Y*dW2', {}, /In the dW2 term of the equation of Y .*, A\/Y divides by zero at t = 0, A = 1, Y = 0\./],
  ['dY = if(X > 5, 1/Y, 1/X)*dt', {}, /1\/X divides by zero/],
  [
    'dY = dt',
    { observe: { a: 'A', b: '1 + A/X' }, time: { at: [0.5] } },
    /In the observable b .*, A\/X divides by zero/,
  ],
  ['dY = dN/Y', { jumps: { N: { rate: 50 } } }, /In the dN term of the equation of Y .*, 1\/Y divides by zero/],
])('a division by zero in %s is located', async (equation, rest, finding) => {
  const message = await messageOf(equation, rest);
  expect(message).toMatch(finding);
  expect(message).not.toContain(STEP_ADVICE);
});

test('an overflow names the innermost operation that overflowed', async () => {
  const message = await messageOf('dY = (A + 100*exp(Y))*dt');
  expect(message).toMatch(/In the dt term of the equation of Y .*, exp\(Y\) overflows at t = 0.25, Y = /);
  expect(message).toContain(STEP_ADVICE);
});

test('an explosion under an adaptive method names the fastest term', async () => {
  const message = await messageOf('dY = (4 - A + 9*Y^2)*dt', {}, { method: 'spark', step: 0.125, tol: 1e-3, paths: 8 });
  expect(message).toMatch(/The fastest change comes from 9\*Y\^2 in the dt term of the equation of Y .* Y = \d/);
});

test.each(['sqrt(X)', 'log(X)', 'asin(X - 1)', 'X^0.3'])(
  '%s outside its domain gets advice on bounds',
  async (call) => {
    const message = await messageOf(`dY = dt + ${call}*dW2`);
    expect(message).toMatch(
      /That is in the dW2 term of the equation of Y \(line 8\)\. The path had reached t = .*, X = /,
    );
    expect(message).toContain(BOUNDS_ADVICE);
  },
);

test('advice depends on the cause, and not on the words in a name', async () => {
  expect(await messageOf('dY = sqrt(0.5 - t)*dt')).not.toContain(BOUNDS_ADVICE);
  const message = await messageOf('dY = dpower', { jumps: { power: { rate: 'X' } } });
  expect(message).toContain('the rate of power is negative');
  expect(message).not.toContain(BOUNDS_ADVICE);
});

test('a path that overflows only in f32 is explained from its replay in f64', () => {
  const job = jobFor(sde({ A: 1, X: 100 }, ['dA = dW', 'dX = 1e-9*exp(X)/(1 + exp(X))*dt']), { step: 0.5 });
  const ensemble = { job, plan: { paths: 8, options: {} } };
  const failure = { path: 0, time: 0.5, reason: STATE_OVERFLOW };
  const { message } = pathError(ensemble, { backend: 'gpu', precision: 'f32' }, failure);
  expect(message).toMatch(/In the dt term of the equation of X .*, exp\(X\) overflows at t = 0.5, X = 100\./);
  expect(message).toContain('The same path succeeds in f64');
});

test('the warning of a run that leaves failed paths out names the term too', async () => {
  const model = sde({ X: 1, Y: 0 }, ['dX = dW', 'dY = log(X)*dt']);
  const { warnings } = await onCpu.ensemble(model, { ...EULER, paths: 64, keepGoing: true });
  expect(warnings.join()).toMatch(/left out.*That is in the dt term of the equation of Y/);
});
