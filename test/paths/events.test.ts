// Tests events and reflecting boundaries, against closed forms for Brownian motion and against exact sequences.
import { describe, expect, test } from 'vitest';
import { normcdf } from '../../src/util/normal.js';
import { modelText, refusal } from '../model/support.js';
import { BACKENDS, known, testKnown, testMethods } from '../support/known.js';
import { failureOf, onCpu, sde } from '../support/models.js';
import { expectMean, expectVariance } from '../support/statistics.js';

const { E, exp, PI, sqrt, tanh } = Math;
const HIT = { events: { hit: { when: 'X >= 1', stop: true } } };
/** The probability that a Brownian motion reaches 1 by t = 1. */
const HIT_PROBABILITY = 2 * normcdf(-1);
/** The mean of min(1, T), where T is the time at which a Brownian motion first reaches 1. */
const MEAN_HIT_TIME = 1 - 2 * HIT_PROBABILITY + sqrt(2 / PI / E);
const PASSAGE = known(
  { X: 0 },
  'dX = dW',
  1,
  { 'count(hit)': HIT_PROBABILITY, 'first(hit)': MEAN_HIT_TIME, X: 0 },
  HIT,
);

testMethods('four steps give the exact probability and mean time of a first passage', PASSAGE, { step: 0.25 });

describe('an event', () => {
  testKnown(
    {
      'stops the path at the first of two thresholds': known(
        { X: 0 },
        'dX = dt + dW',
        8,
        { 'count(up)': 1 / (1 + exp(-2)), 'min(first(up), first(down))': tanh(1) },
        { events: { up: { when: 'X >= 1', stop: true }, down: { when: 'X <= -1', stop: true } } },
      ),
      'without an effect fires once, and records the state at that time': known(
        { X: 0 },
        'dX = dW',
        1,
        { 'count(hit)': HIT_PROBABILITY, 'at(X, hit)*count(hit)': HIT_PROBABILITY, 'X^2': 1 },
        { events: { hit: { when: 'X >= 1' } } },
      ),
      'resets a state, which then moves on for the rest of the step': known(
        { X: 0 },
        'dX = 3*dt + dW',
        1,
        { 'X + count(spike)': 3, '(X + count(spike))^2': 10, 'X < 1': 1 },
        { events: { spike: { when: 'X >= 1', set: { X: 0 } } } },
      ),
      'at dates fires only if its condition holds then': known(
        { X: 0 },
        'dX = dW',
        1,
        { 'count(look)': 5 / 8, 'first(look)': 3 / 4 },
        { events: { look: { every: 0.5, when: 'X > 0', stop: true } } },
      ),
      'is triggered by a jump': known(
        { X: 0 },
        'dX = dN',
        1,
        { 'count(two)': 1 - 2 / E, 'first(two)': 2 - 3 / E },
        { jumps: { N: { rate: 1 } }, events: { two: { when: 'X >= 2', stop: true } } },
      ),
    },
    1000,
  );
});

describe.each(BACKENDS)('on the %s', (_, { simulate }) => {
  /** Returns the mean of each observable at each output, to three decimals. */
  const meansOf = async (...model) => {
    const { observables } = await simulate(sde(...model), { paths: 8, step: 0.125 });
    const rounded = (series) => series.map((value) => Number(value.toFixed(3)));
    return Object.fromEntries(Object.entries(observables).map(([name, { mean }]) => [name, rounded(mean)]));
  };

  test('assignments use the old values, events fire in order, and an output comes after them', async () => {
    const events = { swap: { at: [0.5], set: { A: 'B', B: 'A' } }, double: { every: 0.5, set: { A: '2*A' } } };
    const rest = { events, time: { end: 1, every: 0.5 }, observe: ['A', 'B'] };
    expect(await meansOf({ X: 0, A: 1, B: 3 }, 'dX = dt', rest)).toEqual({ A: [1, 6, 12], B: [3, 1, 1] });
  });

  test('stop freezes states, functionals and events, while the time goes on', async () => {
    const events = { end: { when: 'X >= 0.6', stop: true }, tick: { every: 0.25 } };
    const observe = { X: 'X', area: 'integral(1)', ticks: 'count(tick)', when: 'first(end)', now: 't' };
    expect(await meansOf({ X: 0 }, 'dX = dt', { events, observe, time: { end: 1, every: 0.5 } })).toEqual({
      X: [0, 0.5, 0.6],
      area: [0, 0.5, 0.6],
      ticks: [0, 2, 2],
      when: [0, 0.5, 0.6],
      now: [0, 0.5, 1],
    });
  });

  test('a condition that holds at the start fires there', async () => {
    const rest = { ...HIT, observe: { n: 'count(hit)', when: 'first(hit)', X: 'X' } };
    expect(await meansOf({ X: 2 }, 'dX = dW', rest)).toEqual({ n: [1, 1], when: [0, 0], X: [2, 2] });
  });

  test('an event that fires without end fails its path, and the message names it', async () => {
    const model = sde({ X: 0 }, 'dX = dt + dW', { events: { clip: { when: 'X >= 0.1', set: { X: 0.1 } } } });
    expect((await failureOf(simulate(model, { paths: 8, step: 0.25 }))).message).toMatch(/clip fires without end/);
  });

  test('a stopped path takes no more steps', async () => {
    const model = sde({ X: 0 }, 'dX = 5*dt + dW', { ...HIT, time: { end: 10 } });
    const { steps, paths } = await simulate(model, { paths: 1000, step: 0.01 });
    expect(steps.accepted / paths).toBeLessThan(40);
  });

  test('Sobol points give the same mean passage time with a smaller error', async () => {
    const [plain, sobol] = await Promise.all(
      ['random', 'sobol'].map(async (sampling) => {
        const { observables } = await simulate(PASSAGE.model, { paths: 16_384, step: 0.125, sampling });
        return observables.o1;
      }),
    );
    expectMean(sobol, MEAN_HIT_TIME);
    expect(sobol.meanError[1]).toBeLessThan(0.8 * plain.meanError[1]);
  });

  test('a reaction network takes one step attempt for each jump, and has no bias', async () => {
    const model = sde({ X: 0 }, 'dX = dIn - dOut', { jumps: { In: { rate: 100 }, Out: { rate: '2*X' } } });
    const { method, observables, steps, paths } = await simulate(model, { paths: 8192 });
    const mean = 50 * (1 - exp(-2));
    expectMean(observables.X, mean);
    expectVariance(observables.X, mean);
    expect([method, observables.X.meanBias[1]]).toEqual(['gillespie', 0]);
    expect((steps.accepted + steps.rejected) / paths).toBeLessThan(200 - mean + 10);
  });
});

describe('a reflecting boundary', () => {
  const reflectedAt = (lower) => ({ reflect: { X: [lower, Infinity] } });
  testMethods('reflects exactly', known({ X: 0 }, 'dX = dW', 1, { X: sqrt(2 / PI), 'X^2': 1 }, reflectedAt(0)), {
    step: 1,
  });
  testKnown({
    'gives the stationary mean against a drift': known({ X: 1 }, 'dX = -2*dt + dW', 6, { X: 1.25 }, reflectedAt(1)),
    'on both sides gives a uniform distribution': known(
      { X: 0 },
      'dX = dW',
      3,
      { X: 0.5, 'X^2': 1 / 3 },
      { reflect: { X: [0, 1] } },
    ),
  });

  test('is not reported as absorbing, as a plain bound is', async () => {
    const run = (key) => onCpu.simulate(sde({ X: 0.5 }, 'dX = dW', { [key]: { X: [0, 1] } }), { paths: 10, step: 0.1 });
    expect((await run('bounds')).absorbed).toEqual([{ state: 'X', levels: [0, 1] }]);
    expect((await run('reflect')).absorbed).toBeUndefined();
  });
});

test.each([
  [{ parameters: '{k: 1}', events: '{e: {every: 1, set: {k: 2}}}' }, 'k', 'an event can only set a state'],
  [{ events: '{e: {stop: true}}' }, 'e', 'never fires'],
  [{ events: '{e: {when: X > 1, stop: soon}}' }, 'soon', '"true" or "false"'],
  [{ events: '{hit: {when: X > 1}}', observe: '{n: count(hat)}' }, 'hat', 'Did you mean "hit"'],
])('%j is rejected, and the message marks the mistake', (sections, marked, reason) =>
  expect(refusal(modelText(sections))).toMatchObject({ marked, reason: expect.stringContaining(reason) }),
);
