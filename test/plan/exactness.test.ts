// The recognition of models in which a step of any length is exact.
import { expect, test } from 'vitest';
import { isExact } from '../../src/plan/exactness.js';
import { expectMeans } from '../support/known.js';
import { drafted, watched } from '../support/ledgers.js';
import { bundled, sde } from '../support/models.js';

/** A lognormal price with one observable. */
const price = (observe, rest = {}) =>
  sde({ S: 100 }, 'dS = 0.05*S*dt + 0.2*S*dW', { observe: { it: observe }, ...rest });

test.each([
  [true, 'a call', price('max(S - 100, 0)')],
  [true, 'fixings', price('average(S, 0.25)')],
  [true, 'one barrier', price('S*(lowest(S) > 90)')],
  [true, 'a basket', bundled('basket')],
  [false, 'two barriers', price('(lowest(S) > 90)*(highest(S) < 120)')],
  [false, 'a moving barrier', price('lowest(S - 10*t)')],
  [false, 'an integral', price('integral(S)')],
  [false, 'an event', price('first(hit)', { events: { hit: { when: 'S > 110' } } })],
  [false, 'a drift that depends on the state', sde({ X: 1 }, 'dX = -X*dt + dW')],
  [false, 'a drift that depends on the time', sde({ X: 1 }, 'dX = t*t*dt + dW')],
  [false, 'a bound', sde({ X: 1 }, 'dX = dW', { bounds: { X: [0, 2] } })],
  [false, 'two walls', sde({ X: 1 }, 'dX = dt + dW', { reflect: { X: [0, 2] } })],
])('isExact is %s for %s', (expected, _, model) => {
  expect(isExact(drafted(model, {}).job)).toBe(expected);
});

test('an exact model takes one step for each output, and runs no paths to estimate its bias', async () => {
  const { run, batches } = await watched(bundled('barrier'), { error: 0.01 });
  const result = run.result();
  expectMeans(result, { knockOut: 11.05293317 });
  expect([result.steps.most, result.observables.knockOut.meanBiasError.at(-1)]).toEqual([4, 0]);
  expect(batches.filter(({ coupling }) => coupling)).toEqual([]);
});
