// Tests the functionals that sample a path at dates: `average`, `total` and `previous`.
import { describe, expect, test } from 'vitest';
import { modelText, refusal } from '../model/support.js';
import { onGpu } from '../support/gpu.js';
import { jobFor, onCpu, sde } from '../support/models.js';
import { parseModel } from '../../src/model/model.js';

/** Returns a model in which X = 1 + t, so every value can be worked out by hand. */
const clockModel = (observe, rest = {}) =>
  sde({ X: 1 }, 'dX = dt', { time: { end: 1, every: 0.25 }, observe: { f: observe }, ...rest });

describe.each([
  ['CPU', onCpu],
  ['GPU', onGpu],
])('on the %s', (_, library) => {
  const CASES = [
    ['average(X, [0.1, 0.5, 0.6, 7])', [1, 1.1, 1.3, 1.4, 1.4]],
    ['average(X, days)', [1, 1, 1.15, 1.15, 1.15]],
    ['total(X, 0.5)', [0, 0, 1.5, 1.5, 3.5]],
    ['total(X, days)', [1, 1, 2.3, 2.3, 2.3]],
    ['previous(X, 0.5)', [1, 1, 1, 1.5, 1.5]],
    ['previous(previous(X, 0.25), 0.25)', [1, 1, 1, 1.25, 1.5]],
    ['total(X - previous(X, [0.3, 0.4]), [0.3, 0.4, 1])', [0, 0, 0.4, 0.4, 1]],
    ['integral(previous(X, 0.5))', [0, 0.25, 0.5, 0.875, 1.25]],
    ['highest(previous(X, 0.5))', [1, 1, 1, 1.5, 1.5]],
    ['lowest(previous(X, 0.5) - X)', [0, -0.25, -0.5, -0.5, -0.5]],
  ];

  test('fixings have the values worked out by hand', async () => {
    const observe = Object.fromEntries(CASES.map(([text]) => [text, text]));
    const { observables } = await library.ensemble(clockModel('X', { parameters: { days: [0, 0.3] }, observe }), {
      paths: 8,
    });
    for (const [text, values] of CASES)
      expect(observables[text].mean, text).toEqual(values.map((value) => expect.closeTo(value, 5)));
  });
});

test('a total of many dates is accurate in f32, and needs a constant number of slots', async () => {
  const [long, longer] = [2e4, 1e5].map((dates) => clockModel(`total(0.1 + 0*X, 1/${dates})`));
  expect((await onGpu.ensemble(long, { paths: 8 })).observables.f.mean.at(-1)).toBeCloseTo(2000, 3);
  expect(jobFor(longer).program.initial.length).toBe(3);
});

test('a list of dates needs no quotes inside a YAML mapping in braces', () =>
  expect(parseModel(modelText({ observe: '{a: average(X, [0.5, 1]), b: X}' })).observables).toEqual(['a', 'b']));

test.each([
  ['total(X, [])', 'at least one date'],
  ['total(X, [0.5, 0.25])', 'must increase, but 0.25 follows 0.5'],
  ['total(X, [-1, 1])', 'not before the start'],
  ['total(X, [0,5, 1])', 'decimal comma'],
  ['total(X, [X])', 'cannot be used in the dates of total()'],
  ['previous(X)', 'Write previous(x, dates)'],
  ['max(X, [1, 2])', 'A list can only stand for dates'],
  ['total(X, [0.5, 1)', 'never closed'],
])('%s is rejected with a message that says why', (text, reason) =>
  expect(refusal(modelText({ observe: `{f: "${text}"}` })).reason).toContain(reason),
);
