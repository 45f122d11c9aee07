// Tests that the summary of a run claims no error that was not measured, and that its counts agree with their nouns.
import { expect, test } from 'vitest';
import { describeErrorTarget } from '../../src/report/accuracy-summary.js';
import { formatJson } from '../../src/report/format.js';
import { describeWork } from '../../src/report/run-summary.js';
import { resultTable } from '../../src/report/terminal-tables.js';
import { readStored } from '../../src/stored/read-result.js';
import { onCpu, sde } from '../support/models.js';

const observing = (observe) => sde({ X: 0 }, 'dX = dW', { observe });
const EXACT_STEPS = { method: 'euler', step: 1, sampling: 'random', importance: 'off' };

test('a relative error is not claimed for a payoff that no path hits', async () => {
  const model = observing({ call: 'max(X - 9, 0)', level: '5 + X' });
  const result = await onCpu.simulate(model, { ...EXACT_STEPS, error: '10%' });
  const json = formatJson(result);
  expect(JSON.parse(json).observables.call).toMatchObject({ mean: [0, 0], meanError: [0, null], meanBias: [0, null] });
  expect(result.observables.level.meanError[1]).toBeGreaterThan(0);
  expect(result.warnings).toContainEqual(expect.stringMatching(/^--error 10% was not met for call: .* t = 1,/));
  for (const shown of [result, readStored(new TextEncoder().encode(json), 'stored')] as (typeof result)[])
    expect(resultTable(shown)).toMatch(/reached [\d.]+%.*\(level\); no error could be measured for call/);
});

test('nor is an absolute error of zero', async () => {
  const result = await onCpu.simulate(observing({ safe: 'X > -9' }), { ...EXACT_STEPS, error: 0.01 });
  expect(describeErrorTarget(result)[1]).toMatch(/^requested error 0.01; no error could be measured for safe/);
});

test('one call of the GPU is counted in the singular', async () => {
  const result = await onCpu.simulate(observing(['X']), { paths: 10, step: 1, timings: true });
  const timings = { ...result.timings, submits: 1, readBacks: 2 };
  expect(describeWork({ ...result, timings })).toMatch(/1 submit, 2 read-backs$/);
});
