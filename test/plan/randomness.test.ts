// Tests which observables are found to differ between paths.
import { expect, test } from 'vitest';
import { dependsOnRandomness } from '../../src/system/dependencies.js';
import { instanceOf, sde } from '../support/models.js';

function areRandom(events, observe: string[]): boolean[] {
  const named = Object.fromEntries(observe.map((expression, i) => [`o${i}`, expression]));
  const model = sde({ X: 0, A: 0, B: 0 }, ['dX = dW', 'dA = 0*dt', 'dB = A*dt'], { events, observe: named });
  const { definition } = instanceOf(model);
  return definition.observables.map(({ expression }) => dependsOnRandomness(definition, expression));
}

test('a timer is not random beside a noisy state', () => {
  const events = { e: { every: 0.1, when: 't - A >= 0.3', set: { A: 't' } } };
  expect(areRandom(events, ['count(e)', 'B', 'at(X, e)'])).toEqual([false, false, true]);
});

test.each([
  { when: 'X > 1', set: { A: 1 } },
  { every: 0.1, set: { A: 'X' } },
  { when: 'X > 1', stop: true },
])('randomness passes through the event %j', (e) => expect(areRandom({ e }, ['B'])).toEqual([true]));
