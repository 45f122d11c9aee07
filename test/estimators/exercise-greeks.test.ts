/**
 * Tests second derivatives in parameters that move the best exercise rule.
 *
 * The holder takes 10 + a X at t = 1, or 10 + K at t = 2. With X standard normal, the price is 10 + K Φ(K/a) + a φ(K/a).
 * Under a fixed rule it is linear in K and in a, so every second derivative comes from the movement of the rule.
 */
import { describe, expect, test } from 'vitest';
import { mergeResults } from '../../src/hosts/library.js';
import { seal } from '../../src/stored/sealed-json.js';
import { phi } from '../support/exact.js';
import { BACKENDS } from '../support/known.js';
import { onCpu, sde } from '../support/models.js';
import { expectNear, SIGMAS } from '../support/statistics.js';

const [K, a] = [2, 3];
const TRUTHS = { 'K:K': phi(K / a) / a, 'K:a': (-K * phi(K / a)) / a ** 2, 'a:a': (K ** 2 * phi(K / a)) / a ** 3 };
const rest = (payoff) => ({ parameters: { K, a }, time: { end: 2 }, observe: { right: `exercise(${payoff}, 1)` } });
const IN_PAYOFF = sde({ X: 0 }, 'dX = dW', rest('10 + if(t < 1.5, a*X, K)'));
const OPTIONS = { paths: 16_384, method: 'euler', step: 1 };

function expectDerivatives({ observables }, sensitivity: string[]) {
  for (const pair of sensitivity) {
    const { value, error } = observables.right.sensitivities[pair];
    expectNear(value.at(-1), TRUTHS[pair], SIGMAS * error.at(-1), pair);
    // The error must be small enough to rule out 0.
    expect(SIGMAS * error.at(-1)).toBeLessThan(Math.abs(TRUTHS[pair]) / 2);
  }
}

describe.each(BACKENDS)('on the %s', (_, { simulate }) => {
  test('pure and mixed second derivatives include the movement of the rule', async () => {
    const sensitivity = Object.keys(TRUTHS);
    const result = await simulate(IN_PAYOFF, { ...OPTIONS, sensitivity });
    expectDerivatives(result, sensitivity);
    expect(result.warnings).toEqual([]);
  });
});

test.each([
  ['a diffusion coefficient', sde({ X: 0 }, 'dX = a*dW', rest('10 + if(t < 1.5, X, K)')), ['a:a', 'K:a']],
  [
    'the start of a state without noise',
    sde({ X: 0, Y: 'K' }, ['dX = a*dW', 'dY = 0*dt'], rest('10 + if(t < 1.5, X, Y)')),
    ['K:K'],
  ],
])('the rule also moves with %s', async (_, model, sensitivity) => {
  expectDerivatives(await onCpu.ensemble(model, { ...OPTIONS, sensitivity }), sensitivity);
});

test('shards store the slopes of the rule, and merge to the result of the unsharded run', async () => {
  const options = { ...OPTIONS, paths: 8192, sensitivity: ['K:K'] };
  const shards = await Promise.all(['1/2', '2/2'].map((shard) => onCpu.simulate(IN_PAYOFF, { ...options, shard })));
  const gammaOf = ({ observables }): number => observables.right.sensitivities['K:K'].value.at(-1);
  expect(gammaOf(await mergeResults(shards))).toBeCloseTo(gammaOf(await onCpu.ensemble(IN_PAYOFF, options)), 10);
});

test('shards without the slopes, as release 0.2.0 wrote them, merge with a warning', async () => {
  const options = { ...OPTIONS, paths: 8192, sensitivity: ['K', 'K:K'] };
  const shards = await Promise.all(['1/2', '2/2'].map((shard) => onCpu.simulate(IN_PAYOFF, { ...options, shard })));
  const withoutSlopes = JSON.parse(JSON.stringify(shards, (key, value) => (/-slope-/.test(key) ? undefined : value)));
  const { warnings } = await mergeResults(await Promise.all(withoutSlopes.map(seal)));
  expect(warnings).toEqual([expect.stringMatching(/K:K is not reliable/)]);
});
